import cluster from 'node:cluster';
import { codeOf } from '../../base/errors.js';
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import type { StatusSource } from '../../handlers/status/sources.js';
import type { Endpoint } from '../../transport/transport.js';
import type { WorkerOverrides } from '../../workers/processes/cluster.js';
import { clusterSettings, type ClusterSettings } from '../../workers/processes/cluster-options.js';
import { RunningCluster } from '../../workers/processes/primary.js';
import { drainEntry, logEvent } from '../log/notable-events.js';
import { keepOutputUnblocked } from '../log/unblocked-output.js';
import { splitPortOptions } from '../../workers/processes/port-options.js';
import type { WorkersPlan } from '../service-plan.js';
import type { Change, PortContext, PortServer } from './port-server.js';
import type { Loan } from './shared-listener.js';

cluster.on('fork', (worker) => keepOutputUnblocked(worker.process));

/** Serves a port in worker processes, and replaces all of them at each reload. */
export class ClusterServer implements PortServer<WorkersPlan> {
  readonly #loan: Loan;
  readonly #context: PortContext;
  readonly #cluster: RunningCluster;
  #name: string;
  #opened = false;

  constructor(plan: WorkersPlan, loan: Loan, context: PortContext) {
    this.#loan = loan;
    this.#context = context;
    this.#name = plan.entry.name;
    this.#cluster = new RunningCluster(this.#settingsOf(plan));
    this.#cluster.notableEvents$.subscribe((event) => {
      if (event.type === 'error' && codeOf(event.error) === 'ERR_FINI_FAILED') context.onFailedStop();
      logEvent(context.log, this.#name, event);
    });
  }

  get status(): StatusSource {
    return this.#cluster;
  }

  get listening(): boolean {
    return this.#opened && this.#cluster.state.startsWith('listening');
  }

  address(): Endpoint {
    return this.#cluster.address();
  }

  info(): string {
    return this.#cluster.info().slice(this.#name.length + 1);
  }

  async prepare(plan: WorkersPlan): Promise<Change> {
    if (!this.#opened) {
      await this.#cluster.open(this.#loan.listen);
      this.#opened = true;
      return { commit: () => this.#steer(plan), undo: () => this.close() };
    }
    const staged = await this.#cluster.stage(this.#settingsOf(plan).release);
    return {
      undo: () => staged.dismiss(),
      commit: () => {
        // First, so that the old workers serve those who have waited for a resume.
        this.#steer(plan);
        void staged
          .commit(this.#context.timeout)
          .then((result) => this.#context.log.record(drainEntry('retired', this.#name, result)));
      },
    };
  }

  retire(): Promise<DrainResult> {
    if (this.listening) this.#cluster.resume();
    return this.#cluster.handOver(this.#context.timeout);
  }

  close(): Promise<DrainResult> {
    return this.#cluster.close({ timeout: this.#context.timeout });
  }

  force(): Promise<unknown> {
    return this.#cluster.close({ timeout: 0 });
  }

  #steer({ entry }: WorkersPlan): void {
    this.#name = entry.name;
    if (entry.suspended) this.#cluster.suspend();
    else this.#cluster.resume();
    this.#loan.take();
  }

  #settingsOf({ entry, module, options }: WorkersPlan): ClusterSettings {
    const { port } = splitPortOptions(options);
    const settings = clusterSettings(module, {
      ...port,
      ...entry.workerTimeouts,
      name: entry.name,
      size: entry.workers,
      args: entry.args,
      overrides: splitPortOptions(entry.overrides).rest as WorkerOverrides,
      inspect: this.#context.inspect,
      // Each is an event as well.
      onError: () => undefined,
    });
    return {
      ...settings,
      release: { ...settings.release, servedOn: port, replaceTimeout: this.#context.timeout },
    };
  }
}
