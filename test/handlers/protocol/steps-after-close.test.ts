import { expect } from 'chai';
import { fromMachine, lines, setupProtocol } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { fromPromise } from 'xstate';

const USES = {
  'as the handler': (inner) => inner,
  'having started after it': (inner, clock) => (connection) =>
    void clock.sleep(50).then(() => inner(connection)),
};

for (const [how, use] of Object.entries(USES)) {
  describe(`a machine that awaits one slow actor after another past the close, ${how}`, () => {
    async function play(afterThird) {
      const [clock, done] = [new VirtualClock(), []];
      const step = (name, target) => ({
        invoke: {
          src: fromPromise(() => clock.sleep(25_000)),
          onDone: { target, actions: () => done.push(name) },
        },
      });
      const machine = setupProtocol(lines()).createMachine({
        initial: 'idle',
        states: {
          idle: { on: { message: 'first' } },
          first: step(1, 'second'),
          second: step(2, 'third'),
          third: step(3, afterThird),
        },
      });
      const server = await simulate({ clock, handler: use(fromMachine(machine), clock) });
      server.dial({ steps: [{ write: 'a\nb\n' }, { wait: 10 }, 'reset'] });
      await clock.advance(3_600_000);
      const { working, bytesDiscarded } = server.acceptor.stats;
      return { done, working, bytesDiscarded };
    }

    it('finishes them all', async () => {
      expect(await play('idle')).to.eql({ done: [1, 2, 3, 1, 2, 3], working: 0, bytesDiscarded: 0 });
    });

    it('is stopped if it goes round for ever', async () => {
      const { done, ...stats } = await play('first');
      expect(done.length).to.be.within(64, 68);
      expect(stats).to.eql({ working: 0, bytesDiscarded: 2 });
    });
  });
}
