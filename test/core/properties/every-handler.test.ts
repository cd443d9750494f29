import assert from 'node:assert/strict';
import fc from 'fast-check';
import { simulate, VirtualClock } from 'lastword/testing';
import { lineHandlers } from '../../support/line-handlers.ts';
import { holds } from './cases.ts';

const pick = fc.constantFrom;
const LINE = 8;
const lineAt = (index) => String(index).padStart(LINE - 1, '0');

const scenario = fc.record({
  count: pick(0, 1, 3, 12, 40),
  /** Where the input is cut into writes, and the rest before each. */
  cuts: fc.array(fc.record({ length: fc.integer({ min: 1, max: 100 }), wait: pick(0, 0, 1, 7) }), {
    maxLength: 4,
  }),
  reads: fc.boolean(),
  leaves: pick(['end', 'readToEnd'], ['end', 'close'], ['end', { wait: 3 }, 'close'], ['close'], ['reset']),
  work: pick(0, 2, 9),
  failsAt: pick(undefined, undefined, undefined, 2),
  drainsAt: pick(undefined, undefined, undefined, 0, 5, 30),
  tcp: fc.record({
    receiveBuffer: pick(16, 4096),
    segmentSizes: pick([4096], [5], [1, 17]),
    delays: pick([0], [2]),
    unreadOnReset: pick('keep', 'drop'),
  }),
});

function stepsOf({ count, cuts, reads, leaves }) {
  let rest = Array.from({ length: count }, (_, index) => `${lineAt(index)}\n`).join('');
  const writes = [...cuts, { length: Infinity, wait: 0 }].flatMap(({ length, wait }) => {
    const write = rest.slice(0, length);
    rest = rest.slice(write.length);
    return [{ wait }, { write }];
  });
  return [reads ? 'resume' : 'pause', ...writes, ...leaves];
}

async function play(kind, plan) {
  const clock = new VirtualClock();
  const handled = [];
  const work = async (line) => {
    handled.push(line);
    if (plan.work > 0) await clock.sleep(plan.work);
    if (handled.length - 1 === plan.failsAt) throw new Error('planned');
    return 'ok';
  };
  const faults = [];
  const server = await simulate({
    handler: lineHandlers[kind](work),
    clock,
    onError: (error) => faults.push(error),
  });
  const peer = server.dial({ steps: stepsOf(plan), tcp: plan.tcp });
  await server.advance();
  if (plan.drainsAt !== undefined)
    clock.setTimeout(() => server.acceptor.close({ timeout: 50 }), plan.drainsAt);
  await server.run();

  const { bytesRead, bytesDiscarded } = peer.outcome;
  const { peerFin } = peer.connection.actor.getSnapshot().context;
  const failed = faults.length > 0;
  assert.deepEqual(
    faults.map(({ message }) => message),
    failed ? ['planned'] : [],
  );
  assert.deepEqual(
    handled,
    Array.from(handled, (_, index) => lineAt(index)),
    'lines come whole, once and in order',
  );
  const undisturbed = peerFin && !failed && plan.drainsAt === undefined;
  if (undisturbed) assert.equal(handled.length, plan.count, 'all that came before the FIN is handled');
  // What an operator or a stream has taken into a queue of its own is lost there when the input or the work fails.
  if (undisturbed || !['concatMap', 'a stream'].includes(kind))
    assert.equal(handled.length * LINE + bytesDiscarded, bytesRead, 'each byte is handled or counted');
  const { stats } = server.acceptor;
  assert.deepEqual([stats.bytesDiscarded, stats.bytesBuffered, stats.working], [bytesDiscarded, 0, 0]);
}

describe('every kind of handler, with the same generated peers', () => {
  for (const kind of Object.keys(lineHandlers)) {
    it(`handles or counts each byte, as ${kind}`, () => holds(6, scenario, (plan) => play(kind, plan)));
  }
});
