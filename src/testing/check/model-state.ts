import type { Answer } from './guard-answers.js';
import type { Invocation, Timer } from './definition.js';
import type { Vertex } from './graph.js';
import type { Position, Reaction } from './stubbed-machine.js';

export interface ArmedTimer extends Timer {
  /** The timers that are sure to fire first: they were started no later, and are no longer. */
  readonly behind: readonly string[];
}

/** A machine and its connection, at rest. */
export interface Situation {
  readonly at: Position;
  readonly timers: readonly ArmedTimer[];
  /** The ids of the invoked actors that have not ended. */
  readonly running: readonly string[];
  /** One message that waits stands for any number. No input follows a bad frame. */
  readonly input: 'none' | 'waiting' | 'broken';
  /** FIN is `due` once the machine has read up to it. */
  readonly fin: 'none' | 'sent' | 'due' | 'taken';
  readonly drain: 'none' | 'due' | 'taken';
  /** The delivery rules have closed the connection. */
  readonly closed: boolean;
  /** An action seems to have closed the connection by itself. */
  readonly hungUp: boolean;
}

/** Who makes a step happen. `prompt` is an own event that the machine seems to have raised in code. */
export type Cause = 'peer' | 'drain' | 'timer' | 'done' | 'failure' | 'event' | 'prompt';

export interface Step {
  /** As a line of a trace. */
  readonly label: string;
  readonly to: Situation;
  /** The timer that fired, if that is what happened. */
  readonly fires?: string | undefined;
  readonly cause: Cause;
  /** The own event or the invoked actor that the step is about. */
  readonly subject: string | Invocation | undefined;
  /** Empty if the step happens whatever the guards say. */
  readonly answers: readonly Answer[];
  readonly postpones: readonly string[];
  /** Whether the machine wrote, or took a message. */
  readonly progressed: boolean;
}

export type Place = Vertex<Situation, Step>;

/** A situation part of the way through a step, with what has happened so far. */
export interface Progress extends Pick<Step, 'answers' | 'postpones' | 'progressed'> {
  readonly now: Situation;
}

export const isOver = ({ at, closed }: Situation): boolean => closed || at.status !== 'active';

/** Whether the connection is sure to close with no more help from its machine. */
export const isClosing = (situation: Situation): boolean => isOver(situation) || situation.hungUp;

/** Whether a step needs nothing from the peer or another actor, and no failure. */
export const comesByItself = ({ cause }: Step): boolean =>
  cause === 'timer' || cause === 'done' || cause === 'prompt';

/** The same for situations that differ only in what the peer and the acceptor have done. */
export function machineKey({ at, timers, running, hungUp }: Situation): string {
  const armed = timers.map(({ id, ms, behind }) => `${id}=${ms}<${behind.join()}`);
  return `${at.id}|${armed.join(' ')}|${running.join()}|${hungUp}`;
}

export function keyOf(situation: Situation): string {
  const { at, input, fin, drain } = situation;
  return isOver(situation) ? `${at.id}` : `${machineKey(situation)}|${input} ${fin} ${drain}`;
}

export function disarm(timers: readonly ArmedTimer[], id: string): ArmedTimer[] {
  return timers
    .filter((timer) => timer.id !== id)
    .map((timer) => ({ ...timer, behind: timer.behind.filter((other) => other !== id) }));
}

/** `fresh` names the timers that were started at this same instant. */
function arm(timers: readonly ArmedTimer[], timer: Timer, fresh: readonly string[]): ArmedTimer[] {
  // Nothing is known of the order of a computed delay, and every comparison with NaN is false.
  const length = ({ ms }: Timer): number => ms ?? NaN;
  const behind = timers.filter((other) => length(other) <= length(timer)).map(({ id }) => id);
  const others = timers.map((other) =>
    fresh.includes(other.id) && length(other) > length(timer)
      ? { ...other, behind: [...other.behind, timer.id].sort() }
      : other,
  );
  return [...others, { ...timer, behind: behind.sort() }].sort((a, b) => (a.id < b.id ? -1 : 1));
}

export function apply(progress: Progress, { to, effects, answers }: Reaction): Progress {
  let { timers, running, hungUp } = progress.now;
  let { postpones, progressed } = progress;
  for (const effect of effects) {
    if (effect.kind === 'cancel') timers = disarm(timers, effect.id);
    else if (effect.kind === 'start') running = [...new Set([...running, effect.id])].sort();
    else if (effect.kind === 'stop') running = running.filter((id) => id !== effect.id);
    else if (effect.kind === 'write') progressed = true;
    else if (effect.kind === 'close') hungUp = true;
    else if (effect.kind === 'arm' && !timers.some(({ id }) => id === effect.timer.id)) {
      timers = arm(timers, effect.timer, postpones);
      postpones = [...postpones, effect.timer.id];
    }
  }
  return {
    now: { ...progress.now, at: to, timers, running, hungUp },
    answers: [...progress.answers, ...answers],
    postpones,
    progressed,
  };
}
