import type { StateValue } from 'xstate';
import { clipped, type SharedReading } from '../core/actor-tree/connection-meter.js';
import { stateName } from '../handlers/protocol/delivery-rules.js';
import { UserHistory, type ActorStep, type KnownActor } from './actor-history.js';

/** How many shared actors are kept. Those that have ended make room first. */
const MOST_SHARED = 1_000;

/**
 * The histories of shared actors. An actor stands below the acceptor that started it, but may serve others, and one
 * acceptor may have several of one name, as during a reload.
 */
export class SharedHistories {
  /** Oldest first. */
  readonly all: UserHistory[] = [];
  readonly #byActor = new WeakMap<KnownActor, UserHistory>();

  take(step: ActorStep): UserHistory {
    let trace = this.#byActor.get(step.actor);
    if (!trace) this.#byActor.set(step.actor, (trace = this.#add(new UserHistory(step))));
    trace.step(step);
    return trace;
  }

  /** The actor of which an acceptor, given by its session id, reports this. Another's counts only if it alone fits. */
  find(acceptor: string, reading: SharedReading): UserHistory | undefined {
    const wanted = clipped(reading.name);
    const named = this.all.filter(({ name }) => name === wanted);
    const fitting = named.filter((trace) => fits(trace, reading));
    const isOwn = ({ parentId }: UserHistory): boolean => parentId === acceptor;
    // The viewer may be some steps behind, and then none fits.
    const own = fitting.findLast(isOwn) ?? named.findLast((trace) => isOwn(trace) && trace.live);
    return own ?? (fitting.length === 1 ? fitting[0] : undefined);
  }

  #add(trace: UserHistory): UserHistory {
    const { all } = this;
    const namesakes = all.filter(({ name, parentId }) => name === trace.name && parentId === trace.parentId);
    const [before] = namesakes.filter(({ live }) => !live).sort((a, b) => b.at - a.at);
    // One that was stopped while a namesake runs on was another copy's, and this is not its restart.
    if (before && (before.snapshot.status === 'error' || !namesakes.some(({ live }) => live)))
      trace.succeed(before);
    if (before) all.splice(all.indexOf(before), 1);
    if (all.length === MOST_SHARED)
      all.splice(
        Math.max(
          all.findIndex(({ live }) => !live),
          0,
        ),
        1,
      );
    all.push(trace);
    return trace;
  }
}

function fits({ live, snapshot }: UserHistory, { status, state }: SharedReading): boolean {
  if (status !== 'running') return !live;
  const { value } = snapshot as { value?: StateValue };
  return live && (value && stateName(value)) === state;
}
