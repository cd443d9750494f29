import type { Observable } from 'rxjs';
import { acceptorDelays } from '../../../machines/acceptor.js';
import type { DrainOptions, DrainResult } from '../../core/acceptor/acceptor.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import { sumOfDrains } from '../../core/acceptor/drain.js';
import { LONGEST_DELAY } from '../../base/clock.js';
import { StateError } from '../../base/errors.js';
import { boolean, durationOrZero, fields } from '../../base/option-checks.js';
import type { WorkerCounts } from '../../handlers/status/sources.js';
import { listenForSockets } from '../../transport/node-network.js';
import { hostAndPort, type Endpoint, type Listener } from '../../transport/transport.js';
import type { Cluster, ClusterState, ClusterUpdate, RestartOptions } from './cluster.js';
import type { ClusterEvent } from './cluster-event.js';
import { changesOf, type ClusterSettings } from './cluster-options.js';
import { ClusterReporter } from './cluster-reporter.js';
import { ClusterWorkers, type Release, type StagedRelease } from './cluster-workers.js';
import { checkUpdate, copyOf } from './overrides.js';
import { watchSigterm } from './sigterm-watch.js';
import { Dispatcher } from './socket-dispatcher.js';
import { SummedStats } from './summed-stats.js';
import type { TicketSecrets } from './ticket-keys.js';
import { WorkerProcess } from './worker-process.js';

const checkDrain = fields({ timeout: durationOrZero });
const checkSuspend = fields({ connections: boolean });

/** The primary. It alone holds the port, so the port stays open whatever becomes of the workers. */
export class RunningCluster implements Cluster {
  readonly #settings: ClusterSettings;
  readonly #reporter: ClusterReporter;
  readonly #workers: ClusterWorkers;
  readonly #dispatcher: Dispatcher;
  readonly #stats = new SummedStats();
  #listener!: Listener;
  #suspension: { readonly connections: boolean } | undefined;
  #restarts: Promise<unknown> = Promise.resolve();
  #closing: Promise<DrainResult> | undefined;
  #cutAt = Infinity;
  #hasSuccessor = false;
  /** Acts on a change of `#cutAt`. */
  #hurry: (() => void) | undefined;

