import { expect } from 'chai';
import fc from 'fast-check';
import {
  cancel,
  createActor,
  createEmptyActor,
  createMachine,
  enqueueActions,
  raise,
  sendParent,
  sendTo,
  SimulatedClock,
  spawnChild,
  stopChild,
} from 'xstate';
import { ActorSystem } from '#src/handlers/protocol/actor-system.js';

const child = createMachine({
  after: { 25: { actions: sendParent({ type: 'tick' }) } },
  on: { finish: '.done', crash: { actions: () => JSON.parse('{') } },
  initial: 'running',
  states: { running: {}, done: { type: 'final' } },
});

const machine = createMachine({
  initial: 'a',
  states: { a: { after: { 30: 'b' } }, b: { after: { 10: 'a' }, invoke: { id: 'kid', src: child } } },
  on: {
    delay: enqueuing(({ id, ms }) => raise({ type: 'tick' }, { id, delay: ms })),
    cancel: enqueuing(({ id }) => cancel(id ?? 'none')),
    spawn: enqueuing(({ id = 'x', name }) => spawnChild(child, { id, systemId: name })),
    stop: enqueuing(({ id = 'x' }) => stopChild(id)),
    finish: enqueuing(
      ({ name, ms }, { get }) => get(name) && sendTo(get(name), { type: 'finish' }, { delay: ms }),
    ),
    crash: enqueuing(({ name }, { get }) => get(name) && sendTo(get(name), { type: 'crash' })),
    'xstate.error.*': {},
    tick: {},
  },
});

function enqueuing(choose) {
  return {
    actions: enqueueActions(({ enqueue, event, system }) => {
      const action = choose(event, system);
      if (action) enqueue(action);
    }),
  };
}

const steps = fc.array(
  fc.record({
    type: fc.constantFrom('delay', 'cancel', 'spawn', 'stop', 'finish', 'crash', 'wait'),
    id: fc.constantFrom('x', 'y', undefined),
    name: fc.constantFrom('one', 'two'),
    ms: fc.integer({ min: 1, max: 40 }),
  }),
  { maxLength: 25, size: 'max' },
);

/** All that can be seen of a run. `start` makes the root, and calls `observe` from its first event on. */
function traceOf(start, played) {
  const clock = new SimulatedClock();
  const trace = [];
  const actors = [];
  const numberOf = (actor) => actors.indexOf(actor);
  start(clock, ({ type, actorRef, sourceRef, event }) => {
    if (type === '@xstate.actor') actors.push(actorRef);
    if (event?.type === 'xstate.init') actorRef.subscribe({ error: (error) => trace.push(error.message) });
    trace.push([type, numberOf(actorRef), numberOf(sourceRef), event?.type]);
  });
  const [root] = actors;
  const { getAll, inspect } = root.system;
  inspect(({ type, rootId }) => trace.push([type, rootId === root.sessionId]));
  for (const step of [...played, { type: 'xstate.stop' }, { type: 'wait', ms: 100 }]) {
    if (step.type === 'wait') clock.increment(step.ms);
    else root.send(step);
    const timers = Object.values(root.system.getSnapshot()._scheduledEvents);
    trace.push(
      Object.entries(getAll()).map(([name, actor]) => [name, numberOf(actor)]),
      timers.map(({ source, target, event, delay }) => [numberOf(source), numberOf(target), event, delay]),
    );
  }
  return trace;
}

describe("a protocol machine's actor system", () => {
  const owner = (observe) => ({
    observe,
    find: () => undefined,
    fail: expect.fail,
    callObserver: (call) => call(),
  });

  it("has each member of XState's own, and so borrows none but the logger", () => {
    const ours = [new ActorSystem(owner(), new SimulatedClock()), ActorSystem.prototype];
    const names = Object.keys(createEmptyActor().system);
    const borrowed = names.filter((name) => !ours.some((object) => Object.hasOwn(object, name)));
    // Only XState's own system reads `_snapshot`.
    expect(borrowed).to.have.members(['_logger', '_snapshot']);
  });

  it("names, times, cancels and shows actors as XState's own does", () => {
    const ours = (clock, observe) => new ActorSystem(owner(observe), clock).run(machine, 'root', undefined);
    const theirs = (clock, inspect) => createActor(machine, { id: 'root', clock, inspect }).start();
    fc.assert(
      fc.property(steps, (played) => {
        expect(traceOf(ours, played)).to.deep.equal(traceOf(theirs, played));
      }),
      { seed: 15, numRuns: 100 },
    );
  });
});
