import { expect } from 'chai';
import fc from 'fast-check';
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { assign, createMachine, fromPromise, sendTo } from 'xstate';

/** A machine needs 100 ms for each message, and its store 300 ms to save. */
function storing(clock, { lives, taken, saved }) {
  const save = fromPromise(async ({ input }) => {
    await clock.sleep(300);
    saved.push(...input);
  });
  const store = sharedActor(
    'store',
    createMachine({
      context: { kept: [] },
      entry: () => lives.push('start'),
      initial: 'open',
      states: {
        open: {
          on: {
            keep: { actions: assign({ kept: ({ context, event }) => [...context.kept, event.text] }) },
            shutdown: 'saving',
          },
        },
        saving: { invoke: { src: save, input: ({ context }) => context.kept, onDone: 'saved' } },
        saved: { type: 'final', entry: () => lives.push('stop') },
      },
    }),
  );
  const actions = [
    ({ event }) => taken.push(event.message),
    sendTo(store, ({ event }) => ({ type: 'keep', text: event.message })),
  ];
  const machine = setupProtocol(lines()).createMachine({
    initial: 'idle',
    states: {
      idle: { on: { message: { target: 'resting', actions } } },
      resting: { after: { 100: 'idle' } },
    },
  });
  return fromMachine(machine, { shared: [store] });
}

const USES = {
  direct: (inner) => inner,
  wrapped: (inner) => (connection) => inner(connection),
  unawaited: (inner) => (connection) => void inner(connection),
  late: (inner, clock) => (connection) => clock.sleep(150).then(() => inner(connection)),
};

const uses = fc.array(fc.constantFrom(...Object.keys(USES)), { minLength: 1, maxLength: 3 });
const steps = fc.array(
  fc.record({
    act: fc.constantFrom('dial', 'dial', 'message', 'reset', 'end', 'close', 'cut', 'open', 'open'),
    which: fc.nat(2),
    ms: fc.constantFrom(0, 10, 50, 100, 150, 300),
  }),
  { maxLength: 16, size: 'max' },
);

const atOnce = (...acts) => acts.map(([act, which]) => ({ act, which, ms: 0 }));
const RARE = [
  [['direct'], atOnce(['dial', 0], ['reset', 0], ['cut', 0])],
  [['unawaited', 'direct'], atOnce(['close', 1], ['dial', 0], ['reset', 0])],
];

async function play(uses, steps) {
  const [clock, faults, servers, peers] = [new VirtualClock(), [], [], []];
  const log = { lives: [], taken: [], saved: [] };
  const inner = storing(clock, log);
  const onError = (error) => faults.push(error.message);
  for (const use of uses) servers.push(await simulate({ clock, onError, handler: USES[use](inner, clock) }));
  let count = 0;
  const messages = () => `${count++}\n${count++}\n${count++}\n`;
  for (const { act, which, ms } of steps) {
    const server = servers[which % servers.length];
    const { acceptor } = server;
    const peer = peers.at(-1 - (which % peers.length));
    if (act === 'dial' && acceptor.address()) peers.push(server.dial({ steps: [{ write: messages() }] }));
    else if (act === 'message') peer?.write(messages());
    else if (act === 'reset' || act === 'end') peer?.[act]();
    else if (act === 'close') void acceptor.close();
    else if (act === 'cut') void acceptor.close({ timeout: 20 });
    else if (act === 'open' && acceptor.state === 'closed') acceptor.open().catch(() => undefined);
    await clock.advance(ms);
  }
  let savedAtClose;
  const closing = servers.map(({ acceptor }) => acceptor.close());
  void Promise.all(closing).then(() => (savedAtClose = [...log.saved]));
  await clock.run();
  return { ...log, faults, savedAtClose };
}

describe("a handler's shared actors, in any order of opening, dialling and closing", () => {
  it('run one copy at a time, stop once for each start, and save all that was taken', async () => {
    let [restarts, messages] = [0, 0];
    const property = fc.asyncProperty(uses, steps, async (uses, steps) => {
      const { lives, taken, saved, faults, savedAtClose } = await play(uses, steps);
      expect(lives.join(' ')).to.match(/^(start stop ?)*$/);
      expect(saved).to.have.members(taken);
      const cuts = steps.some(({ act }) => act === 'cut');
      expect(faults.filter((fault) => !(cuts && fault.includes('still at work')))).to.eql([]);
      expect(savedAtClose).to.be.an('array');
      // A drain cannot wait for a handler that it has not heard of, or has cut.
      if (!uses.includes('late') && !cuts) expect(savedAtClose).to.eql(saved);
      if (lives.length > 2) restarts++;
      messages += taken.length;
    });
    await fc.assert(property, { seed: 1, numRuns: 100, examples: RARE });
    expect(restarts).to.be.above(0);
    expect(messages).to.be.above(0);
  });
});
