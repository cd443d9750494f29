import type { AnyActorRef, AnyEventObject } from 'xstate';
import type { Chunk } from '../../base/bytes.js';
import type { Clock } from '../../base/clock.js';
import { intern } from '../../core/engine/transition-cache.js';
import type { StrategyHost } from '../../core/serving/strategy.js';
import { Directory, type Recipient } from './peers.js';
import type { SharedActorDefinition } from './shared-actor.js';
import { SharedActorSupervisor, type Sender, type SupervisorHost } from './shared-actor-supervisor.js';

/** What the connections of one handler share: its shared actors, and its directory of peers. */
export class SharedScope implements SupervisorHost {
  readonly clock: Clock;
  readonly directory: Directory;
  inspectedActor: AnyActorRef | undefined;
  report: (error: unknown) => void;
  /** The acceptors that have started it and not yet drained. */
  users = 0;
  readonly #supervisors: ReadonlyMap<string, SharedActorSupervisor>;
  /** The acceptors on which the actors are shown, and the way to hide them again. */
  readonly #shown = new Map<StrategyHost, () => void>();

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
    for (const supervisor of [...this.#supervisors.values()].reverse()) {
      supervisor.send(intern({ type: 'stop' }));
      await supervisor.stopped.promise;
    }
    for (const hide of this.#shown.values()) hide();
  }

  showOn(host: StrategyHost | undefined): void {
    if (!host || this.#shown.has(host) || this.#supervisors.size === 0) return;
    this.inspectedActor ??= host.inspectedActor;
    this.#shown.set(
      host,
      host.show(() => Array.from(this.#supervisors.values(), ({ status }) => status)),
    );
  }

  /** A reference that outlasts restarts, and knows who sends through it. */
  find(systemId: string, sender: Sender): AnyActorRef | undefined {
    const supervisor = this.#supervisors.get(systemId);
    if (!supervisor) return undefined;
    const send = (event: AnyEventObject): void => supervisor.post(event, sender);
    const own: Record<string | symbol, unknown> = { id: systemId, send, _send: send };
    return new Proxy(own, {
      get(_, key) {
        const value: unknown = own[key] ?? Reflect.get(supervisor.actor ?? own, key);
        return typeof value === 'function' ? (value as () => unknown).bind(supervisor.actor) : value;
      },
    }) as unknown as AnyActorRef;
  }

  announce(event: AnyEventObject, from: Recipient): void {
    for (const recipient of [...this.#supervisors.values(), ...this.directory.members.values()])
      if (recipient !== from) recipient.post(event);
  }
}
