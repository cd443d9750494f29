/** Reads the timers of running protocol machines. This file alone knows where XState keeps them. */
import type { AnyActorRef, AnyMachineSnapshot, AnyStateMachine } from 'xstate';
import type { Connection } from '../core/connection/connection.js';
import { channelOf } from '../core/connection/handler-channel.js';
import type { ProtocolSession } from '../handlers/protocol/protocol-session.js';
import { delayOf, isMachine } from './check/definition.js';
import { endlessStates } from './check/endless-states.js';
import type { MachineTimers } from './watchdog.js';

const scheduledIn = ({ system }: AnyActorRef) => Object.values(system.getSnapshot()._scheduledEvents);

function machineOf(actor: AnyActorRef): AnyStateMachine | undefined {
  const { machine } = actor.getSnapshot() as Partial<AnyMachineSnapshot>;
  return isMachine(machine) ? machine : undefined;
}

/** The protocol machines of one simulation. */
export class RunningMachines implements MachineTimers {
  readonly #actors = new Map<Connection, AnyActorRef>();
  readonly #isReadBy: (connection: Connection) => boolean;

  /** `isReadBy` tells whether a connection's peer will go on reading all that is written. */
  constructor(isReadBy: (connection: Connection) => boolean) {
    this.#isReadBy = isReadBy;
  }

  /** Call it before the handler runs. */
  watch(connection: Connection): void {
    const channel = channelOf(connection);
    connection.protocolState$.subscribe({
      next: () => {
        // A machine in a thread has no actor here.
        const { actor } = channel.protocol as Partial<ProtocolSession>;
        if (actor) this.#actors.set(connection, actor);
      },
      complete: () => this.#actors.delete(connection),
    });
  }

  describe(ms: number): string[] {
    return [...this.#actors].flatMap(([connection, root]) =>
      scheduledIn(root)
        .filter(({ delay }) => delay === ms)
        .map(({ source, event: { type } }) => {
          const machine = machineOf(source);
          const name = (machine && delayOf(machine, type)) ?? `of the event ${type}`;
          const owner = source === root ? '' : ` of the child ${source.id}`;
          return `the timer ${name}${owner} (${ms} ms), in the protocol state ${connection.protocolState ?? ''}`;
        }),
    );
  }

  countEndless(): number {
    let count = 0;
    for (const [connection, root] of this.#actors)
      if (this.#isEndless(connection, root))
        count += scheduledIn(root).filter(({ source }) => source === root).length;
    return count;
  }

  #isEndless(connection: Connection, root: AnyActorRef): boolean {
    const { status, settings, output, clock } = channelOf(connection);
    const { idle, read, frame, halfClosed } = settings.delays;
    const machine = machineOf(root);
    if (!machine || status.shutdown || status.ending !== null || !this.#isReadBy(connection)) return false;
    // A loop that has written in its last few rounds keeps putting `idle` and `halfClosed` off, but no other timeout.
    const longest = Math.max(0, ...scheduledIn(root).map(({ delay }) => delay));
    const writes = output.total > 0 && clock.now() - output.progressAt <= 4 * longest;
    const limits = [read, frame, ...(writes ? [] : [idle, status.peerFin ? halfClosed : Infinity])];
    if (limits.some((limit) => limit !== Infinity)) return false;
    return endlessStates(machine, status.peerFin).has(connection.protocolState ?? '');
  }
}
