import { expect } from 'chai';
import fc from 'fast-check';
import { checkProtocol } from 'lastword/testing';
import { cancel, raise, stateIn } from 'xstate';
import { machineOf, playFinding, say, stage } from './stage.ts';

const RUNS = Number(process.env.CHECK_RUNS ?? 150);
const seed = Number(process.env.CHECK_SEED ?? 12);

const LAYOUTS = {
  flat: { leaves: ['p', 'q', 'r'], others: [] },
  nested: { leaves: ['p', 'g.x', 'g.y'], others: ['g', 'g.back', 'g.end'] },
  parallel: { leaves: ['p', 'g.u.x', 'g.u.y', 'g.v.x'], others: ['g', 'g.u.end', 'g.v.end'] },
};

const often = (arbitrary) => fc.option(arbitrary, { nil: undefined, freq: 4 });
const seldom = (arbitrary, weight = 3) =>
  fc.oneof({ weight, arbitrary: fc.constant(undefined) }, { weight: 1, arbitrary });

function plans(layout, guarded) {
  const { leaves, others } = LAYOUTS[layout];
  const guards = guarded ? ['a', 'b', 'in p'] : ['in p'];
  const transition = fc.record({
    to: often(fc.constantFrom('over', 'over', ...leaves, ...others)),
    guard: seldom(fc.constantFrom(...guards)),
    action: seldom(fc.constantFrom('write', 'raise', 'later'), 2),
  });
  const list = fc.array(transition, { minLength: 1, maxLength: 2 });
  const handler = fc.oneof(
    { weight: 6, arbitrary: list },
    { weight: 1, arbitrary: fc.constant('forbidden') },
  );
  const state = fc.record({
    message: often(handler),
    'peer.fin': seldom(handler),
    shutdown: seldom(handler),
    badFrame: seldom(handler, 8),
    '*': seldom(handler, 20),
    poke: seldom(list),
    inner: seldom(list),
    always: seldom(transition, 12),
    after: seldom(fc.tuple(fc.constantFrom(1300, 4100, 25_000, 90_000), list), 1),
    invoke: seldom(fc.record({ onDone: often(list), onError: often(list) })),
  });
  return fc.record({
    layout: fc.constant(layout),
    guarded: fc.constant(guarded),
    top: fc.subarray(['shutdown', 'peer.fin', 'message']),
    onDone: often(list),
    deadline: seldom(fc.tuple(fc.constantFrom(3000, 7000, 40_000), list)),
    states: fc.tuple(...leaves.map(() => state)),
  });
}

const anyPlan = fc.oneof(...Object.keys(LAYOUTS).flatMap((name) => [plans(name, false), plans(name, true)]));

function build({ layout, top, onDone, deadline, states }) {
  const actions = {
    write: say('x'),
    raise: raise({ type: 'inner' }),
    later: raise({ type: 'inner' }, { delay: 2777, id: 'later' }),
  };
  const one = ({ to, guard, action }) => ({
    target: to && `#m.${to}`,
    reenter: true,
    guard: guard === 'in p' ? stateIn('p') : guard,
    // One timer at a time, and never none of target and action, which would forbid the event.
    actions: action === 'later' ? [cancel('later'), actions.later] : actions[action ?? 'write'],
  });
  const all = (list) => (list === 'forbidden' ? undefined : list.map(one));
  // Delays differ from state to state, so that no two timers are due together.
  const timer = (given, index) => given && { [given[0] + 7 * index * index + index]: all(given[1]) };
  const [p, x, y, z] = states.map(({ always, after, invoke, ...events }, index) => ({
    on: Object.fromEntries(
      Object.entries(events).flatMap(([type, list]) => (list ? [[type, all(list)]] : [])),
    ),
    always: always?.to && one(always),
    after: timer(after, index + 1),
    invoke: invoke && {
      src: index === 3 ? 'other' : 'work',
      onDone: invoke.onDone && all(invoke.onDone),
      onError: invoke.onError && all(invoke.onError),
    },
  }));
  const end = { type: 'final' };
  const group = { onDone: onDone && all(onDone), after: timer(deadline, 9) };
  const regions = { u: { initial: 'x', states: { x, y, end } }, v: { initial: 'x', states: { x: z, end } } };
  const shapes = {
    flat: { q: x, r: y },
    nested: { g: { ...group, initial: 'x', states: { x, y, end, back: { type: 'history' } } } },
    parallel: { g: { ...group, type: 'parallel', states: regions } },
  };
  return machineOf({
    entry: say('hello'),
    initial: 'p',
    on: Object.fromEntries(top.map((type) => [type, type === 'message' ? { actions: say('?') } : '.over'])),
    states: { p, ...shapes[layout], over: end },
  });
}

