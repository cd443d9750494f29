import type { Observable } from 'rxjs';
import { BehaviorSubject, Subject } from '../../base/rxjs.js';
import type { FaultSink } from '../../base/call-safely.js';
import type { FaultSite } from '../../core/connection/connection.js';
import { reportFault } from '../../core/connection/fault-log.js';
import { SafeObservable } from '../../core/engine/safe-observable.js';
import type { ClusterState } from './cluster.js';
import { isNotable, type ClusterEvent } from './cluster-event.js';
import { unpackEvent, type Interest, type PackedEvent } from './event-forwarder.js';
import type { PoolEvent } from '../pool/supervisor.js';
import type { WorkerProcess } from './worker-process.js';

/** Tells a cluster's subscribers and `onError` what happens. */
export class ClusterReporter implements FaultSink {
  readonly #all = new Subject<ClusterEvent>();
  readonly #notable = new Subject<ClusterEvent>();
  readonly #state = new BehaviorSubject<ClusterState>('listening.unavailable');
  readonly events$ = this.#observe(this.#all);
  readonly notableEvents$ = this.#observe(this.#notable);
  readonly state$ = new SafeObservable<ClusterState>((observer) => {
    // A subject that has completed no longer gives its value.
    if (this.state === 'closed') observer.next('closed');
    return this.#state.subscribe(observer);
  }, this);
  interest: Interest = 'none';
  readonly #onError: (error: unknown, site: FaultSite) => unknown;
  readonly #onInterest: (interest: Interest) => void;
  #lastDeath: unknown;

  constructor(
    onError: (error: unknown, site: FaultSite) => unknown,
    onInterest: (interest: Interest) => void,
  ) {
    this.#onError = onError;
    this.#onInterest = onInterest;
  }

  get state(): ClusterState {
    return this.#state.value;
  }

  set state(state: ClusterState) {
    if (state === this.state) return;
    this.#state.next(state);
    if (state === 'closed') for (const subject of [this.#state, this.#all, this.#notable]) subject.complete();
  }

  tell(event: PoolEvent<WorkerProcess>): void {
    const { pid: worker, connections } = event.worker;
    if (event.type === 'worker.died') {
      this.#lastDeath = event.error;
      this.#emit({ ...event, worker, connections });
    } else if (event.type === 'worker.replaced') {
      this.#emit({ ...event, worker, previous: event.previous.pid });
    } else {
      this.#emit({ type: event.type, worker });
    }
  }

  /** A batch from a worker. */
  forward(worker: number, events: readonly PackedEvent[], dropped: number): void {
    for (const event of events) this.#emit({ ...unpackEvent(event), worker });
    if (dropped > 0) this.#emit({ type: 'events.dropped', count: dropped, worker });
  }

  /** A fault of the pool. A death has had an event of its own. */
  error(error: unknown, worker = process.pid): void {
    if (error !== this.#lastDeath) this.#emit({ type: 'error', error, stage: 'serve', worker });
    this.fail(error);
  }

  /** A subscriber's own fault is no event, or a subscriber that always throws would loop. */
  fail(error: unknown): void {
    reportFault(this.#onError, error, { stage: 'serve', connection: undefined });
  }

  #emit(event: ClusterEvent): void {
    this.#all.next(event);
    if (isNotable(event)) this.#notable.next(event);
  }

  #observe(subject: Subject<ClusterEvent>): Observable<ClusterEvent> {
    return new SafeObservable<ClusterEvent>((observer) => {
      const subscription = subject.subscribe(observer);
      subscription.add(() => this.#reviewInterest());
      this.#reviewInterest();
      return subscription;
    }, this);
  }

  #reviewInterest(): void {
    const interest = this.#all.observed ? 'all' : this.#notable.observed ? 'notable' : 'none';
    if (interest !== this.interest) this.#onInterest((this.interest = interest));
  }
}
