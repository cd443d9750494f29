import { expect } from 'chai';
import { connect, fromMachine, lines, setupProtocol, sharedActor, stayConnected } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { assign, createMachine, fromPromise, sendTo } from 'xstate';

/** Each message takes a second, and is then kept. The store logs what it has at its shutdown. */
function storing(log, ...others) {
  const store = sharedActor(
    'store',
    createMachine({
      context: { kept: '' },
      on: {
        keep: { actions: assign({ kept: ({ context, event }) => context.kept + event.text }) },
        shutdown: { actions: ({ context }) => log.push(`saved ${context.kept}`) },
      },
    }),
  );
  const keep = sendTo(store, ({ event }) => ({ type: 'keep', text: event.message }));
  const machine = setupProtocol(lines()).createMachine({
    initial: 'idle',
    states: {
      idle: { on: { message: { target: 'resting', actions: keep } } },
      resting: { after: { 1000: 'idle' } },
    },
  });
  return fromMachine(machine, { shared: [store, ...others] });
}

/** A handler that looks something up for 100 ms before it calls a machine's. */
function scene() {
  const [clock, log] = [new VirtualClock(), []];
  const inner = storing(log);
  const handler = (connection) => clock.sleep(100).then(() => inner(connection));
  return { clock, log, inner, handler, onError: (error) => log.push(error.code) };
}

const LINES = 'a\nb\nc\n';

describe('the shared actors of a handler that is first called', () => {
  it('in a drain have saved all when close() resolves', async () => {
    const { clock, log, handler, onError } = scene();
    const server = await simulate({ clock, handler, onError });
    server.dial({ steps: [{ write: LINES }, { wait: 200 }, 'reset'] });
    await server.advance(50);
    void server.acceptor.close().then((result) => log.push(result));
    await server.run();
    expect(log).to.deep.equal(['saved abc', { finished: 1, cut: 0 }]);
  });

  it("in a drain leave the drain's timeout in force", async () => {
    const { clock, handler } = scene();
    const server = await simulate({ clock, handler, onError: () => undefined });
    server.dial({ steps: [{ write: LINES }, { wait: 10 }, 'reset'] });
    server.dial({ steps: [{ write: LINES }] });
    await server.advance(50);
    let result;
    void server.acceptor.close({ timeout: 500 }).then((drained) => (result = drained));
    await server.advance(501);
    expect(result).to.deep.equal({ finished: 0, cut: 2 });
  });

  it('after the drain stop when its machines have ended', async () => {
    const { clock, log, handler, onError } = scene();
    const server = await simulate({ clock, handler, onError });
    for (const write of ['a\nc\n', 'b\nd\ne\n']) server.dial({ steps: [{ write }, { wait: 10 }, 'reset'] });
    await server.advance(50);
    void server.acceptor.close();
    await server.run();
    expect(log).to.deep.equal(['saved abcde']);
  });

  it('after a reopening outlast each connection', async () => {
    const { clock, log, handler, onError } = scene();
    const server = await simulate({ clock, handler, onError });
    await server.advance(10, void server.acceptor.close());
    await server.advance(10, void server.acceptor.open());
    for (const write of ['a\n', 'b\n'])
      await server.advance(5000, server.dial({ steps: [{ write }, 'end'] }));
    await server.advance(10, void server.acceptor.close());
    expect(log).to.deep.equal(['saved ab']);
  });

  async function sender(clock) {
    const server = await simulate({
      clock,
      handler(connection) {
        connection.write(LINES);
        clock.setTimeout(() => connection.abort(), 200);
      },
    });
    return { clock, network: server.network, port: server.acceptor.address().port };
  }

  it("in a client's drain have saved all when close() resolves", async () => {
    const { clock, log, handler, onError } = scene();
    const client = await stayConnected({ ...(await sender(clock)), handler, onError });
    await clock.advance(50);
    void client.close().then((result) => log.push(result));
    await clock.advance(9000);
    expect(log).to.deep.equal(['saved abc', { finished: 1, cut: 0 }]);
  });

  for (const [when, ms] of Object.entries({ open: 50, closed: 500 })) {
    it(`on the result of connect, while that is ${when}, stop after the machine`, async () => {
      const { clock, log, inner, onError } = scene();
      const connecting = connect({ ...(await sender(clock)), onError });
      await clock.advance(ms);
      void inner(await connecting);
      await clock.advance(9000);
      expect(log).to.deep.equal(['saved abc']);
    });
  }
});

describe('a handler that is called while its last shared actors are saving', () => {
  it('has saved all when close() resolves', async () => {
    const [clock, log] = [new VirtualClock(), []];
    const slow = createMachine({
      initial: 'open',
      states: {
        open: { on: { shutdown: 'saving' } },
        saving: { invoke: { src: fromPromise(() => clock.sleep(500)), onDone: 'saved' } },
        saved: { type: 'final' },
      },
    });
    const inner = storing(log, sharedActor('slow', slow));
    const handler = (connection) => inner(connection);
    const [old, next] = [await simulate({ clock, handler }), await simulate({ clock, handler })];
    await old.advance(2000, old.dial({ steps: [{ write: 'x\n' }, 'end'] }));
    await old.advance(10, void old.acceptor.close());
    await next.advance(50, next.dial({ steps: [{ write: LINES }, { wait: 10 }, 'reset'] }));
    void next.acceptor.close().then((result) => log.push(result));
    await clock.advance(9000);
    expect(log).to.deep.equal(['saved x', 'saved abc', { finished: 1, cut: 0 }]);
  });
});

describe('the connection for which shared actors start', () => {
  it('finds them running', async () => {
    const [hub, found] = [sharedActor('hub', createMachine({ context: { count: 7 } })), []];
    const machine = setupProtocol(lines()).createMachine({
      entry: ({ system }) => found.push(system.get('hub').getSnapshot().context.count),
    });
    const inner = fromMachine(machine, { shared: [hub] });
    const server = await simulate((connection) => inner(connection));
    await server.advance(10, [server.dial(), server.dial()]);
    expect(found).to.deep.equal([7, 7]);
  });
});

describe('shared actors that fail to start for each connection', () => {
  it('leave nothing with the acceptor', async () => {
    const broken = createMachine({
      entry() {
        throw new Error('boom');
      },
    });
    const inner = fromMachine(setupProtocol(lines()).createMachine({}), {
      shared: [sharedActor('broken', broken)],
    });
    let [shown, faults] = [0, 0];
    const handler = {
      start: (_report, host) => void (host.show = () => void shown++),
      make: async () => inner,
    };
    const server = await simulate({ handler, onError: () => faults++ });
    await server.advance(10, [server.dial(), server.dial()]);
    expect({ shown, faults }).to.deep.equal({ shown: 0, faults: 2 });
  });
});
