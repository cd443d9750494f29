import { expect } from 'chai';
import { fromMachine, lines, listen, setupProtocol, sharedActor } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { assign, createMachine, fromCallback, fromPromise, fromTransition, sendTo } from 'xstate';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { start } from '../../support/server.ts';
import { rejection } from '../../support/waiting.ts';

const write = (params) => ({ type: 'write', params });
const reply = (text) =>
  sendTo(
    ({ event }) => event.from,
    (args) => ({ type: 'reply', text: text(args) }),
  );

/** Counts, and throws at 'boom'. */
const counter = createMachine({
  context: { count: 0 },
  on: {
    ask: {
      actions: [
        ({ event }) => expect(event.text).not.to.equal('boom'),
        assign({ count: ({ context }) => context.count + 1 }),
        reply(({ context }) => String(context.count)),
      ],
    },
  },
});

const asking = (target, on = {}) =>
  setupProtocol(lines()).createMachine({
    on: {
      message: {
        actions: sendTo(target, ({ event, self }) => ({ type: 'ask', text: event.message, from: self })),
      },
      reply: { actions: write(({ event }) => event.text) },
      ...on,
    },
  });
const told = { 'shared.*': { actions: write(({ event }) => `${event.type} ${event.name}`) } };

async function serving(logic, { on, clock, ...options } = {}) {
  const hub = sharedActor('hub', logic, options);
  const faults = [];
  const handler = fromMachine(asking(hub, on), { shared: [hub] });
  const server = await simulate({ handler, clock, onError: (error) => faults.push(error) });
  const say = (peer, text) => server.advance(0, peer.write(`${text}\n`));
  return { ...server, faults, say, status: () => server.acceptor.dump().sharedActors?.[0] };
}