/** A busy loop would block this process too. */
function check(plan, options) {
  const machine = build(plan);
  const { findings } = checkProtocol(machine, options);
  fc.pre(!findings.some(({ kind }) => kind === 'busy-loop'));
  return { machine, findings };
}

function coin(state) {
  return () => (state = (state * 48_271) % 2_147_483_647) % 1000 < 500;
}
const coins = fc.integer({ min: 1, max: 1_000_000 });

describe('checkProtocol on generated machines', function () {
  this.timeout(RUNS * 400);

  it('calls certain only what happens in the runtime, whatever the guards say', async () => {
    const expected = {
      'dead-end': ['hangs', 'is cut'],
      'timer-loop': ['hangs', 'is cut'],
      'ignores-fin': ['hangs'],
      'cuts-drain': ['is cut'],
      'endless-invoke': ['hangs'],
      'unhandled-failure': ['fails'],
    };
    const played = new Set();
    await fc.assert(
      fc.asyncProperty(anyPlan, coins, async (plan, luck) => {
        const { machine, findings } = check(plan);
        for (const found of findings.filter(({ certain, kind }) => certain && kind !== 'unreachable')) {
          const fate = await playFinding(machine, found, { answer: coin(luck) });
          expect(fate, [found.name, found.message, ...found.trace].join('\n')).to.be.oneOf(
            expected[found.kind],
          );
          played.add(found.kind);
        }
      }),
      { numRuns: RUNS, seed },
    );
    expect([...played]).to.have.members(Object.keys(expected));
  });

  const act = fc.oneof(
    fc.constantFrom(['message'], ['message'], ['message'], ['send', 'poke'], ['badFrame']),
    fc.tuple(fc.constantFrom('finish', 'fail'), fc.constantFrom('work', 'other')),
    fc.tuple(fc.constant('wait'), fc.constantFrom(500, 1500, 5000, 30_000)),
  );
  const visit = fc.tuple(fc.array(act, { maxLength: 8 }), fc.constantFrom('fin', 'drain'), coins);

  it('passes only machines that close cleanly, and enter no state that it calls unreachable', async () => {
    await fc.assert(
      fc.asyncProperty(anyPlan, fc.array(visit, { minLength: 4, maxLength: 4 }), async (plan, visits) => {
        // A guard may send a machine round a loop of timers any number of times.
        const limits = plan.guarded ? { drainTimeout: 36_000_000, halfClosed: 36_000_000 } : {};
        const { machine, findings } = check(plan, limits);
        fc.pre(findings.every(({ kind }) => kind === 'unreachable'));
        for (const [acts, ending, luck] of visits) {
          const scene = await stage(machine, { ...limits, answer: coin(luck) });
          for (const each of [...acts, [ending]]) {
            await scene.act(...each);
            expect(findings.filter(({ state }) => scene.matches(state))).to.eql([]);
          }
          await scene.leaveAlone(3_600_000);
          expect(scene.peer.ended).to.equal('fin');
          expect(scene.peer.outcome.ending).to.be.oneOf(['clean', 'linger-timeout']);
          expect(scene.faults.filter(({ code }) => code !== 'ERR_FRAME_TOO_LARGE')).to.eql([]);
        }
      }),
      { numRuns: Math.ceil(RUNS / 3), seed },
    );
  });
});
