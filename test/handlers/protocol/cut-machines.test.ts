import { once } from 'node:events';
import { createConnection } from 'node:net';
import { expect } from 'chai';
import { fromMachine, inThreads, lines, listen, setupProtocol, sharedActor } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { createMachine, fromPromise, sendTo } from 'xstate';

/** Needs 100 ms for each message and for the FIN, and then tells its store. */
function storing(clock, saved) {
  const keep = { actions: ({ event }) => saved.push(event.text) };
  const store = sharedActor('store', createMachine({ on: { keep } }));
  const work = (target) => ({
    src: fromPromise(({ input }) => clock.sleep(100).then(() => input)),
    input: ({ event }) => event.message ?? 'fin',
    onDone: { target, actions: sendTo(store, ({ event }) => ({ type: 'keep', text: event.output })) },
  });
  const machine = setupProtocol(lines()).createMachine({
    context: ({ input }) => input,
    initial: 'idle',
    states: {
      idle: { on: { message: 'working', 'peer.fin': 'ending' } },
      working: { invoke: work('idle') },
      ending: { entry: ({ context }) => context.connection.end(), invoke: work('over') },
      over: { type: 'final' },
    },
  });
  return fromMachine(machine, { shared: [store] });
}

const USES = {
  'is the handler': (inner) => inner,
  'is awaited': (inner) => (connection) => inner(connection),
  'is not awaited': (inner) => (connection) => void inner(connection),
};

for (const [how, use] of Object.entries(USES)) {
  describe(`a machine that works on after its socket has closed, and ${how}`, () => {
    async function closeAfter(steps, options) {
      const [clock, saved, faults] = [new VirtualClock(), [], []];
      const onError = (error) => faults.push(error.code);
      const server = await simulate({ clock, onError, handler: use(storing(clock, saved)) });
      // The first connection starts the shared actors, and so takes another path.
      server.dial({ steps: [{ wait: 10 }, 'reset'] });
      await clock.advance(20);
      server.dial({ steps });
      await clock.advance(50);
      const closing = server.acceptor.close(options);
      await clock.run();
      return { ...(await closing), saved, faults, discarded: server.acceptor.stats.bytesDiscarded };
    }

    it('is waited for by a drain, though it has read all its input', async () => {
      const result = await closeAfter(['end']);
      expect(result).to.eql({ finished: 1, cut: 0, saved: ['fin'], faults: [], discarded: 0 });
    });

    it('is reported when it is stopped, and its input is counted', async () => {
      const steps = [{ write: 'a\nb\nc\n' }, { wait: 10 }, 'reset'];
      const result = await closeAfter(steps, { timeout: 80 });
      expect(result).to.eql({ finished: 0, cut: 1, saved: ['a'], faults: ['ERR_ACTOR_GONE'], discarded: 2 });
    });
  });
}

describe('a machine that a thread gives up', () => {
  it('is reported', async function () {
    this.timeout(15_000);
    const faults = [];
    const handler = inThreads(new URL('modules/stuck-machine.js', import.meta.url), {
      size: 1,
      stopTimeout: 2000,
    });
    const acceptor = await listen({
      port: 0,
      host: '127.0.0.1',
      handler,
      onError: (error) => faults.push(error.code),
    });
    await once(createConnection(acceptor.address().port, '127.0.0.1').end().resume(), 'close');
    await acceptor.close({ timeout: 20 });
    expect(faults).to.eql(['ERR_ACTOR_GONE']);
  });
});
