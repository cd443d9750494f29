import { expect } from 'chai';
import { fromMachine, lines, listen, perConnection, setupProtocol, sharedActor } from 'lastword';
import { play, simulate, VirtualClock } from 'lastword/testing';
import { assign, createMachine, emit, fromCallback, fromPromise, fromTransition, sendTo } from 'xstate';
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

  it('can answer its sender with more than maxMailbox events at once', async () => {
    const history = ({ event }) => {
      for (let count = 0; count < 2000; count++) event.from.send({ type: 'reply', text: 'x' });
    };
    const { dial, say, faults } = await serving(createMachine({ on: { ask: { actions: history } } }));
    const peer = dial();
    await say(peer, 'history');
    expect([peer.text, faults]).to.deep.equal(['x\n'.repeat(2000), []]);
  });

  it('takes events by a wildcard of any depth', async () => {
    const hub = sharedActor(
      'hub',
      createMachine({ on: { 'a.b.*': { actions: reply(({ event }) => event.type) } } }),
    );
    const machine = asking(hub, {
      message: { actions: sendTo(hub, ({ event, self }) => ({ type: event.message, from: self })) },
    });
    const { text } = await play(fromMachine(machine, { shared: [hub] }), {
      steps: [{ write: 'a.b.c\na.c\na.b.c.d\n' }],
    });
    expect(text).to.equal('a.b.c\na.b.c.d\n');
  });

  it('can send, as it starts, to one that is listed later', async () => {
    const log = [];
    const later = sharedActor(
      'later',
      createMachine({ on: { hello: { actions: () => log.push('hello') } } }),
    );
    const first = sharedActor('first', createMachine({ entry: sendTo(later, { type: 'hello' }) }));
    await (await simulate(fromMachine(asking(first), { shared: [first, later] }))).advance();
    expect(log).to.deep.equal(['hello']);
  });

  it('runs the clean-up of a callback whose listener throws', async () => {
    const log = [];
    const logic = fromCallback(({ receive }) => {
      receive(() => expect.fail('boom'));
      return (log.push('start'), () => log.push('stop'));
    });
    const { dial, say, advance } = await serving(logic);
    await advance(100, await say(dial(), 'x'));
    expect(log).to.deep.equal(['start', 'stop', 'start']);
  });

  it('is not said to have restarted if it throws again as it starts', async () => {
    let starts = 0;
    const context = () => (++starts === 2 ? expect.fail('no database') : { count: 0 });
    const { dial, say, advance } = await serving(createMachine({ ...counter.config, context }), { on: told });
    const peer = dial();
    await advance(300, await say(peer, 'boom'));
    expect([starts, peer.text]).to.deep.equal([3, 'shared.restarted hub\n']);
  });

  it('is done once its stop() is called, so that senders do not wait in vain', async () => {
    const logic = createMachine({ on: { ask: { actions: ({ self }) => self.stop() } } });
    const { dial, say, faults, status } = await serving(logic);
    await say(dial(), 'x\nx');
    expect([status().status, faults.map(({ code }) => code)]).to.deep.equal(['done', ['ERR_ACTOR_GONE']]);
  });

  describe('with listeners', () => {
    const emitting = createMachine({
      context: { count: 0 },
      on: { ask: { actions: [...counter.config.on.ask.actions.slice(0, 2), emit({ type: 'news' })] } },
    });
    const listening = (subscribe) => ({
      on: { 'peer.fin': { actions: ({ system }) => subscribe(system.get('hub')) } },
    });

    for (const [how, subscribe, expected] of [
      ['on', (hub, hear) => hub.on('news', ({ type }) => hear(type)), ['news', 'news']],
      ['subscribe', (hub, hear) => hub.subscribe(({ context }) => hear(context.count)), [1, 0, 1]],
      ['select', (hub, hear) => hub.select(({ context }) => context.count).subscribe(hear), [1, 0, 1]],
    ]) {
      it(`keeps those of ${how} through a restart, until their connection ends`, async () => {
        const heard = [];
        const options = listening((hub) => subscribe(hub, (value) => heard.push(value)));
        const { dial, say, advance, acceptor } = await serving(emitting, options);
        const [listener, talker] = [dial({ steps: ['end'] }), dial()];
        await advance();
        await advance(100, await say(talker, 'x\nboom\nx'));
        listener.connection.abort();
        await say(talker, 'x');
        expect([heard, acceptor.stats.slotsUsed]).to.deep.equal([expected, 1]);
      });

      it(`goes on when one of ${how} throws, and that connection fails`, async () => {
        const options = listening((hub) => subscribe(hub, () => expect.fail('listener')));
        const { dial, say, advance, status } = await serving(emitting, options);
        const listener = dial({ steps: ['end'] });
        await advance();
        await say(dial(), 'x');
        expect([listener.outcome.cause, status().status]).to.deep.equal(['error', 'running']);
      });
    }

    it('tells a subscriber of the throw after which it stays down', async () => {
      const errors = [];
      const options = listening((hub) => hub.subscribe({ error: (error) => errors.push(error) }));
      const { dial, say, advance, faults } = await serving(emitting, { ...options, maxRestarts: 1 });
      await advance(0, dial({ steps: ['end'] }));
      await advance(100, await say(dial(), 'boom\nboom'));
      expect(errors.map((error) => faults.indexOf(error))).to.deep.equal([1]);
    });
  });

  describe('at a drain', () => {
    const storing = (stored) => ({
      ask: {
        actions: ({ event }) => (event.text === 'boom' ? expect.fail('boom') : stored.push(event.text)),
      },
    });

    for (const [when, logicOf] of Object.entries({
      'in its back-off': (on) => createMachine({ on }),
      'about to throw': (on) =>
        createMachine({ initial: 'loading', states: { loading: { after: { 10: 'ready' } }, ready: { on } } }),
    })) {
      it(`takes the events that wait, though it is ${when}`, async () => {
        const stored = [];
        const { dial, advance, run, faults, acceptor } = await serving(logicOf(storing(stored)));
        await advance(0, dial({ steps: [{ write: 'boom\na\nboom\nb\n' }, 'end'] }));
        const closing = acceptor.close();
        await run();
        await closing;
        expect(stored).to.deep.equal(['a', 'b']);
        expect(faults.map(({ message }) => message)).to.deep.equal(['boom', 'boom']);
      });
    }

    const saving = (save, entry = []) =>
      createMachine({
        entry,
        initial: 'idle',
        states: {
          idle: { on: { shutdown: 'saving' } },
          saving: { invoke: { src: fromPromise(save), onDone: 'idle' } },
        },
      });

    it('is reported if what it awaits is cut', async () => {
      const { run, faults, acceptor } = await serving(saving(() => new Promise(() => undefined)));
      void acceptor.close();
      await run();
      expect(faults.map(({ message }) => message).join()).to.match(
        /^The shared actor hub was stopped in saving/,
      );
    });

    it('has finished before it starts for another acceptor', async () => {
      const [clock, log] = [new VirtualClock(), []];
      const save = () => clock.sleep(1000).then(() => log.push('saved'));
      const hub = sharedActor(
        'hub',
        saving(save, () => log.push('loaded')),
      );
      const handler = fromMachine(asking(hub), { shared: [hub] });
      void (await simulate({ handler, clock })).acceptor.close();
      await clock.advance(1);
      await Promise.all([simulate({ handler, clock }), clock.run()]);
      expect(log).to.deep.equal(['loaded', 'saved', 'loaded']);
    });
  });

  it('reports to an acceptor that is still open', async () => {
    const [clock, heard] = [new VirtualClock(), []];
    const hub = sharedActor('hub', counter);
    const handler = fromMachine(asking(hub), { shared: [hub] });
    const first = await simulate({ handler, clock, onError: () => heard.push('first') });
    const second = await simulate({ handler, clock, onError: () => heard.push('second') });
    await clock.advance(0, void first.acceptor.close());
    await clock.advance(0, second.dial().write('boom\n'));
    expect(heard).to.deep.equal(['second']);
  });

  it('is not started without limit by a handler that is made for each connection', async () => {
    const hub = sharedActor('hub', counter);
    const machine = asking(hub);
    const server = await simulate({
      handler: perConnection(() => fromMachine(machine, { shared: [hub] })),
      maxConnections: 2000,
    });
    for (let count = 0; count < 1025; count++) server.dial();
    expect((await rejection(server.advance())).message).to.include('Call fromMachine once');
    expect(server.acceptor.dump().sharedActors).to.have.length(1024);
  });

  it('that ticks for ever lets a play end, after its late answer', async () => {
    const late = sendTo(({ event }) => event.from, { type: 'reply', text: 'late' }, { delay: 5000 });
    const ticking = createMachine({
      on: { ask: { actions: late } },
      initial: 'idle',
      states: { idle: { after: { 1000: { target: 'idle', reenter: true } } } },
    });
    const hub = sharedActor('hub', ticking);
    const result = await play(fromMachine(asking(hub), { shared: [hub] }), { steps: [{ write: 'x\n' }] });
    expect(result).to.include({ text: 'late\n', ended: 'fin' });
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
