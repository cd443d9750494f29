import type { AnyEventObject, Snapshot, StateValue, StateValueMap } from 'xstate';
import { dotted, eventName } from '../core/engine/transition-cache.js';
import { clipped, type Detail } from '../core/actor-tree/connection-meter.js';
import type { SnapshotEvent } from '../core/actor-tree/inspection-filter.js';
import { chartOf, type MachineChart } from './machine-chart.js';
import type { TimelineEntry } from './page-data.js';
import { activePaths, innermost } from './state-paths.js';
import { memoize } from '../base/memoize.js';

/** A timeline keeps this many steps from its start, and the rest from its end. */
const FIRST_STEPS = 16;
const MOST_STEPS = 64;
/** How many failures of a shared actor are kept, however many steps came between. */
const MOST_FAILURES = 8;

/** Joins the states of parallel regions. No path holds a control character. */
const REGIONS = '\n';

/** Connections share their state values, and so share these strings. */
const dottedOnce = memoize((value: StateValueMap) => dotted(value));

/** What is read of an actor beyond XState's `ActorRefLike`. */
export interface KnownActor {
  readonly id: string;
  readonly sessionId: string;
  readonly _parent?: KnownActor | undefined;
  readonly logic: { readonly config: object | undefined };
}

/** One snapshot of an actor, as the viewer is told of it. */
export type ActorStep = SnapshotEvent & Detail & { readonly actor: KnownActor };

/** What the viewer remembers of one actor. It holds no reference to the actor. */
export class ActorHistory {
  readonly name: string;
  readonly sessionId: string;
  readonly parentId: string | undefined;
  readonly rootId: string;
  readonly definition: object | undefined;
  readonly timeline: TimelineEntry[] = [];
  readonly since: number;
  /** The time, event, snapshot and dotted state of the latest step. */
  at: number;
  event: AnyEventObject;
  snapshot: Snapshot<unknown>;
  state = '';

  constructor({ actor, rootId, at, event, snapshot }: ActorStep, definition: object | undefined) {
    // A peer may have chosen the id, and in plain JavaScript it may be a number.
    const id: unknown = actor.id;
    this.name = clipped(String(id));
    this.sessionId = actor.sessionId;
    this.parentId = actor._parent?.sessionId;
    this.rootId = rootId;
    this.definition = definition;
    this.since = this.at = at;
    this.event = event;
    this.snapshot = snapshot;
  }

  get live(): boolean {
    return this.snapshot.status === 'active';
  }

  step({ event, snapshot, at, actions, connection }: ActorStep): void {
    const { value } = snapshot as { value?: StateValue };
    const failed = snapshot.status === 'error';
    const to = value === undefined || failed ? snapshot.status : this.enter(value, at);
    const why: unknown = event['reason'] ?? event['cause'];
    this.record({
      at,
      event: eventName(event),
      why: typeof why === 'string' && why !== event.type ? why : undefined,
      from: this.state || undefined,
      to,
      actions,
      bytesRead: connection?.reading.bytesRead,
      skipped: 0,
      times: 1,
    });
    this.at = at;
    this.event = event;
    this.snapshot = snapshot;
    this.state = to;
  }

  protected record(entry: TimelineEntry): void {
    if (this.timeline.push(entry) <= MOST_STEPS) return;
    const [dropped] = this.timeline.splice(FIRST_STEPS, 1);
    const next = this.timeline[FIRST_STEPS];
    if (next && dropped) next.skipped = dropped.skipped + dropped.times;
  }

  /** Takes note of a step's state, and returns its name. */
  protected enter(value: StateValue, _at: number): string {
    return typeof value === 'string' ? value : dottedOnce(value);
  }
}

/** The history of one of the user's actors. It also knows for how long each state has been active. */
export class UserHistory extends ActorHistory {
  /** Only a machine has one. */
  readonly chart: MachineChart | undefined;
  /** When each active state was entered, by its path. An actor that has ended keeps its last states. */
  entered: ReadonlyMap<string, number> = new Map();
  /** The innermost active states, and when they last changed. */
  states: readonly string[] = [];
  changedAt: number;
  /** When it failed, and those that it replaced, the last first. */
  failures: readonly number[] = [];

  constructor(first: ActorStep) {
    super(first, first.actor.logic.config);
    this.chart = first.machine && chartOf(first.machine);
    this.changedAt = first.at;
  }

  /** A restart is a new actor. Its timeline goes on from that of the one before. */
  succeed(before: UserHistory): void {
    this.timeline.push(...before.timeline.splice(0));
    this.failures = before.failures;
  }

  override step(step: ActorStep): void {
    const isNews = this.state === '' || this.live;
    if (isNews && step.snapshot.status === 'error')
      this.failures = [step.at, ...this.failures].slice(0, MOST_FAILURES);
    super.step(step);
  }

  /** A run of messages in one state would push all else out of the timeline. */
  protected override record(entry: TimelineEntry): void {
    const { event, from, to } = entry;
    const last = this.timeline.at(-1);
    if (from === to && last?.from === to && last.to === to && last.event === event) last.times++;
    else super.record(entry);
  }

  protected override enter(value: StateValue, at: number): string {
    const paths = activePaths(value);
    const { entered } = this;
    if (paths.length === entered.size && paths.every((path) => entered.has(path))) return this.state;
    this.entered = new Map(paths.map((path) => [path, entered.get(path) ?? at]));
    this.states = innermost(paths);
    this.changedAt = at;
    return this.states.join(REGIONS);
  }
}
