import { expect } from 'chai';
import { assign } from 'xstate';
import { ManualClock } from '../../support/manual-clock.ts';
import { deferred, until } from '../../support/waiting.ts';
import { echo, serve, worker, write } from './machines.ts';

const goodbye = { target: '.over', actions: write('bye') };

describe('a protocol machine at shutdown', () => {
  for (const [name, on, last] of [
    ['is closed', {}, ''],
    ['gets the event', { shutdown: goodbye }, 'bye\n'],
  ]) {
    it(`${name} after the messages that had begun`, async () => {
      const gate = deferred();
      const { server, client } = await serve(worker((line) => gate.promise.then(() => line), { on }));
      await client.write('a\nb\nc');
      await until(() => server.acceptor.dump().connections[0]?.bytesRead === 5);
      const drained = server.acceptor.close();
      await client.write('d\ntoo late\n');
      gate.resolve();
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: `a\nb\ncd\n${last}` });
      expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
    });
  }

  it('goes on reading until a state and its guard take the event', async () => {
    const { server, client } = await serve({
      context: { count: 0 },
      initial: 'open',
      states: { open: {}, over: { type: 'final' } },
      on: {
        message: { actions: [echo, assign({ count: ({ context }) => context.count + 1 })] },
        shutdown: { ...goodbye, guard: ({ context }) => context.count === 3 },
      },
    });
    await client.write('a\n');
    await client.receives('a\n');
    void server.acceptor.close();
    await client.write('b\nc\nd\n');
    expect((await client.finish()).text).to.equal('a\nb\nc\nbye\n');
  });

  it('gives a client that has only just connected a second for its first message', async () => {
    const clock = new ManualClock();
    const { server, client } = await serve({ on: { message: { actions: echo } } }, { clock });
    const silent = await server.dial();
    await server.connection(1);
    const drained = server.acceptor.close();
    clock.advance(999);
    await client.write('a\n');
    expect((await client.finish()).text).to.equal('a\n');
    clock.advance(1);
    expect(await silent.finish()).to.deep.equal({ ending: 'fin', text: '' });
    expect(await drained).to.deep.equal({ finished: 2, cut: 0 });
    expect(clock.timers.size).to.equal(0);
  });
});
