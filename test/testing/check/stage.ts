// Runs a machine in the real runtime, with its invoked actors, guards and own events in the test's hands.
import { fromMachine, lines, setupProtocol } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { fromPromise } from 'xstate';

export const say = (params) => ({ type: 'write', params });

const mustNotRun = () => {
  throw new Error("The machine's own code was run.");
};

/** Its actors are `work` and `other`, and its guards `a` and `b`. None may run until a stage provides them. */
export function machineOf(config, implementations = {}) {
  return setupProtocol(lines({ maxLength: 20 }), {
    ...implementations,
    actors: { work: fromPromise(mustNotRun), other: fromPromise(mustNotRun), ...implementations.actors },
    guards: { a: mustNotRun, b: mustNotRun, ...implementations.guards },
  }).createMachine({ id: 'm', ...config });
}

class WatchedClock extends VirtualClock {
  deadlines = [];

  setTimeout(task, ms) {
    this.deadlines.push(this.now() + ms);
    return super.setTimeout(task, ms);
  }

  toNextDeadline() {
    const next = Math.min(...this.deadlines.filter((at) => at > this.now()));
    return this.advance(next - this.now());
  }
}

/** More finishing actors than this are a loop, which must let time pass. */
const MOST_AT_ONCE = 100;

export async function stage(
  machine,
  { answer = () => true, drainTimeout = 10_000, halfClosed = 60_000 } = {},
) {
  const clock = new WatchedClock();
  const running = new Set();
  const faults = [];
  const fired = [];
  let root;
  // Like a real guard, each keeps its answer through one step of the machine.
  let answers = {};
  let finishes = () => false;
  let finished = 0;
  const finish = (actor) => clock.setTimeout(actor.resolve, ++finished > MOST_AT_ONCE ? 5000 : 0);
  const held = (name) =>
    fromPromise(
      ({ signal }) =>
        new Promise((resolve, reject) => {
          const actor = { name, resolve, reject };
          running.add(actor);
          signal.addEventListener('abort', () => running.delete(actor));
          if (finishes(name)) finish(actor);
        }),
    );
  const watch = ({ self }) => {
    root = self;
    self.system.inspect(({ type, event }) => {
      if (type === '@xstate.event') fired.push(event.type);
      if (type === '@xstate.snapshot') answers = {};
    });
  };
  const provided = machine.provide({
    actors: { work: held('work'), other: held('other') },
    guards: { a: () => (answers.a ??= answer()), b: () => (answers.b ??= answer()) },
  });
  const config = { ...provided.config, entry: [watch, provided.config.entry ?? []].flat() };
  const server = await simulate({
    handler: fromMachine(new provided.constructor(config, provided.implementations)),
    timeouts: { halfClosed },
    onError: (error) => faults.push(error),
    clock,
  });
  const peer = server.dial();
  await server.advance();

  const end = (name, how) => {
    for (const actor of [...running].filter((each) => each.name === name).slice(0, 1)) {
      running.delete(actor);
      actor[how](new Error(`${name} failed`));
    }
  };
  const acts = {
    message: () => peer.write('hello\n'),
    badFrame: () => peer.write(`${'x'.repeat(30)}\n`),
    fin: () => peer.end(),
    drain: () => void server.acceptor.close({ timeout: drainTimeout }),
    finish: (name) => end(name, 'resolve'),
    fail: (name) => end(name, 'reject'),
    send: (type) => root.getSnapshot().status === 'active' && root.send({ type }),
    wait: (ms) => server.advance(ms),
    async fire(type) {
      fired.length = 0;
      while (!fired.includes(type) && !peer.outcome) await clock.toNextDeadline();
    },
  };
  return {
    peer,
    faults,
    matches: (state) => state === machine.id || root.getSnapshot().matches(state),
    async act(what, argument) {
      await acts[what](argument);
      await server.advance();
    },
    /** From now on invoked actors finish at once, but for one that hangs. */
    async leaveAlone(ms, hangs) {
      finishes = (name) => name !== hangs;
      for (const actor of running) if (finishes(actor.name)) finish(actor);
      for (let left = ms; left > 0 && !peer.outcome; left -= 10_000) await server.advance(10_000);
    },
  };
}

const STEPS = [
  [/^the peer sends a message/, 'message'],
  [/^the peer sends a bad frame/, 'badFrame'],
  [/ meets a bad frame/, 'badFrame'],
  [/^the peer sends FIN/, 'fin'],
  [/^the acceptor begins to drain/, 'drain'],
  [/^(\w+) finishes/, 'finish'],
  [/^(\w+) fails/, 'fail'],
  [/^the event (\w+) comes/, 'send'],
  [/^the timer of the event (\w+) fires/, 'fire'],
];

/** Does what a trace says, as a person who reads it would. */
export async function follow(scene, trace) {
  for (const step of trace) {
    if (/^the connection opens|never finishes$| meets the end of the input/.test(step)) continue;
    const timer = /^the timer after (\w+) of ([\w.]+) fires/.exec(step);
    const [pattern, what] = STEPS.find(([each]) => each.test(step)) ?? [];
    if (timer) await scene.act('fire', `xstate.after.${timer[1]}.${timer[2] === 'm' ? '' : 'm.'}${timer[2]}`);
    else await scene.act(what, pattern.exec(step)[1]);
  }
}

/** Plays a finding, and tells what became of the connection. */
export async function playFinding(machine, { kind, trace }, options = {}) {
  // The way to these may lead past a limit that another finding is about.
  const isTimeless = kind !== 'ignores-fin' && kind !== 'cuts-drain';
  const limits = isTimeless ? { drainTimeout: 3_600_000, halfClosed: 3_600_000 } : {};
  const scene = await stage(machine, { ...limits, ...options });
  await follow(scene, trace);
  if (kind === 'unhandled-failure')
    return scene.faults.some(({ message }) => /failed/.test(message)) ? 'fails' : 'lives';
  if (kind === 'dead-end' || kind === 'timer-loop') {
    await scene.act('message');
    await scene.act('fin');
  }
  await scene.leaveAlone(400_000, /^(\w+) never finishes$/.exec(trace.at(-1))?.[1]);
  const cause = scene.peer.outcome?.cause;
  if (cause === undefined) return scene.peer.ended === 'fin' ? 'closes' : 'hangs';
  return { 'half-closed-timeout': 'hangs', shutdown: 'is cut' }[cause] ?? 'closes';
}
