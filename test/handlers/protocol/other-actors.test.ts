import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import {
  connect,
  inThreads,
  listenOnce,
  stayConnected,
  fixedLength,
  fromDecoder,
  fromMachine,
  lines,
  peersOf,
  setupProtocol,
  sharedActor,
} from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { simulate } from 'lastword/testing';
import { assign, createActor, createMachine, emit, fromPromise, sendTo } from 'xstate';
import { start } from '../../support/server.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { until } from '../../support/waiting.ts';

const write = (params) => ({ type: 'write', params });
const echo = { message: { actions: write(({ event }) => event.message) } };

async function serving(handler) {
  const faults = [];
  return { ...(await simulate({ handler, onError: (error) => faults.push(error) })), faults };
}

describe('a machine that an actor of another system wakes by sendTo', () => {
  it('gets the messages and the FIN that have waited', async () => {
    const gate = createActor(
      createMachine({ on: { open: { actions: sendTo(({ event }) => event.whom, { type: 'go' }) } } }),
    ).start();
    let whom;
    const machine = setupProtocol(lines()).createMachine({
      entry: ({ self }) => (whom = self),
      initial: 'waiting',
      states: { waiting: { on: { go: 'talking' } }, talking: { on: echo } },
    });
    const server = await serving(fromMachine(machine));
    const peer = server.dial({ steps: [{ write: 'a\nb\n' }, 'end'] });
    await server.advance(100);
    gate.send({ type: 'open', whom });
    await server.advance(100);
    expect(peer.text).to.equal('a\nb\n');
    expect(server.acceptor.connections.size).to.equal(0);
  });
});

describe('an observer of system.inspect that throws', () => {
  for (const type of ['message', 'xstate.after.50.inspected']) {
    it(`fails its connection alone, at ${type}`, async () => {
      const machine = setupProtocol(lines()).createMachine({
        id: 'inspected',
        entry: ({ system }) =>
          system.inspect(({ event }) => {
            if (event?.type === type) throw new Error('boom');
          }),
        after: { 50: { actions: () => undefined } },
        on: echo,
      });
      const server = await serving(fromMachine(machine));
      server.dial({ steps: [{ write: 'a\n' }] });
      await server.advance(100);
      expect(server.faults.map(({ message }) => message)).to.deep.equal(['boom']);
    });
  }
});

describe('an observer of system.inspect in a shared actor', () => {
  async function saying(onBad) {
    const heard = [];
    const hub = sharedActor(
      'hub',
      createMachine({
        entry: ({ self, system }) =>
          system.inspect(({ type, event }) => {
            if (type === '@xstate.event' && event.text === 'bad') onBad(self);
          }),
        on: { say: { actions: ({ event }) => heard.push(event.text) } },
      }),
    );
    const machine = setupProtocol(lines()).createMachine({
      on: { message: { actions: sendTo(hub, ({ event }) => ({ type: 'say', text: event.message })) } },
    });
    const server = await serving(fromMachine(machine, { shared: [hub] }));
    server.dial({ steps: [{ write: 'a\nbad\n' }, { wait: 9000 }, { write: 'b\n' }] });
    await server.advance(10_000);
    return [heard.join(), server.faults.length];
  }

  it('does not meet again the event on which it threw', async () => {
    const fail = () => {
      throw new Error('boom');
    };
    expect(await saying(fail)).to.deep.equal(['a,b', 1]);
  });

  it('may send to the actor, and sees each event once', async () => {
    let seen = 0;
    const answer = (self) => ++seen < 5 && self.send({ type: 'say', text: 'seen' });
    expect(await saying(answer)).to.deep.equal(['a,bad,seen,b', 0]);
  });
});

describe('a connection that has ended', () => {
  it('adds no listener to a shared actor, and no watch', async () => {
    const hub = sharedActor('hub', createMachine({ on: { say: { actions: emit({ type: 'news' }) } } }));
    const actors = [];
    const machine = setupProtocol(lines()).createMachine({
      entry: ({ self }) => actors.push(self),
      on: { message: { actions: sendTo(hub, { type: 'say' }) } },
    });
    const server = await serving(fromMachine(machine, { shared: [hub] }));
    const [, staying] = [server.dial({ steps: ['end'] }), server.dial()];
    await server.advance(100);
    const heard = [];
    for (const { system } of actors) system.get('hub').on('news', () => heard.push(system));
    let looked = false;
    peersOf(actors[0]).watch({
      get system() {
        looked = true;
        return actors[1].system;
      },
    });
    await server.advance(100, staying.write('a\n'));
    expect(heard.map((system) => system === actors[1].system)).to.deep.equal([true]);
    expect(looked).to.equal(false);
  });
});

