/** Finds where a machine that is left alone, after the peer's FIN or in a drain, does not close its connection. */
import type { AnyStateNode } from 'xstate';
import { deliveryOf } from '../../handlers/protocol/delivery-rules.js';
import * as advice from './advice.js';
import { stateAtFault } from './state-at-fault.js';
import { finding, type Finding } from './finding.js';
import { sinksOf, strandedAmong } from './liveness.js';
import { comesByItself, isClosing, machineKey, type Place, type Step } from './model-state.js';
import type { Survey } from './explore-machine.js';
import { closesInTime, timeAlong } from './timing.js';
import type { ShortestTraces, Witness } from './shortest-traces.js';

/** The milliseconds that a connection has to close, after the peer's FIN and in a drain. */
export interface Limits {
  readonly halfClosed: number;
  readonly drainTimeout: number;
}

/** Situations among which a machine stays, and the state to name for that. */
interface Trap {
  readonly kind: 'dead-end' | 'timer-loop' | 'ignores-fin' | 'cuts-drain';
  readonly node: AnyStateNode;
  readonly places: Place[];
}

const closes = ({ state }: Place): boolean => isClosing(state);

/** Whether the machine listens for nothing here. A `shutdown` at the top, which is there for all states, is no sign. */
function isDeaf(place: Place): boolean {
  const { nodes, value } = place.state.at;
  const [root, ...below] = nodes as [AnyStateNode, ...AnyStateNode[]];
  return (
    !place.edges.some(({ move: { subject } }) => typeof subject === 'object' && subject.reads) &&
    ['message', 'peer.fin'].every((type) => deliveryOf(root, value, type) !== 'takes') &&
    !below.some(({ transitions }) => transitions.has('peer.fin') || transitions.has('shutdown'))
  );
}

export class Hangs {
  /** Where the connection is to close, and timers and invoked actors never bring that about. */
  readonly #stuck: ReadonlySet<Place>;
  /** Those of them where no event of another actor would help. */
  readonly #hopeless: ReadonlySet<Place>;
  /** The stuck ones, and where they bring it about too late. */
  readonly doomed: ReadonlySet<Place>;
  /** Where the peer has sent FIN or the acceptor drains. */
  readonly ending: readonly Place[];
  readonly #ways: ShortestTraces;
  readonly #limits: Limits;
  readonly #places: readonly Place[];

  constructor({ places }: Survey, ways: ShortestTraces, limits: Limits) {
    this.#places = places;
    this.#ways = ways;
    this.#limits = limits;
    this.ending = places.filter((at) => closes(at) || at.state.fin !== 'none' || at.state.drain !== 'none');
    this.#stuck = new Set(strandedAmong(this.ending, closes, comesByItself));
    const withHelp = (step: Step): boolean => comesByItself(step) || step.cause === 'event';
    this.#hopeless = new Set(strandedAmong(this.ending, closes, withHelp));
    const needTime = strandedAmong(this.ending, closes, (step) => comesByItself(step) && !step.fires);
    this.doomed = new Set(needTime.filter((place) => this.#stuck.has(place) || this.#isLate(place)));
  }

  findings(): Finding[] {
    const traps = new Map<string, Trap>();
    for (const sink of sinksOf([...this.doomed], comesByItself)) {
      const trap = this.#trapOf(sink);
      const key = `${trap.kind} ${trap.node.order}`;
      const known = traps.get(key);
      if (known) for (const place of sink) known.places.push(place);
      else traps.set(key, trap);
    }
    // A fault is named once, though it also makes every later drain cut.
    const has = (kind: Trap['kind'], { order }: AnyStateNode): boolean => traps.has(`${kind} ${order}`);
    return [...traps.values()].flatMap(({ kind, node, places }) => {
      if (kind === 'dead-end' || kind === 'timer-loop') return [this.#standstill({ kind, node, places })];
      if (has('dead-end', node) || has('timer-loop', node)) return [];
      const isRepeat = kind === 'cuts-drain' && has('ignores-fin', node);
      const fresh = isRepeat ? places.filter(({ state }) => state.fin === 'none') : places;
      return fresh.length > 0 ? [this.#ignored({ kind, node, places: fresh })] : [];
    });
  }

  #isLate(place: Place): boolean {
    const { halfClosed, drainTimeout } = this.#limits;
    const isFin = place.state.drain === 'none';
    const { remaining } = timeAlong(this.#ways.to(place));
    return !closesInTime(place, remaining, {
      ms: isFin ? halfClosed : drainTimeout,
      renewedByProgress: isFin,
    });
  }

  /** What other actors could send to let the connection close. */
  #rescuesOf(place: Place): string[] {
    const events = place.edges.filter(({ move, to }) => move.cause === 'event' && !this.#hopeless.has(to));
    const atOnce = events.filter(({ to }) => !this.doomed.has(to));
    const helpful = atOnce.length > 0 || !this.#stuck.has(place) ? atOnce : events;
    return [
      ...new Set(helpful.flatMap(({ move: { subject } }) => (typeof subject === 'string' ? subject : []))),
    ];
  }

  #trapOf(places: Place[]): Trap {
    const first = this.#ways.nearest(places);
    const isFin = first.state.drain === 'none';
    const positions = [first, ...places].map(({ state }) => state.at);
    const node = stateAtFault(positions, isFin ? 'peer.fin' : 'shutdown');
    if (!places.every((place) => this.#hopeless.has(place) && isDeaf(place)))
      return { kind: isFin ? 'ignores-fin' : 'cuts-drain', node, places };
    const goesRound = positions.some(({ nodes }) => !nodes.includes(node)) || node.after.length > 0;
    const ticks = places.some(({ edges }) => edges.some(({ move }) => move.fires));
    const alone = first.state.at.nodes.every(({ type }) => type !== 'parallel');
    return { kind: ticks && (goesRound || alone) ? 'timer-loop' : 'dead-end', node, places };
  }

  /** Its trace needs no FIN or drain, unless only these lead there. */
  #standstill({ kind, node, places }: Trap): Finding {
    const keys = new Set(places.map(({ state }) => machineKey(state)));
    const alike = this.#places.filter((place) => !closes(place) && keys.has(machineKey(place.state)));
    const states = [...new Set(places.map(({ state }) => state.at.name))].sort();
    const words = kind === 'dead-end' ? advice.deadEnd(node) : advice.timerLoop(states);
    return finding(kind, node, words, this.#ways.witness(alike));
  }

  #ignored({ kind, node, places }: Trap): Finding {
    const { place, trace, dependsOn }: Witness = this.#ways.witness(places);
    const isFin = kind === 'ignores-fin';
    const allowed = isFin ? this.#limits.halfClosed : this.#limits.drainTimeout;
    const limit = this.#stuck.has(place) ? undefined : allowed;
    const words = (isFin ? advice.ignoresFin : advice.cutsDrain)(node, place.state, limit);
    const missing = this.#rescuesOf(place).map((event) => `${event} does not come`);
    return finding(kind, node, words, { trace, dependsOn: [...dependsOn, ...missing] });
  }
}
