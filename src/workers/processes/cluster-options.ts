import { OptionError } from '../../base/errors.js';
import { boolean, durationOrZero, fields, isObject, rule } from '../../base/option-checks.js';
import { addressChecks, listenChecks, listenSettings } from '../../core/acceptor/listen-options.js';
import { remoteInspectionOf } from '../../core/actor-tree/remote-inspection.js';
import type { Inspect } from '../../core/connection/connection-options.js';
import { moduleUrl } from '../../handlers/from-module.js';
import { poolChecks, poolSettings } from '../pool/pool-options.js';
import type { ClusterOptions, RestartOptions } from './cluster.js';
import type { Release } from './cluster-workers.js';
import { checkOverrides, copyOf, Overrides, plainData } from './overrides.js';

function args(value: unknown, name: string): void {
  if (!isObject(value)) throw new OptionError(name, typeof value, 'use an object');
  plainData(value, name);
}

const { name, backlog, reusePort, ipv6Only, onError, signal } = listenChecks;
const checkOptions = fields({
  ...addressChecks,
  ...poolChecks,
  ...{ name, backlog, reusePort, ipv6Only, onError, signal },
  args,
  overrides: checkOverrides,
  suspended: boolean,
  inspect: rule(
    (value) => remoteInspectionOf(value as Inspect) !== undefined,
    "use the inspect of a viewer from lastword/inspect; return any other from the module's init",
  ),
});

const checkRestart = fields({
  timeout: durationOrZero,
  module: (value) => moduleUrl(value as string),
  args,
  overrides: checkOverrides,
  size: poolChecks.size,
});

/** Checks the options, and fills in the defaults. */
export function clusterSettings(module: string | URL, options: ClusterOptions) {
  const url = moduleUrl(module);
  checkOptions(options);
  const { bind, name, onError, signal } = listenSettings(options);
  const pool = poolSettings(options);
  const overrides = new Overrides(options.overrides);
  const release: Release = { url, name, pool, args: copyOf(options.args ?? {}), size: pool.size, overrides };
  const viewer = remoteInspectionOf(options.inspect);
  return { release, bind, onError, signal, viewer, suspended: options.suspended ?? false };
}

export type ClusterSettings = ReturnType<typeof clusterSettings>;

/** Checks the options of a restart, and gives what they change. */
export function changesOf(options: RestartOptions): Partial<Release> {
  checkRestart(options);
  const { module, args, overrides, size } = options;
  return {
    ...(module && { url: moduleUrl(module) }),
    ...(args && { args: copyOf(args) }),
    ...(overrides && { overrides: new Overrides(overrides) }),
    ...(size && { size }),
  };
}