describe('a broadcast', () => {
  it('passes over a member that has sent its FIN', async () => {
    const machine = setupProtocol(lines()).createMachine({
      context: ({ input }) => input,
      entry: ({ self }) => peersOf(self).join('all'),
      on: {
        message: {
          actions: ({ context, event, self }) =>
            event.message === 'end' ? context.connection.end() : peersOf(self).broadcast('all', 'hi'),
        },
      },
    });
    const server = await serving(fromMachine(machine));
    server.dial({ steps: [{ write: 'end\n' }, { wait: 1000 }] });
    const other = server.dial({ steps: [{ wait: 50 }, { write: 'say\n' }] });
    await server.advance(100);
    expect([other.text, server.faults]).to.deep.equal(['hi\n', []]);
  });
});

describe('a crowded shared actor', () => {
  it('lets a connection read on once its own events have been taken', async () => {
    const lock = sharedActor(
      'lock',
      createMachine({
        initial: 'free',
        states: {
          free: {
            on: {
              acquire: { target: 'taken', actions: sendTo(({ event }) => event.from, { type: 'yours' }) },
            },
          },
          taken: { on: { release: 'free', renew: { actions: () => undefined } } },
        },
      }),
    );
    const machine = setupProtocol(lines()).createMachine({
      on: {
        message: { actions: sendTo(lock, ({ event, self }) => ({ type: event.message, from: self })) },
        yours: { actions: write('yours') },
      },
    });
    const server = await serving(fromMachine(machine, { shared: [lock] }));
    const [holder, crowd] = [server.dial(), server.dial()];
    await server.advance(10, holder.write('acquire\n'));
    await server.advance(10, crowd.write('acquire\n'.repeat(1100)));
    await server.advance(10, holder.write('renew\nrelease\n'));
    expect([holder.text, crowd.text]).to.deep.equal(['yours\n', 'yours\n']);
  });

  it('holds back a machine that reads with fromDecoder', async () => {
    const slow = sharedActor(
      'slow',
      createMachine({
        initial: 'loading',
        states: {
          loading: { after: { 1000: 'ready' } },
          ready: { on: { item: { actions: () => taken++ } } },
        },
      }),
    );
    let [sent, taken] = [0, 0];
    const machine = setupProtocol(lines()).createMachine({
      initial: 'reading',
      states: {
        reading: {
          invoke: {
            src: fromDecoder(() => fixedLength(1)),
            onDone: {
              target: 'reading',
              reenter: true,
              actions: [() => sent++, sendTo(slow, { type: 'item' })],
            },
          },
        },
      },
    });
    const server = await serving(fromMachine(machine, { shared: [slow] }));
    server.dial({ steps: [{ write: 'x'.repeat(1200) }] });
    await server.advance(500);
    expect(sent).to.equal(1024);
    await server.advance(1000);
    expect(taken).to.equal(1200);
  });
});

