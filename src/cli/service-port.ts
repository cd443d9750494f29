import { isDeepStrictEqual } from 'node:util';
import type { Acceptor } from '../core/acceptor/acceptor.js';
import { createAcceptor } from '../core/acceptor/listen.js';
import type { AcceptorOptions } from '../core/acceptor/acceptor-options.js';
import type { Inspect } from '../core/connection/connection-options.js';
import { liveChecks } from '../core/acceptor/listen-options.js';
import type { ServicePlan } from './service-plan.js';

const LIVE = [...Object.keys(liveChecks), 'maxConnections', 'onAcceptError'] as (keyof AcceptorOptions)[];
/** The address is the same by now, and the others are handled here. */
const SETTLED = ['port', 'host', 'path', 'fd', 'name', 'handler', 'signal'];

/** `update` merges these key by key, so a key that has gone must be named. */
function replacing(before: object | undefined, after: object | undefined): object {
  return { ...Object.fromEntries(Object.keys(before ?? {}).map((key) => [key, undefined])), ...after };
}

/** A listener that stays open while the service behind it changes. */
export class ServicePort {
  readonly acceptor: Acceptor;
  /** Whether a change that opened it went through. */
  served = false;
  readonly #first: ServicePlan;
  #plan: ServicePlan;

  constructor(plan: ServicePlan, inspect: Inspect | undefined) {
    this.#first = this.#plan = plan;
    this.acceptor = createAcceptor({
      ...plan.options,
      ...(inspect && { inspect }),
      signal: undefined,
      handler: { waitForHandlers: true, make: (connection) => this.#plan.instance.make(connection) },
    });
  }

  get plan(): ServicePlan {
    return this.#plan;
  }

  get listening(): boolean {
    return this.acceptor.listener !== undefined;
  }

  /** Whether a plan asks for this listener. Port 0 means the port that the same service has now. */
  suits({ entry, instance, options, address }: ServicePlan): boolean {
    const now = this.#plan;
    if (options.port === undefined) return address === now.address;
    const hostOf = (place: string): string => place.slice(0, place.lastIndexOf(':'));
    if (hostOf(address) !== hostOf(now.address)) return false;
    if (options.port !== 0) return options.port === this.acceptor.address().port;
    return now.options.port === 0 && (entry.name === now.entry.name || instance === now.instance);
  }

  /** Binds, but serves nobody before `serve`, because the rest of a reload may still fail. */
  async open(): Promise<void> {
    this.#plan.options.signal?.throwIfAborted();
    await this.acceptor.open();
    this.acceptor.suspend();
  }

  /** Gives new clients to this plan. Returns the options that differ, and cannot change on an open port. */
  serve(plan: ServicePlan): string[] {
    const { entry, instance, options } = this.#plan;
    this.#plan = plan;
    this.served = true;
    if (!this.listening) return [];
    // The old copy's `fini` may abort its own signal.
    options.signal?.removeEventListener('abort', this.#close);
    plan.options.signal?.addEventListener('abort', this.#close);
    if (instance !== plan.instance || !isDeepStrictEqual(entry.overrides, plan.entry.overrides)) {
      this.acceptor.update({
        ...Object.fromEntries(LIVE.map((key) => [key, plan.options[key]])),
        timeouts: replacing(options.timeouts, plan.options.timeouts),
        queue: replacing(options.queue, plan.options.queue),
      });
    }
    if (plan.entry.suspended) this.acceptor.suspend();
    else this.acceptor.resume();
    if (plan.options.signal?.aborted) this.#close();

    const keys = Object.keys({ ...this.#first.options, ...plan.options }) as (keyof AcceptorOptions)[];
    return keys
      .filter((key) => !LIVE.includes(key) && !SETTLED.includes(key))
      .filter((key) => this.#first.options[key] !== plan.options[key]);
  }

  readonly #close = (): void => void this.acceptor.close();

  /** The acceptor's `info()`, under the name of the service that has the port now. */
  info(): string {
    return this.#plan.entry.name + this.acceptor.info().slice(this.#first.entry.name.length);
  }
}
