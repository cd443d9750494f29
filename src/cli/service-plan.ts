import { OptionError } from '../base/errors.js';
import { acceptorSettings, type AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import { hostAndPort } from '../transport/transport.js';
import type { ServiceInstance } from './service-instance.js';
import type { ServiceEntry } from './services-file.js';

/** A service with its module started and its options checked: all that is left is to give it a port. */
export interface ServicePlan {
  readonly entry: ServiceEntry;
  readonly instance: ServiceInstance;
  readonly options: AcceptorOptions;
  /** Such as `127.0.0.1:7000`. */
  readonly address: string;
}

/** Lays the entry's options over those of `init`. It throws for a wrong one. */
export function planOf(entry: ServiceEntry, instance: ServiceInstance): ServicePlan {
  const { overrides, name } = entry;
  const own = { ...instance.options };
  if ((overrides.port ?? overrides.path ?? overrides.fd) !== undefined) {
    own.port = own.path = own.fd = undefined;
    if (overrides.port === undefined) own.host = undefined;
  }
  const options: AcceptorOptions = {
    ...own,
    ...overrides,
    name,
    timeouts: { ...own.timeouts, ...overrides.timeouts },
    queue: { ...own.queue, ...overrides.queue },
  };

  if ((options.port ?? options.path ?? options.fd) === undefined) {
    throw new OptionError('port', undefined, 'give a port with --port, in the services file, or from init');
  }

  const { host = '', port, path, fd } = acceptorSettings(options).bind;
  const address = port === undefined ? (path ?? `fd:${String(fd)}`) : hostAndPort(host, port);
  return { entry, instance, options, address };
}
