/** Options that the primary sets for each worker's acceptor. */
import { deserialize, serialize } from 'node:v8';
import { OptionError } from '../../base/errors.js';
import { fields, isObject, withoutUndefined, type Check } from '../../base/option-checks.js';
import { acceptorChecks, acceptorSettings, overlay } from '../../core/acceptor/acceptor-options.js';
import { liveChecks } from '../../core/acceptor/listen-options.js';
import type { ClusterUpdate, WorkerOverrides } from './cluster.js';

/** Copies as the channel to a worker will, which takes less than `structuredClone` does. */
export function copyOf<T>(value: T): T {
  return deserialize(serialize(value)) as T;
}

export function plainData(value: unknown, name: string): void {
  try {
    serialize(value);
  } catch (cause) {
    const mend = 'use plain data, with no function, key object or shared memory in it';
    throw new OptionError(name, isObject(value) ? Object.keys(value) : value, mend, { cause });
  }
}

function plainOptions(table: Readonly<Record<string, Check>>): (value: unknown, name?: string) => void {
  const checkEach = fields(table);
  return (value, name) => {
    checkEach(value, name);
    const options = value as WorkerOverrides;
    for (const [key, field] of Object.entries(options)) plainData(field, name ? `${name}.${key}` : key);
    // Certificates and address ranges are checked only as they are read.
    acceptorSettings({ ...options, port: 0, handler: () => '' });
  };
}

const { maxConnections, noDelay, keepAlive, keepAliveInitialDelay } = acceptorChecks;
export const checkUpdate = plainOptions({ ...liveChecks, maxConnections });
export const checkOverrides = plainOptions({
  ...liveChecks,
  maxConnections,
  noDelay,
  keepAlive,
  keepAliveInitialDelay,
});

/** The overrides, and every update since, in a size that does not grow with the number of updates. */
export class Overrides {
  /** A `timeouts` that went back to its default must clear those of `init`, also when a later update sets one of them. */
  #cleared: WorkerOverrides = {};
  #values: WorkerOverrides;

  constructor(given: WorkerOverrides = {}) {
    // Among overrides, `undefined` is a key left out. In an update, it asks for the default.
    const { timeouts, queue } = given;
    const nested = {
      timeouts: timeouts && withoutUndefined(timeouts),
      queue: queue && withoutUndefined(queue),
    };
    this.#values = copyOf(withoutUndefined({ ...given, ...nested }));
  }

  /** To be laid over a new worker's options, in order. */
  get layers(): WorkerOverrides[] {
    return [this.#cleared, this.#values];
  }

  update(changes: ClusterUpdate): void {
    const cleared = Object.entries(changes).filter(([, value]) => value === undefined);
    this.#cleared = { ...this.#cleared, ...Object.fromEntries(cleared) };
    this.#values = overlay(this.#values, changes);
  }
}