  constructor(settings: ClusterSettings) {
    this.#settings = settings;
    this.#suspension = settings.suspended ? { connections: false } : undefined;
    this.#reporter = new ClusterReporter(settings.onError, (interest) =>
      this.#workers.order(['watch', interest]),
    );
    this.#workers = new ClusterWorkers(settings.release, {
      spawn: (release, tickets) => this.#spawn(release, tickets),
      report: this.#report,
      tell: (event) => {
        this.#reviewState();
        this.#reporter.tell(event);
      },
    });
    this.#dispatcher = new Dispatcher(
      settings.release.pool.waitTimeout,
      () => this.#workers.serving,
      this.#report,
    );
  }

  /** Resolves when every worker is ready. On a failure, no port and no process is left. */
  async open(listen = listenForSockets): Promise<void> {
    const { bind, signal } = this.#settings;
    signal?.throwIfAborted();
    const dispatcher = this.#dispatcher;
    this.#listener = await listen(bind, dispatcher.dispatch.bind(dispatcher), this.#report);
    this.state$.subscribe({ complete: watchSigterm() });
    try {
      signal?.throwIfAborted();
      signal?.addEventListener('abort', this.#onAbort);
      await this.#workers.start();
    } catch (error) {
      await this.close({ timeout: 0 });
      signal?.throwIfAborted();
      throw error;
    }
  }

  get pids(): number[] {
    return this.#workers.serving.map(({ pid }) => pid);
  }

  get workers(): WorkerCounts {
    return this.#workers.counts;
  }

  get state(): ClusterState {
    return this.#reporter.state;
  }

  get state$(): Observable<ClusterState> {
    return this.#reporter.state$;
  }

  get stats(): Stats {
    return this.#stats.read(this.#dispatcher);
  }

  get events$(): Observable<ClusterEvent> {
    return this.#reporter.events$;
  }

  get notableEvents$(): Observable<ClusterEvent> {
    return this.#reporter.notableEvents$;
  }

  address(): Endpoint {
    return this.#listener.address;
  }

  info(): string {
    const { address, port } = this.address();
    const { kind } = this.#listener;
    const { size, running, blocked } = this.workers;
    const place = kind === 'unix' ? address : hostAndPort(address, port);
    const state = this.state.replace(/\.(accepting|full|unavailable)/, '');
    const workers = `${running}/${size} processes${blocked > 0 ? `, ${blocked} blocked` : ''}`;
    return [this.#workers.release.name, `${place}/${kind}`, state, workers].filter(Boolean).join(' ');
  }

  update(changes: ClusterUpdate): void {
    checkUpdate(changes);
    this.#workers.update(copyOf(changes));
  }

  suspend(options: { connections?: boolean | undefined } = {}): void {
    checkSuspend(options);
    if (!this.#obeys('suspend')) return;
    this.#suspension = {
      connections: options.connections === true || this.#suspension?.connections === true,
    };
    this.#workers.order(['suspend', this.#suspension.connections]);
    this.#reviewState();
  }

  resume(): void {
    if (!this.#obeys('resume')) return;
    this.#suspension = undefined;
    this.#workers.order(['resume']);
    this.#reviewState();
  }

  async restart(options: RestartOptions = {}): Promise<DrainResult> {
    const changes = changesOf(options);
    const { timeout = acceptorDelays.drain } = options;
    const restart = this.#restarts.then(() =>
      Object.keys(changes).length > 0
        ? this.stage({ ...this.#workers.release, ...changes }).then((staged) => staged.commit(timeout))
        : this.#workers.replaceOneByOne(timeout),
    );
    this.#restarts = restart.catch(() => undefined);
    return restart;
  }

  /** The half of a restart that can fail, for a caller that restarts several clusters or none. One at a time. */
  stage(release: Release): Promise<StagedRelease> {
    return this.#workers.stage(release);
  }

  /** Closes, because another serves the port from now on. Clients that have no handler yet should still get one. */
  handOver(timeout: number): Promise<DrainResult> {
    this.#hasSuccessor = true;
    return this.close({ timeout });
  }

  async close(options: DrainOptions = {}): Promise<DrainResult> {
    checkDrain(options);
    if (this.state === 'closed') return { finished: 0, cut: 0 };
    this.#cutAt = Math.min(this.#cutAt, performance.now() + (options.timeout ?? acceptorDelays.drain));
    this.#hurry?.();
    this.#closing ??= this.#drain();
    this.#reporter.state = 'draining';
    return this.#closing;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.close();
  }

  readonly #onAbort = (): void => void this.close();

  readonly #report = (error: unknown): void => this.#reporter.error(error);

  /** As on an acceptor, a drain ignores the call. */
  #obeys(verb: string): boolean {
    if (this.state === 'closed') throw new StateError(`The cluster has been closed, so it cannot ${verb}.`);
    return !this.#closing;
  }

  #reviewState(): void {
    if (this.#closing) return;
    const able = this.#workers.serving.filter(({ blocked }) => !blocked);
    if (this.#suspension) this.#reporter.state = 'listening.suspended';
    else if (able.length === 0) this.#reporter.state = 'listening.unavailable';
    else if (able.every(({ state }) => state === 'listening.full')) this.#reporter.state = 'listening.full';
    else this.#reporter.state = 'listening.accepting';
  }

  #spawn(release: Release, tickets: TicketSecrets): WorkerProcess {
    const { url, args, name, servedOn, pool, overrides } = release;
    const part = { url, args, name, servedOn, overrides: overrides.layers, tickets };
    const { viewer } = this.#settings;
    const listener = { kind: this.#listener.kind, address: this.address(), fd: undefined };
    const inspection = viewer?.workerModule;
    const worker = new WorkerProcess(
      pool,
      { ...part, listener, inspection, primary: process.pid, stopTimeout: pool.stopTimeout },
      {
        report: (error) => this.#reporter.error(error, worker.pid),
        replace: () => void this.#workers.replace(worker),
        forward: (events, dropped) => this.#reporter.forward(worker.pid, events, dropped),
        stateChanged: () => this.#reviewState(),
      },
    );
    worker.order(['watch', this.#reporter.interest]);
    if (this.#suspension) worker.order(['suspend', this.#suspension.connections]);
    this.#stats.include(worker);
    if (viewer) void worker.showIn(viewer);
    return worker;
  }

  async #drain(): Promise<DrainResult> {
    this.#settings.signal?.removeEventListener('abort', this.#onAbort);
    this.#workers.freeze();
    const resetBefore = this.#dispatcher.resets;
    const leftInBacklog = await this.#closePort();
    const left = (): number => Math.min(Math.max(this.#cutAt - performance.now(), 0), LONGEST_DELAY);

    // Clients that are already accepted get half the time to reach a worker, and are drained there like the rest.
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      this.#hurry = () => {
        clearTimeout(timer);
        timer = setTimeout(resolve, left() / 2);
      };
      this.#hurry();
      this.#dispatcher.whenEmpty(resolve);
    });
    clearTimeout(timer);

    const drains: Promise<DrainResult>[] = [];
    this.#hurry = () => void this.#workers.stop((worker) => void worker.drain(left(), this.#hasSuccessor));
    await this.#workers.stop((worker) => drains.push(worker.drain(left(), this.#hasSuccessor)));
    this.#dispatcher.cut();
    this.#reporter.state = 'closed';
    const cut = this.#dispatcher.resets - resetBefore + leftInBacklog;
    return sumOfDrains([{ finished: 0, cut }, ...(await Promise.all(drains))]);
  }

  /** The kernel would reset the clients in its backlog, so they are taken first. Resolves to how many were left. */
  #closePort(): Promise<number> {
    const listener = this.#listener;
    return new Promise((resolve) => {
      const close = (): void => {
        resolve(listener.leftInBacklog?.() ?? 0);
        listener.close();
      };
      if (listener.takeBacklog) listener.takeBacklog(close);
      else close();
    });
  }
}
