import type { Observable, Observer } from 'rxjs';
import type { FaultSink } from '../../base/call-safely.js';
import { SafeObservable } from '../engine/safe-observable.js';

/** How a connection's protocol machine stands. Its handler keeps it up to date. */
export interface ProtocolStatus {
  /** Dotted, as `mail.data`. Parallel regions are joined by commas. */
  readonly state: string;
  /** When it entered that state, by the connection's clock. */
  readonly since: number;
  /** How many things wait for the machine: each event in its mailbox, and the peer's input as one. */
  readonly waiting: number;
}

interface Runner extends FaultSink {
  readonly protocol: ProtocolStatus | undefined;
  afterClose(until: 'finished', task: () => void): void;
}

/** Kept apart, because few connections have any. */
const observersOf = new WeakMap<Runner, Set<Observer<string>>>();

export function announceProtocolState(runner: Runner, state: string): void {
  const observers = observersOf.get(runner);
  if (observers) for (const observer of [...observers]) observer.next(state);
}

/** The machine's state now, then each change. It completes when the handler has finished. */
export function protocolStatesOf(runner: Runner): Observable<string> {
  return new SafeObservable<string>((observer) => {
    const observers = observersOf.get(runner) ?? new Set();
    observersOf.set(runner, observers.add(observer));
    if (runner.protocol) observer.next(runner.protocol.state);
    runner.afterClose('finished', () => observer.complete());
    return () => void observers.delete(observer);
  }, runner);
}
