import type { AnyActorRef, AnyEventObject } from 'xstate';
import type { Chunk } from '../../base/bytes.js';
import type { Clock } from '../../base/clock.js';
import { intern } from '../../core/engine/transition-cache.js';
import type { SharedActorStatus, StrategyHost } from '../../core/serving/strategy.js';
import { Directory, type Recipient } from './peers.js';
import type { SharedActorDefinition } from './shared-actor.js';
import { SharedActorSupervisor, type SupervisorHost } from './shared-actor-supervisor.js';
import type { Sender } from './shared-reference.js';

/** It is emptied at the stop, so that an acceptor which outlives the actors does not keep them. */
interface Shown {
  statuses?: (() => SharedActorStatus[]) | undefined;
}

function show(host: StrategyHost, shown: Shown): void {
  const hide = host.show(() => {
    if (!shown.statuses) hide();
    return shown.statuses?.() ?? [];
  });
}

/** What the connections of one handler share: its shared actors, and its directory of peers. */
export class SharedScope implements SupervisorHost {
  readonly clock: Clock;
  readonly directory: Directory;
  inspectedActor: AnyActorRef | undefined;
  report: (error: unknown) => void;
  readonly #supervisors: ReadonlyMap<string, SharedActorSupervisor>;
  readonly #shown: Shown = { statuses: () => Array.from(this.#supervisors.values(), ({ status }) => status) };
  /** Weak, because clients come and go while the actors run. */
  readonly #shownOn = new WeakSet<StrategyHost>();

  constructor(
    shared: readonly SharedActorDefinition[],
    encode: (message: unknown) => Chunk,
    clock: Clock,
    report: (error: unknown) => void,
  ) {
    this.clock = clock;
    this.directory = new Directory(encode);
    this.report = report;
    this.#supervisors = new Map(shared.map((one) => [one.systemId, new SharedActorSupervisor(one, this)]));
  }

  /** Throws what an actor throws as it starts, and then leaves none running. */
  start(): void {
    const { report } = this;
    const errors: unknown[] = [];
    this.report = (error) => errors.push(error);
    for (const supervisor of this.#supervisors.values()) supervisor.send(intern({ type: 'start' }));
    if (errors.length === 0) {
      this.report = report;
      return;
    }
    void this.stop();
    throw errors[0];
  }

  /** Last first, so that an actor can still send to those listed before it. */
  async stop(): Promise<void> {
    // A machine that a drain has given up on would take more input, which no actor can save.
    for (const member of this.directory.members.values()) member.cut();
    for (const supervisor of [...this.#supervisors.values()].reverse()) await supervisor.stop();
    this.#shown.statuses = undefined;
  }

  showOn(host: StrategyHost | undefined): void {
    if (!host || this.#shownOn.has(host) || this.#supervisors.size === 0) return;
    this.inspectedActor ??= host.inspectedActor;
    this.#shownOn.add(host);
    show(host, this.#shown);
  }

  /** A reference that outlasts restarts, and knows who sends through it. */
  find(systemId: string, sender: Sender): AnyActorRef | undefined {
    return this.#supervisors.get(systemId)?.references.for(sender);
  }

  announce(event: AnyEventObject, from: Recipient): void {
    for (const recipient of [...this.#supervisors.values(), ...this.directory.members.values()])
      if (recipient !== from) recipient.post(event);
  }
}
