import { OptionError } from '../base/errors.js';
import { acceptorSettings, overlay, type AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import { hostAndPort } from '../transport/transport.js';
import { hasAddress, type ListenerOptions } from '../workers/processes/port-options.js';
import type { ServiceOptions } from '../workers/service-module-types.js';
import type { ServiceInstance } from './service-instance.js';
import type { ServiceEntry } from './services-file.js';

/** A service with its options checked. */
interface Plan {
  readonly entry: ServiceEntry;
  readonly options: AcceptorOptions;
  /** Such as `127.0.0.1:7000`. */
  readonly address: string;
}

/** Its module has started in this process: all that is left is to give it a port. */
export interface LocalPlan extends Plan {
  readonly instance: ServiceInstance;
}

/** Its workers are yet to start, and `options` has of their `init` the address at most. */
export interface WorkersPlan extends Plan {
  readonly instance?: undefined;
  /** The real path, so that a worker that is replaced runs this release, wherever a symbolic link leads by then. */
  readonly module: string;
}

export type ServicePlan = LocalPlan | WorkersPlan;

/** Lays the entry's options over those of `init`. It throws for a wrong one. */
function checkedPlan(entry: ServiceEntry, fromInit: ServiceOptions): Plan {
  const { overrides, name } = entry;
  const own = { ...fromInit };
  if (hasAddress(overrides)) {
    own.port = own.path = own.fd = undefined;
    if (overrides.port === undefined) own.host = undefined;
    if (overrides.path === undefined) own.mode = undefined;
  }
  const options: AcceptorOptions = { ...overlay(own, overrides), name };
  if (!hasAddress(options)) {
    throw new OptionError('port', undefined, 'give a port with --port, in the services file, or from init');
  }

  const { host = '', port, path, fd } = acceptorSettings(options).bind;
  const address = port === undefined ? (path ?? `fd:${entry.fdName ?? String(fd)}`) : hostAndPort(host, port);
  return { entry, options, address };
}

export function planOf(entry: ServiceEntry, instance: ServiceInstance): LocalPlan {
  return { ...checkedPlan(entry, instance.options), instance };
}

export function workersPlanOf(entry: ServiceEntry, module: string, fromInit: ListenerOptions): WorkersPlan {
  return { ...checkedPlan(entry, { ...fromInit, handler: () => undefined }), module };
}
