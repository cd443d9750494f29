import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { fromMachine, lines, setupProtocol } from 'lastword';
import {
  and,
  assign,
  createMachine,
  enqueueActions,
  fromCallback,
  fromObservable,
  fromPromise,
  fromTransition,
  not,
  or,
  raise,
  sendTo,
  spawnChild,
  stateIn,
} from 'xstate';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';
import { echo, serve, write } from './machines.ts';

const boom = new Error('boom');
const rejects = async () => {
  throw boom;
};
const denies = async () => false;
const letIn = (guard) => ({ always: { guard, target: 'inside' } });
const badChild = () =>
  createMachine({ initial: 'a', states: { a: { always: { guard: denies, target: 'b' } }, b: {} } });

describe('a promise where XState awaits none', () => {
  const places = {
    'an inline guard': letIn(denies),
    'a guard that rejects': letIn(rejects),
    'a plain guard': letIn(() => Promise.resolve(false)),
    'a guard that returns a thenable': letIn(() => ({ then: (done) => done(false) })),
    'a named guard': letIn('denies'),
    'a provided guard': letIn({ type: 'provided' }),
    'combined guards': letIn(and([() => true, or([not(not(denies))])])),
    'a named combination': letIn('combined'),
    'the params of a guard': letIn({ type: 'never', params: rejects }),
    'an assign that rejects': { entry: assign(rejects) },
    'an assign whose update would be lost': { entry: assign(async () => ({ user: 'a' })) },
    'a plain assign': { entry: assign(() => Promise.reject(boom)) },
    'a named assign': { entry: 'load' },
    'an assign by property that nobody awaits': { entry: assign({ user: rejects }) },
    'an enqueueActions that rejects': { entry: enqueueActions(rejects) },
    'an enqueueActions that enqueues late': {
      entry: enqueueActions(async ({ enqueue }) => enqueue(await echo)),
    },
    'an enqueued assign': { entry: enqueueActions(({ enqueue }) => enqueue.assign(rejects)) },
    'a checked guard': {
      entry: enqueueActions(({ check, enqueue }) => check(denies) && enqueue(write('in'))),
    },
    'the params of write': { entry: write(async () => 'a') },
    'the params of an action': { entry: { type: 'nothing', params: rejects } },
    'a named delay': { after: { slow: 'inside' } },
    'an inline delay': { entry: raise({ type: 'a' }, { delay: rejects }) },
    'a raised event': { entry: raise(rejects) },
    'the target of sendTo': { entry: sendTo(rejects, { type: 'a' }) },
    'the input of an invoke': { invoke: { src: createMachine({}), input: rejects } },
    'the input of a spawn': { entry: spawnChild(createMachine({}), { input: rejects }) },
    'an output': { invoke: { src: createMachine({ type: 'final', output: rejects }) } },
    'a context': { invoke: { src: createMachine({ context: rejects }) } },
    fromCallback: { invoke: { src: fromCallback(rejects) } },
    fromObservable: { invoke: { src: fromObservable(rejects) } },
    fromTransition: {
      invoke: { id: 'a', src: fromTransition(rejects, 0) },
      entry: sendTo('a', { type: 'b' }),
    },
    'an invoked machine': { invoke: { src: badChild() } },
    'a machine spawned in an assign': { entry: assign({ child: ({ spawn }) => spawn(badChild()) }) },
  };
  for (const [place, broken] of Object.entries(places)) {
    it(`in ${place} fails that connection alone, and names the mend`, async () => {
      const message = [
        { guard: ({ event }) => event.message === 'break', target: 'broken' },
        { actions: echo },
      ];
      const machine = setupProtocol(lines(), {
        guards: { denies, provided: () => false, combined: or(['denies']), never: () => false },
        actions: { load: assign(rejects), nothing: () => undefined },
        delays: { slow: async () => 60_000 },
      })
        .createMachine({
          initial: 'fine',
          states: { fine: { on: { message } }, broken, inside: { entry: write('in') } },
        })
        .provide({ guards: { provided: denies } });
      const server = await start({ handler: fromMachine(machine) });
      const [client, bystander] = [await server.dial(), await server.dial()];
      await client.write('a\nbreak\n');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'a\n' });
      expect(await server.outcome()).to.include({ cause: 'error' });
      await bystander.write('b\n');
      await bystander.receives('b\n');
      expect(server.takeFaults().map(({ error }) => error.message.includes('fromPromise'))).to.deep.equal([
        true,
      ]);
    });
  }

  it('keeps the rejection as the cause', async () => {
    const { server, client } = await serve({ context: rejects });
    await client.finish();
    expect(server.takeFaults()[0].error.cause).to.equal(boom);
  });

  it('is caught in the guard of the FIN', async () => {
    const { server, client } = await serve({ on: { 'peer.fin': { guard: denies, actions: write('in') } } });
    client.end();
    expect((await client.finish()).text).to.equal('');
    expect(server.takeFaults()[0].error.message).to.include('fromPromise');
  });

  it('is caught in the listener and the clean-up of a fromCallback', async () => {
    for (const src of [fromCallback(({ receive }) => receive(rejects)), fromCallback(() => rejects)]) {
      const on = { message: { actions: sendTo('a', { type: 'b' }) } };
      const { server, client } = await serve({ invoke: { id: 'a', src }, on });
      client.end('a\n');
      await until(() => server.ofType('error').length > 0);
      expect(server.takeFaults().map(({ error }) => error)).to.deep.equal([boom]);
    }
  });
});

