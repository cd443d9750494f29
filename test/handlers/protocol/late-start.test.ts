import { expect } from 'chai';
import { fixedLength, fromDecoder, fromMachine, lines, peersOf, setupProtocol } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { fromPromise } from 'xstate';

const USES = {
  'whose handler has returned': (start) => void start(50),
  'whose handler has been given up': (start) => start(40_000),
};

for (const [how, use] of Object.entries(USES)) {
  describe(`a machine that starts on a closed connection ${how}`, () => {
    /** Each message is a number of seconds to work for, or `stay`, after which no message is taken. */
    async function play(input) {
      const [clock, done] = [new VirtualClock(), []];
      let peers;
      const machine = setupProtocol(lines()).createMachine({
        entry: ({ self }) => (peers = peersOf(self)).join('all'),
        initial: 'idle',
        states: {
          idle: {
            on: {
              message: [{ guard: ({ event }) => event.message === 'stay', target: 'staying' }, 'working'],
            },
          },
          staying: {},
          working: {
            invoke: {
              src: fromPromise(({ input }) => clock.sleep(input * 1000).then(() => input)),
              input: ({ event }) => Number(event.message),
              onDone: { target: 'idle', actions: ({ event }) => done.push(event.output) },
            },
          },
        },
      });
      const inner = fromMachine(machine);
      const handler = (connection) => use((ms) => clock.sleep(ms).then(() => inner(connection)));
      const server = await simulate({ clock, handler });
      server.dial({ steps: [{ write: input }, { wait: 10 }, 'reset'] });
      await clock.advance(200_000);
      const { working, bytesDiscarded } = server.acceptor.stats;
      return { done, groups: peers.groups(), working, bytesDiscarded };
    }

    it('is stopped when it takes no more input', async () => {
      expect(await play('stay\n1\n')).to.eql({ done: [], groups: [], working: 0, bytesDiscarded: 2 });
    });

    it('goes on for as long as it takes input', async () => {
      const result = await play('25\n26\n27\n28\n');
      expect(result).to.eql({ done: [25, 26, 27, 28], groups: [], working: 0, bytesDiscarded: 0 });
    });
  });
}

describe('a machine that starts on a closed connection and keeps within its time', () => {
  async function play(statesOf, use) {
    const [clock, done] = [new VirtualClock(), []];
    const step = (ms, target) => ({
      invoke: {
        src: fromPromise(() => clock.sleep(ms)),
        onDone: { target, actions: () => done.push(target) },
      },
    });
    const inner = fromMachine(
      setupProtocol(lines()).createMachine({ initial: 'first', states: statesOf(step) }),
    );
    const handler = (connection) => use((ms) => clock.sleep(ms).then(() => inner(connection)));
    const server = await simulate({ clock, handler });
    server.dial({ steps: [{ write: 'a\nb\nc\n' }, { wait: 10 }, 'reset'] });
    await clock.advance(300_000);
    const { working, bytesDiscarded } = server.acceptor.stats;
    return { done: done.join(), working, bytesDiscarded };
  }

  it('is not charged for the wait before its start', async () => {
    const states = (step) => ({
      first: step(25_000, 'ready'),
      ready: { on: { message: 'working' } },
      working: step(10, 'ready'),
    });
    const result = await play(states, (start) => start(29_000));
    expect(result).to.eql({ done: 'ready,ready,ready,ready', working: 0, bytesDiscarded: 0 });
  });

  it('goes on past a message of no bytes', async () => {
    const states = (step) => ({
      first: { on: { message: 'checking' } },
      checking: step(20_000, 'body'),
      body: { invoke: { src: fromDecoder(() => fixedLength(0)), onDone: 'storing' } },
      storing: step(25_000, 'first'),
    });
    const result = await play(states, (start) => void start(50));
    expect(result).to.eql({ done: 'body,first,body,first,body,first', working: 0, bytesDiscarded: 0 });
  });

  for (const [how, use] of Object.entries({ ...USES, 'whose handler waits': (start) => start(50) })) {
    it(`has its time anew when a child reads a message of no bytes, on a connection ${how}`, async () => {
      const child = (step) =>
        setupProtocol(lines()).createMachine({
          initial: 'checking',
          states: {
            checking: step(20_000, 'body'),
            body: { invoke: { src: fromDecoder(() => fixedLength(0)), onDone: 'storing' } },
            storing: step(25_000, 'over'),
            over: { type: 'final' },
          },
        });
      const states = (step) => ({
        first: { on: { message: 'working' } },
        working: { invoke: { src: child(step), onDone: 'first' } },
      });
      const result = await play(states, use);
      expect(result).to.eql({ done: 'body,over,body,over,body,over', working: 0, bytesDiscarded: 0 });
    });
  }
});
