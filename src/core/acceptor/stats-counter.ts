import type { Ending, RefusalReason } from '../../../machines/connection.js';
import type { ConnectionState } from '../connection/connection.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';

type OpenState = Exclude<ConnectionState, 'closed'>;

/** An acceptor's counts. Bytes include those of connections still open. */
export interface Stats {
  /** Sockets taken from the listener. */
  readonly accepted: number;
  /** Connections that got a slot. */
  readonly activated: number;
  /** Slots held now. */
  readonly slotsUsed: number;
  /** Connections open now. */
  readonly open: number;
  /** Connections open now, by state. */
  readonly states: Readonly<Record<OpenState, number>>;
  /** Connections open now, by the state of their protocol machine. */
  readonly protocolStates: Readonly<Record<string, number>>;
  readonly refused: Readonly<Record<RefusalReason, number>>;
  /** Closed connections, by ending. */
  readonly endings: Readonly<Record<Ending, number>>;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly bytesDiscarded: number;
  readonly bytesUnsent: number;
  /** Output held now, not yet with the kernel. */
  readonly bytesQueued: number;
  /** Input and output held now. `maxBuffered` bounds it. */
  readonly bytesBuffered: number;
  /** The limits in force, in bytes. */
  readonly maxOutput: number;
  readonly maxBuffered: number;
  /** Handlers at work now whose socket has closed. */
  readonly working: number;
}

/** What the counter cannot count by itself. */
type Gauges = Pick<Stats, 'slotsUsed' | 'bytesBuffered' | 'maxOutput' | 'maxBuffered' | 'working'>;

const NO_STATES: Stats['states'] = {
  'accepting.handshaking.dialing': 0,
  'accepting.handshaking.proxyHeader': 0,
  'accepting.handshaking.tls': 0,
  'accepting.handshaking.admission': 0,
  'accepting.waiting': 0,
  'accepting.refusing': 0,
  'active.open': 0,
  'active.securing': 0,
  'active.peerClosed': 0,
  'active.writeClosed': 0,
  'draining.flushing': 0,
  'draining.lingering': 0,
};

/** Counts what is over. What is still open is counted only when someone asks. */
export class StatsCounter {
  accepted = 0;
  activated = 0;
  readonly refused: Record<RefusalReason, number> = {
    full: 0,
    suspended: 0,
    'queue-timeout': 0,
    denied: 0,
    'address-limit': 0,
    descriptors: 0,
    shutdown: 0,
  };
  readonly #endings: Record<Ending, number> = {
    clean: 0,
    'linger-timeout': 0,
    'write-timeout': 0,
    reset: 0,
    aborted: 0,
  };
  readonly #bytes = { bytesRead: 0, bytesWritten: 0, bytesDiscarded: 0, bytesUnsent: 0 };

  closed(runner: ConnectionRunner): void {
    const { ending } = runner.context;
    if (ending) this.#endings[ending]++;
    addBytes(this.#bytes, runner);
    this.#bytes.bytesUnsent += runner.outbox.queued;
  }

  /** A closed connection's count has changed. */
  discarded(bytes: number): void {
    this.#bytes.bytesDiscarded += bytes;
  }

  stats(open: readonly ConnectionRunner[], gauges: Gauges): Stats {
    const states = { ...NO_STATES };
    const byProtocol = new Map<string, number>();
    const bytes = { ...this.#bytes, bytesQueued: 0 };
    for (const runner of open) {
      states[runner.current.state as OpenState]++;
      const { protocol } = runner;
      if (protocol) byProtocol.set(protocol.state, (byProtocol.get(protocol.state) ?? 0) + 1);
      addBytes(bytes, runner);
      bytes.bytesQueued += runner.connection.bytesQueued;
    }
    const { accepted, activated } = this;
    const past = { refused: { ...this.refused }, endings: { ...this.#endings } };
    return {
      accepted,
      activated,
      open: open.length,
      states,
      protocolStates: Object.fromEntries(byProtocol),
      ...past,
      ...bytes,
      ...gauges,
    };
  }
}

function addBytes(
  sums: Record<'bytesRead' | 'bytesWritten' | 'bytesDiscarded', number>,
  runner: ConnectionRunner,
): void {
  sums.bytesRead += runner.inbox.received;
  sums.bytesWritten += runner.outbox.written;
  sums.bytesDiscarded += runner.bytesDiscarded;
}
