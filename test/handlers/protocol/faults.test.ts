import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { createMachine, fromCallback, fromPromise, spawnChild } from 'xstate';
import { ManualClock } from '../../support/manual-clock.ts';
import { until } from '../../support/waiting.ts';
import { echo, serve, write } from './machines.ts';

const boom = new Error('boom');
const explode = () => {
  throw boom;
};

/** A child and a grandchild that count how many of them run. */
function descendants() {
  const count = { running: 0 };
  const leaf = fromCallback(() => {
    count.running++;
    return () => count.running--;
  });
  return { count, leaf, invoke: [{ src: leaf }, { src: createMachine({ invoke: { src: leaf } }) }] };
}

describe('a protocol machine that throws', () => {
  const faults = {
    'a guard': { always: { guard: explode, target: 'fine' } },
    'an action': { entry: explode },
    'an async action': { entry: async () => explode() },
    'the params of write': { entry: write(explode) },
    'an invoked promise': { invoke: { src: fromPromise(async () => explode()) } },
    'an invoked callback': { invoke: { src: fromCallback(explode) } },
    'a spawned child': { entry: spawnChild(fromPromise(async () => explode())) },
    'a child machine': { invoke: { src: createMachine({ after: { 1: { actions: explode } } }) } },
    'an async action of a child': { invoke: { src: createMachine({ entry: async () => explode() }) } },
    'a delayed event': { after: { 1: { actions: explode } } },
    'an action, and then in a clean-up': {
      invoke: { src: fromCallback(() => () => expect.fail('second')) },
      after: { 1: { actions: explode } },
    },
  };
  for (const [place, broken] of Object.entries(faults)) {
    it(`in ${place} stops its children and closes its connection alone, with one report`, async () => {
      const { count, invoke } = descendants();
      const message = [
        { guard: ({ event }) => event.message === 'break', target: 'broken' },
        { actions: echo },
      ];
      const { server, client } = await serve({
        invoke,
        initial: 'fine',
        states: { fine: { on: { message } }, broken },
      });
      const bystander = await server.dial();
      await client.write('a\nbreak\n');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'a\n' });
      expect(await server.outcome()).to.include({ cause: 'error', ending: 'clean', error: boom });
      await bystander.write('b\n');
      await bystander.receives('b\n');
      expect(count.running).to.equal(2);
      expect(server.takeFaults().map(({ error, stage }) => [error, stage])).to.deep.equal([[boom, 'serve']]);
    });
  }

  const outside = {
    'its context': { context: explode },
    'its first action': { entry: explode },
    'the guard of the FIN': { on: { 'peer.fin': { guard: explode, actions: write('never') } } },
    'a clean-up after its end': {
      invoke: { src: fromCallback(() => explode) },
      on: { message: { actions: echo } },
    },
  };
  for (const [place, config] of Object.entries(outside)) {
    it(`in ${place} is reported once`, async () => {
      const { server, client } = await serve(config);
      client.end();
      expect(await server.outcome()).to.include({ ending: 'clean' });
      expect(server.takeFaults().map(({ error }) => error.message.endsWith('boom'))).to.deep.equal([true]);
    });
  }

  it('in a child whose error it handles lives on, without the children of that child', async () => {
    const { count, leaf } = descendants();
    const src = createMachine({ invoke: { src: leaf }, after: { 1: { actions: explode } } });
    const { client } = await serve({ invoke: { src, onError: { actions: write('caught') } } });
    await client.receives('caught\n');
    expect(count.running).to.equal(0);
  });
});

describe('a protocol machine whose connection closes', () => {
  const endings = {
    'by a reset': ({ client }) => client.reset(),
    'by its own abort': ({ client }) => client.write('abort\n'),
    'at the drain timeout': ({ server }) => server.acceptor.close({ timeout: 0 }),
  };
  for (const [how, end] of Object.entries(endings)) {
    it(`${how} stops with its children and timers`, async () => {
      const clock = new ManualClock();
      const { count, invoke } = descendants();
      const served = await serve(
        {
          context: ({ input }) => input,
          invoke,
          after: { 1000: { actions: explode } },
          on: {
            message: { actions: ({ context }) => context.connection.abort() },
            shutdown: { actions: write('bye') },
          },
        },
        { clock },
      );
      await until(() => count.running === 2);
      await end(served);
      await served.server.outcome();
      await turn();
      expect([count.running, clock.timers.size]).to.deep.equal([0, 0]);
    });
  }
});

describe('a protocol machine under an inspector', () => {
  it("is a child of the connection's actor, and keeps its own clock and system ids", async () => {
    const clock = new ManualClock();
    const seen = [];
    const { count, leaf } = descendants();
    const { server, client } = await serve(
      {
        id: 'mine',
        invoke: { id: 'leaf', systemId: 'leaf', src: leaf },
        after: { 50_000: { actions: write('late') } },
      },
      { clock, inspect: (event) => seen.push(event) },
    );
    await server.dial();
    await until(() => count.running === 2);
    clock.advance(50_000);
    await client.receives('late\n');

    const { actor } = await server.connection();
    const made = (id) => seen.find(({ type, actorRef }) => type === '@xstate.actor' && actorRef.id === id);
    expect(made('mine').actorRef._parent.sessionId).to.equal(actor.sessionId);
    expect(made('leaf').actorRef._parent.sessionId).to.equal(made('mine').actorRef.sessionId);
    expect(new Set(seen.map(({ rootId }) => rootId)).size).to.equal(1);

    client.reset();
    await until(() => count.running === 1);
  });
});