describe('a promise that a protocol machine means to have', () => {
  const awaiting = (input) => ({
    invoke: {
      src: fromPromise(({ input: given }) => given),
      input,
      onError: { actions: write(({ event }) => event.error.message) },
    },
  });
  const stored = awaiting(({ context }) => context.pending);

  const stores = {
    'by property': { entry: assign({ pending: () => rejects() }) },
    'by a function': { entry: assign(() => ({ pending: rejects() })) },
    'from the start': { context: () => ({ pending: rejects() }) },
  };
  for (const [how, store] of Object.entries(stores)) {
    it(`may be stored ${how}, reject, and be awaited later`, async () => {
      const message = { guard: ({ context }) => context.pending, target: 'stored' };
      const { server, client } = await serve({
        ...store,
        initial: 'idle',
        states: { idle: { on: { message } }, stored },
      });
      await until(() => server.acceptor.stats.activated === 1);
      await turn();
      await client.write('a\n');
      await client.receives('boom\n');
    });
  }

  for (const [how, config] of Object.entries({
    'an async property': { entry: assign({ pending: rejects }), ...stored },
    'an async input': awaiting(rejects),
  })) {
    it(`may come from ${how}, if its rejection is handled`, async () => {
      const { client } = await serve({ ...config, on: { message: { actions: echo } } });
      await client.receives('boom\n');
      await turn();
      await client.write('alive\n');
      await client.receives('alive\n');
    });
  }

  it('is not started, if it is a lazy thenable', async () => {
    const query = { then: () => expect.fail('started') };
    const entry = [assign({ query: () => query }), write(({ context }) => String(context.query === query))];
    const { client } = await serve({ entry });
    await client.receives('true\n');
  });

  it('may come from an async function that loses nothing', async () => {
    let cleaned = false;
    const { client } = await serve({
      entry: [
        assign(async ({ context }) => context),
        enqueueActions(async ({ enqueue }) => enqueue(write('hi'))),
      ],
      invoke: { src: fromCallback(async () => () => (cleaned = true)) },
      on: { message: { guard: stateIn({}), actions: echo } },
    });
    await client.receives('hi\n');
    client.end('a\n');
    expect((await client.finish()).text).to.equal('hi\na\n');
    await until(() => cleaned);
  });
});