describe('a shared actor', () => {
  it('is one for all connections and acceptors, by sendTo and by system.get', async () => {
    const hub = sharedActor('hub', counter);
    const handler = fromMachine(
      asking(({ system }) => system.get('hub')),
      { shared: [hub] },
    );
    const [first, second] = [await start({ handler }), await start({ handler })];
    const [a, b] = [await first.dial(), await second.dial()];
    a.write('x\n');
    await a.receives('1\n');
    a.end();
    await first.acceptor.close();
    b.write('x\n');
    await b.receives('2\n');
    b.end();
  });

  it('starts before the port is bound, and stops after the last connection', async () => {
    const log = [];
    const logic = fromCallback(() => (log.push(`start ${acceptor?.state}`), () => log.push('stop')));
    const hub = sharedActor('hub', logic);
    let acceptor = undefined;
    acceptor = await listen({ port: 0, handler: fromMachine(asking(hub), { shared: [hub] }) });
    afterTest(() => acceptor.close({ timeout: 0 }));
    const client = await dial(acceptor.address());
    const closing = acceptor.close();
    await client.ended;
    expect(log).to.deep.equal(['start undefined']);
    client.end();
    await closing;
    await acceptor.open();
    expect(log).to.deep.equal(['start undefined', 'stop', 'start opening']);
  });

  it('fails the open if it throws as it starts, and leaves no other running', async () => {
    const log = [];
    const good = sharedActor(
      'good',
      fromCallback(() => () => log.push('stopped')),
    );
    const bad = sharedActor('bad', createMachine({ entry: () => expect.fail('no database') }));
    const handler = fromMachine(asking(good), { shared: [good, bad] });
    expect((await rejection(listen({ port: 0, handler }))).message).to.equal('no database');
    await new Promise(setImmediate);
    expect(log).to.deep.equal(['stopped']);
  });

  it('is reported and restarted after a throw, its mail waits, and every connection is told', async () => {
    const { dial, say, advance, faults, status } = await serving(counter, { on: told });
    const [a, b] = [dial(), dial()];
    await say(a, 'x\nboom');
    await say(b, 'x');
    expect([faults.length, status().status, b.text]).to.deep.equal([1, 'restarting', '']);
    await advance(100);
    expect([a.text, b.text]).to.deep.equal(['1\nshared.restarted hub\n', 'shared.restarted hub\n1\n']);
    expect(status()).to.include({ name: 'hub', status: 'running', restarts: 1, error: faults[0] });
  });

  it('backs off twice as long each time, and fails for good past maxRestarts', async () => {
    const { dial, say, advance, faults, status } = await serving(counter, { on: told, maxRestarts: 3 });
    const [a, b] = [dial(), dial()];
    for (const wait of [100, 200, 400]) {
      await say(a, 'boom');
      await advance(wait - 1);
      expect(status().status).to.equal('restarting');
      await advance(1);
      expect(status().status).to.equal('running');
    }
    await say(a, 'boom');
    expect([status().status, b.text.endsWith('shared.failed hub\n')]).to.deep.equal(['failed', true]);
    await say(b, 'x');
    expect(faults.at(-1)).to.include({ code: 'ERR_ACTOR_GONE', cause: faults[3] });
    expect([a.ended, b.ended]).to.deep.equal([undefined, 'fin']);
  });

  it('has its crashes forgotten after ten quiet seconds', async () => {
    const { dial, say, advance, status } = await serving(counter, { maxRestarts: 1 });
    const peer = dial();
    for (let round = 0; round < 3; round++) await advance(10_100, await say(peer, 'boom'));
    expect(status()).to.include({ status: 'running', restarts: 3 });
  });

  for (const [what, logic] of Object.entries({
    'an async action': createMachine({ on: { ask: { actions: () => Promise.reject(new Error('late')) } } }),
    'a child': createMachine({
      initial: 'idle',
      states: {
        idle: { on: { ask: 'busy' } },
        busy: { invoke: { src: fromPromise(() => Promise.reject(new Error('late'))) } },
      },
    }),
    'a reducer': fromTransition((state, { type }) => (type === 'ask' ? expect.fail('late') : state), 0),
  })) {
    it(`is restarted for a fault in ${what}`, async () => {
      const { dial, say, advance, faults, status } = await serving(logic);
      await advance(100, await say(dial(), 'x'));
      expect([faults.map(({ message }) => message), status().restarts]).to.deep.equal([['late'], 1]);
    });
  }

  describe('that is slow', () => {
    const slow = (clock, stored, ms = 1) =>
      createMachine({
        initial: 'idle',
        states: {
          idle: { on: { ask: 'storing' } },
          storing: {
            invoke: {
              src: fromPromise(({ input }) => clock.sleep(ms).then(() => stored.push(input))),
              input: ({ event }) => event.text,
              onDone: 'idle',
            },
          },
        },
      });
    const numbers = (count) => Array.from({ length: count }, (_, index) => String(index));

    it('holds back the peer that floods it, and misses nothing', async () => {
      const [clock, stored] = [new VirtualClock(), []];
      const { dial, say, advance, faults, acceptor } = await serving(slow(clock, stored), { clock });
      const peer = dial();
      await say(peer, numbers(3000).join('\n'));
      expect(acceptor.stats.bytesBuffered).to.be.above(5000);
      await advance(3000);
      expect([stored, faults]).to.deep.equal([numbers(3000), []]);
    });

    for (const [count, done, codes] of [
      [40, 40, []],
      [60, 50, ['ERR_ACTOR_GONE']],
    ]) {
      it(`gets 5 s after the drain for ${count} events, and what it leaves is reported`, async () => {
        const [clock, stored] = [new VirtualClock(), []];
        const { dial, advance, run, faults, acceptor } = await serving(slow(clock, stored, 99), { clock });
        dial({ steps: [{ write: `${numbers(count).join('\n')}\n` }, 'end'] });
        await advance();
        void acceptor.close();
        await advance(5000);
        expect([stored.length, faults.map(({ code }) => code)]).to.deep.equal([done, codes]);
        await run();
      });
    }
  });

  it('that is not listed fails the connection with the mend', async () => {
    const server = await simulate(fromMachine(asking(sharedActor('hub', counter))));
    server.dial().write('x\n');
    expect((await rejection(server.advance())).message).to.include('shared option of fromMachine');
  });

  it('is checked', () => {
    const hub = sharedActor('hub', counter);
    for (const shared of [[counter], [hub, hub], { hub }])
      expect(() => fromMachine(asking(hub), { shared })).to.throw(/Invalid shared.*sharedActor/);
    expect(() => sharedActor('hub', {})).to.throw(/Invalid logic/);
  });
});