describe('the shared actors of a handler that another handler calls', () => {
  /** Each message takes a second, and is then kept. The store takes a second to save. */
  function storing(log, ms = 1000, onSaved = () => undefined) {
    const store = sharedActor(
      'store',
      createMachine({
        context: { kept: '' },
        entry: () => log.push('started'),
        initial: 'keeping',
        states: {
          keeping: {
            on: {
              keep: { actions: assign({ kept: ({ context, event }) => context.kept + event.text }) },
              shutdown: 'saving',
            },
          },
          saving: {
            invoke: { src: fromPromise(() => new Promise(() => undefined)), onDone: 'saved' },
            after: { [ms]: 'saved' },
          },
          saved: { entry: [({ context }) => log.push(`saved ${context.kept}`), onSaved] },
        },
      }),
    );
    const machine = setupProtocol(lines()).createMachine({
      initial: 'idle',
      states: {
        idle: {
          on: {
            message: {
              target: 'resting',
              actions: sendTo(store, ({ event }) => ({ type: 'keep', text: event.message })),
            },
          },
        },
        resting: { after: { [ms]: 'idle' } },
      },
    });
    return fromMachine(machine, { shared: [store] });
  }
  const wrapped = (handler) => (connection) => handler(connection);

  it('stop when the acceptor has closed, and a machine that works on has finished', async () => {
    const log = [];
    const server = await serving(wrapped(storing(log)));
    server.dial({ steps: [{ write: 'a\nb\nc\n' }, { wait: 10 }, 'reset'] });
    await server.advance(100);
    void server.acceptor.close();
    await server.run();
    expect([log, server.faults]).to.deep.equal([['started', 'saved abc'], []]);
  });

  it('have saved when close() resolves', async () => {
    const log = [];
    const server = await start({ handler: wrapped(storing(log, 20)) });
    (await server.dial()).end('a\nb\n');
    await (
      await server.connection()
    ).closed;
    await server.acceptor.close();
    expect(log).to.deep.equal(['started', 'saved ab']);
  });

  it("have saved when a client's close() resolves", async () => {
    const log = [];
    const { acceptor } = await start({ handler: (connection) => void connection.write('a\n') });
    const handler = wrapped(storing(log, 20));
    const client = await stayConnected({ port: acceptor.address().port, handler });
    await until(() => client.connection?.protocolState !== undefined);
    await client.close();
    expect(log.join()).to.match(/^started,saved a?$/);
  });

  it('stop after the last connection of a one-shot acceptor that has closed', async () => {
    const log = [];
    const oneshot = await listenOnce({ port: 0 });
    const peer = await connect({ port: oneshot.address().port });
    await oneshot.accept({ handler: wrapped(storing(log, 1)) });
    await oneshot.close();
    peer.close('a\n');
    await until(() => log.length === 2);
    expect(log).to.deep.equal(['started', 'saved a']);
  });

  it('have saved when the thread that runs them has stopped', async () => {
    const file = join(scratchFolder(), 'saved');
    const module = new URL('modules/wrapped-store.js', import.meta.url);
    const server = await start({ handler: inThreads(module, { size: 1 }) });
    (await server.dial()).end(`${file}\n`);
    await (
      await server.connection()
    ).closed;
    await server.acceptor.close();
    expect(readFileSync(file, 'utf8')).to.equal('saved 1');
  });

  it("get a machine's last message in a worker process, though the drain has timed out", async () => {
    const file = join(scratchFolder(), 'saved');
    const cluster = await listenInProcesses(new URL('modules/wrapped-store.js', import.meta.url), {
      port: 0,
      size: 1,
    });
    try {
      const peer = await connect({ port: cluster.address().port });
      peer.write(`${file}\n`.repeat(5));
      await peer.messages(lines())[Symbol.asyncIterator]().next();
      peer.abort();
    } finally {
      await cluster.close({ timeout: 50 });
    }
    expect(readFileSync(file, 'utf8')).to.equal('saved 5');
  });

  it('have saved before they start again for the reopened acceptor', async () => {
    const log = [];
    const server = await serving(wrapped(storing(log)));
    for (const text of ['a', 'b']) {
      server.dial({ steps: [{ write: `${text}\n` }, 'end'] });
      await server.advance(5000);
      await server.advance(0, void server.acceptor.close());
      await server.advance(5000, void server.acceptor.open());
    }
    await server.advance(5000);
    expect(log).to.deep.equal(['started', 'saved a', 'started', 'saved b']);
  });

  it('outlast another acceptor that was given the handler itself', async () => {
    const log = [];
    let saved;
    const done = new Promise((resolve) => (saved = resolve));
    const handler = storing(log, 1, () => saved());
    const [owner, other] = [await start({ handler }), await start({ handler: wrapped(handler) })];
    const peer = await other.dial();
    await new Promise((resolve) => {
      const look = () => (other.acceptor.dump().sharedActors ? resolve() : setImmediate(look));
      look();
    });
    await owner.acceptor.close();
    peer.end('a\n');
    await other.acceptor.close();
    await done;
    expect(log).to.deep.equal(['started', 'saved a']);
  });
});
