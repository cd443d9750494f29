/** How a connection's protocol machine stands. Its handler keeps it up to date. */
export interface ProtocolStatus {
  /** Dotted, as `mail.data`. Parallel regions are joined by commas. */
  readonly state: string;
  /** When it entered that state, by the connection's clock. */
  readonly since: number;
  /** How many things wait for the machine: each event in its mailbox, and the peer's input as one. */
  readonly waiting: number;
}

/** Registered, so that another copy of the package finds it too. */
export const SHOW_PROTOCOL = Symbol.for('lastword.showProtocol');

/** Makes a status that of a `Connection`. Call it again at each change of its state. */
export function showProtocol(connection: object, status: ProtocolStatus): void {
  (connection as { [SHOW_PROTOCOL]?(status: ProtocolStatus): void })[SHOW_PROTOCOL]?.(status);
}
