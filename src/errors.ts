import { inspect } from 'node:util';

/** The base of every error that this library makes. Tell them apart by class or by `code`. */
export class LastwordError<Code extends string = string> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

/** An option or argument is wrong. The message names it, its value and the mend. */
export class OptionError extends LastwordError<'ERR_INVALID_OPTION'> {
  /** The dotted name, such as `timeouts.idle`. */
  readonly option: string;

  constructor(option: string, value: unknown, mend: string, options?: ErrorOptions) {
    const shown = inspect(value, { depth: 0, breakLength: Infinity, maxStringLength: 80, maxArrayLength: 8 });
    super('ERR_INVALID_OPTION', `Invalid ${option} (${shown}): ${mend}.`, options);
    this.option = option;
  }
}

/** A call that the present state does not allow. */
export class StateError extends LastwordError<'ERR_INVALID_STATE'> {
  constructor(message: string) {
    super('ERR_INVALID_STATE', message);
  }
}

/** A connection ended before the peer's FIN, or an outgoing one was never made. */
export class ConnectionError extends LastwordError<
  'ERR_CONNECTION_RESET' | 'ERR_CONNECTION_CLOSED' | 'ERR_CONNECT_TIMEOUT'
> {}

/** The peer sent bytes that a codec cannot accept. Throw it from a codec of your own, too. */
export class FrameError extends LastwordError<
  'ERR_FRAME_TOO_LARGE' | 'ERR_FRAME_TRUNCATED' | 'ERR_FRAME_INVALID'
> {}

/** A one-shot `accept` got no client. The `code` says why. */
export class AcceptError extends LastwordError<
  'ERR_ACCEPT_TIMEOUT' | 'ERR_ACCEPT_CANCELLED' | 'ERR_ACCEPT_ABORTED' | 'ERR_ACCEPT_CLOSED'
> {}

/** The `code` of a system error or of one of ours. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}
