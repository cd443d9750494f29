import { inspect } from 'node:util';

/**
 * Makes `instanceof` hold for the same class in another copy of this library, such as that of a release with its own
 * node_modules. The name is given, because a bundler may change the class's own. Users' subclasses are not affected.
 */
export function recogniseAcrossCopies(kind: { readonly prototype: Error }, name: string): void {
  const mark = Symbol.for(`lastword.${name}`);
  Object.defineProperty(kind.prototype, mark, { value: true });
  Object.defineProperty(kind, Symbol.hasInstance, {
    value(this: unknown, value: unknown): boolean {
      if (this !== kind) return Function.prototype[Symbol.hasInstance].call(this, value);
      return typeof value === 'object' && value !== null && mark in value;
    },
  });
}

/** The base of every error that this library makes. Tell them apart by class or by `code`. */
export class LastwordError<Code extends string = string> extends Error {
  readonly code: Code;

  constructor(code: Code, message: string, options?: ErrorOptions) {
    super(message, options);
    this.name = new.target.name;
    this.code = code;
  }
}

const LONGEST_SHOWN = 160;

/** A whole server or application would bury the mend. */
function briefly(value: unknown): string {
  const options = { breakLength: Infinity, maxStringLength: 80, maxArrayLength: 8 };
  const shown = inspect(value, { ...options, depth: 0 });
  return shown.length <= LONGEST_SHOWN ? shown : inspect(value, { ...options, depth: -1 });
}

/** An option or argument is wrong. The message names it, its value and the mend. */
export class OptionError extends LastwordError<'ERR_INVALID_OPTION'> {
  /** The dotted name, such as `timeouts.idle`. */
  readonly option: string;

  constructor(option: string, value: unknown, mend: string, options?: ErrorOptions) {
    super('ERR_INVALID_OPTION', `Invalid ${option} (${briefly(value)}): ${mend}.`, options);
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
> {
  constructor(code: FrameError['code'], message: string, options?: ErrorOptions) {
    if (!/^ERR_\w+$/.test(code))
      throw new OptionError('code', code, "give 'ERR_FRAME_INVALID', then the message");
    super(code, message, options);
  }
}

/** A one-shot `accept` got no client. The `code` says why. */
export class AcceptError extends LastwordError<
  'ERR_ACCEPT_TIMEOUT' | 'ERR_ACCEPT_CANCELLED' | 'ERR_ACCEPT_ABORTED' | 'ERR_ACCEPT_CLOSED'
> {}

const kinds = { LastwordError, OptionError, StateError, ConnectionError, FrameError, AcceptError };
for (const [name, kind] of Object.entries(kinds)) recogniseAcrossCopies(kind, name);

/** The `code` of a system error or of one of ours. */
export function codeOf(error: unknown): unknown {
  return error instanceof Error && 'code' in error ? error.code : undefined;
}
