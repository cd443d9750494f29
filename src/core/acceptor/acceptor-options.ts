import { OptionError } from '../../base/errors.js';
import { checkHandler, strategyOf, type HandlerSource } from '../serving/strategy.js';
import { descriptorBudgetOf } from '../../transport/descriptor-budget.js';
import { callback, fields, limit } from '../../base/option-checks.js';
import { listenChecks, listenSettings, liveChecks, type PortOptions } from './listen-options.js';

/** What to do after a failed accept: go on, let clients wait for some milliseconds, or close. */
export type AcceptErrorAnswer = 'continue' | 'close' | { readonly backOff: number };

/** The options of `listen` and `createAcceptor`. */
export interface AcceptorOptions extends PortOptions {
  /** Runs once for each admitted connection. */
  handler: HandlerSource;
  /** Slots. One is held from admission until lingering. Default: what the descriptor limit allows. */
  maxConnections?: number | undefined;
  /** Called when the listener fails to accept. By default the error is reported, and listening goes on. */
  onAcceptError?: ((error: Error) => AcceptErrorAnswer | undefined) | undefined;
}

/** What `update` can change. A key set to `undefined` goes back to its default. */
export type AcceptorUpdate = Pick<
  AcceptorOptions,
  | 'maxConnections'
  | 'maxConnectionsPerAddress'
  | 'ipv6Prefix'
  | 'maxOutput'
  | 'maxBuffered'
  | 'farewell'
  | 'onFailure'
  | 'queue'
  | 'timeouts'
  | 'refusal'
  | 'admit'
  | 'tls'
  | 'proxyProtocol'
  | 'onError'
  | 'onAcceptError'
>;

const ownChecks = { maxConnections: limit, onAcceptError: callback };
export const acceptorChecks = { ...listenChecks, ...ownChecks, handler: checkHandler };
const checkOptions = fields(acceptorChecks);
const checkUpdate = fields({ ...liveChecks, ...ownChecks });

/** Checks the options, and fills in the defaults. */
export function acceptorSettings(options: AcceptorOptions) {
  checkOptions(options);
  if (!(options as Partial<AcceptorOptions>).handler) {
    throw new OptionError('handler', undefined, 'give a function of the connection');
  }
  const settings = listenSettings(options);
  const { maxConnections = Infinity } = options;
  return {
    ...settings,
    strategy: strategyOf(options.handler),
    maxConnections:
      maxConnections === Infinity ? descriptorBudgetOf(settings.network).serviceLimit : maxConnections,
    onAcceptError: options.onAcceptError,
  };
}

export type AcceptorSettings = ReturnType<typeof acceptorSettings>;

/** Changes `timeouts` and `queue` key by key, and the other options whole. */
export function overlay<T extends Partial<AcceptorOptions>>(options: T, changes: AcceptorUpdate): T {
  const next = { ...options, ...changes };
  if (changes.timeouts) next.timeouts = { ...options.timeouts, ...changes.timeouts };
  if (changes.queue) next.queue = { ...options.queue, ...changes.queue };
  return next;
}

/** The options after an update. */
export function updated(options: AcceptorOptions, changes: AcceptorUpdate): AcceptorOptions {
  checkUpdate(changes);
  const next = overlay(options, changes);
  // A copy, so that the same object with a new certificate in it is read again.
  if (changes.tls) next.tls = { ...changes.tls };
  return next;
}
