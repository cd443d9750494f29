import type { AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import { hasMethod, isObject, rule } from '../base/option-checks.js';

/** What `init` is given: the `args` of the services file, or the strings of `--arg name=value`. */
export type ServiceArgs = Readonly<Record<string, unknown>>;

/** What `init` returns: the options of `listen`. The services file or the command line names the service. */
export type ServiceOptions = Omit<AcceptorOptions, 'name'>;

/** What `lastword serve` runs. Each `init` gets a fresh copy of the module, so its variables are its own. */
export interface ServiceModule {
  /** Runs before the service takes a client. It has 30 seconds. */
  init(args: ServiceArgs): ServiceOptions | PromiseLike<ServiceOptions>;
  /** Runs after an `init` that succeeded, once its last connection has closed. It has 30 seconds. */
  fini?(): void | PromiseLike<void>;
}

export const checkInitResult = rule(
  (value) => isObject(value) && !hasMethod(value, 'address'),
  'return options such as { handler }, and do not call listen',
);
