import type { ChildProcess } from 'node:child_process';
import cluster from 'node:cluster';
import type { Socket } from 'node:net';
import { fileURLToPath } from 'node:url';
import { LONGEST_DELAY } from '../../base/clock.js';
import { deferred, type Deferred } from '../../base/deferred.js';
import { LastwordError } from '../../base/errors.js';
import type { AcceptorState, DrainResult } from '../../core/acceptor/acceptor.js';
import type { RemoteInspection } from '../../core/actor-tree/remote-inspection.js';
import type { Stats } from '../../core/acceptor/stats-counter.js';
import { unpackError } from '../pool/packed-error.js';
import type { PackedEvent } from './event-forwarder.js';
import { PoolWorker } from '../pool/pool-worker.js';
import type { PoolSettings } from '../pool/pool-options.js';
import { workerEntry } from '../pool/worker-entry.js';
import { WorkerError } from '../pool/worker-error.js';
import { unwrap, wrap, type Assignment, type Order, type ToPrimary, type ToWorker } from './messages.js';
import { sigtermsHeard } from './sigterm-watch.js';

/** What a worker tells its cluster. */
export interface WorkerEvents {
  report(error: unknown): void;
  replace(): void;
  forward(events: readonly PackedEvent[], dropped: number): void;
  stateChanged(): void;
}

/** Flags that carry the primary's own program, which a worker must not run again. */
const PROGRAM_FLAG = /^(-e|-p|-pe|--eval|--print|--input-type)(=|$)/;

/** After so many milliseconds without an answer, a worker is asked again about a client. */
const REMINDER = 200;

/** Milliseconds by which a signal to every process may reach a worker before the primary. */
const SIGNAL_SPREAD = 100;

/** So many of the viewer's requests may wait for one worker. */
const MOST_QUESTIONS = 32;

function fork(): ChildProcess {
  const execArgv = process.execArgv.filter(
    (flag, index, all) => !PROGRAM_FLAG.test(flag) && PROGRAM_FLAG.exec(all[index - 1] ?? '')?.[2] !== '',
  );
  const { settings } = cluster;
  try {
    const exec = fileURLToPath(workerEntry('processes/worker-main.js'));
    cluster.setupPrimary({ exec, execArgv, args: [], serialization: 'advanced' });
    // The same error comes from the process itself.
    return cluster.fork().on('error', () => undefined).process;
  } finally {
    // They are global, and the program may fork workers of its own.
    Object.assign(cluster, { settings });
  }
}

/** A worker process, as the primary sees it. */
export class WorkerProcess extends PoolWorker {
  /** As it last told them. */
  stats: Stats | undefined;
  state: AcceptorState = 'opening';
  /** How many sockets it has taken. */
  taken = 0;
  /** How many connections it has, as of a moment ago. */
  connections = 0;
  readonly #child = fork();
  readonly #events: WorkerEvents;
  /** Sockets that were sent, and wait for the worker's answer. */
  readonly #offers = new Map<number, (taken: boolean) => void>();
  readonly #questions = new Map<number, Deferred<unknown>>();
  /** What is to be sent once the worker listens. */
  #unsent: ToWorker[] | undefined;
  readonly #waitTimeout: number;
  /** Resolved at `resume`. */
  #suspension: Deferred<void> | undefined;
  #sigtermsOfPrimary = sigtermsHeard();
  #lastTicket = 0;
  /** Handlers at work after their socket has closed. */
  #working = 0;
  #drained: DrainResult | undefined;
  /** Whether its `fini` has returned or thrown. */
  #finished = false;

  constructor(settings: PoolSettings, assignment: Assignment, events: WorkerEvents) {
    super(settings, (error) => events.report(error));
    this.#unsent = [['start', assignment]];
    this.#events = events;
    this.#waitTimeout = settings.waitTimeout;
    const child = this.#child;
    const end = (how: string, asTold: boolean, options?: ErrorOptions): void => {
      const error = new WorkerError('ERR_WORKER_DIED', `A process of ${assignment.url} ${how}.`, options);
      this.ended(error, asTold);
      for (const answer of this.#offers.values()) answer(false);
      this.#offers.clear();
    };
    child.on('message', (raw) => {
      const message = unwrap(raw) as ToPrimary | undefined;
      if (message) this.#take(message);
    });
    child.on('error', (cause) => {
      if (child.pid === undefined) end('could not be made', false, { cause });
    });
    // Not `exit`, which can come before the last answers: a socket that it had taken must not go to another.
    child.on('close', (code, signal) => {
      const how = `(pid ${this.pid}) ended with ${signal ?? `code ${code ?? 0}`}`;
      const drained = this.#drained !== undefined;
      const inFini = drained && !this.#finished && code !== 0;
      // The exit code of `lastword serve` tells this fault from others.
      if (inFini && assignment.servedOn)
        events.report(new LastwordError('ERR_FINI_FAILED', `fini did not finish: its process ${how}.`));
      end(how, drained && !inFini);
    });
  }

  get pid(): number {
    return this.#child.pid ?? 0;
  }

  get load(): number {
    return this.connections + this.#offers.size;
  }

  /** The primary keeps its copy of the socket until the answer, so a worker that dies first loses no client. */
  offer(socket: Socket, lastResort: boolean, answer: (taken: boolean) => void): void {
    const ticket = ++this.#lastTicket;
    // Node drops the whole message if the worker has no descriptor for its socket. One without a socket is declined.
    const reminder = setTimeout(() => this.#send(['client', ticket, lastResort]), REMINDER);
    this.#offers.set(ticket, (taken) => {
      clearTimeout(reminder);
      answer(taken);
    });
    this.#send(['client', ticket, lastResort], socket);
  }

  order(order: Order): void {
    this.#send(order);
    if (order[0] === 'suspend') this.#suspension ??= deferred();
    if (order[0] !== 'resume') return;
    this.#suspension?.resolve();
    this.#suspension = undefined;
  }

  /** From when it is ready until it has ended. */
  async showIn(viewer: RemoteInspection): Promise<void> {
    if (!(await this.becomesReady)) return;
    const hide = viewer.addWorker(`worker ${this.pid}`, (request) => this.#ask(request));
    await this.gone;
    hide();
  }

  /** Carries a request of the viewer to the worker. It never settles if the worker ends first. */
  async #ask(request: unknown): Promise<unknown> {
    if (this.#questions.size >= MOST_QUESTIONS)
      throw new WorkerError('ERR_WORKER_BLOCKED', `Worker ${this.pid} does not answer.`);
    const answer = deferred<unknown>();
    this.#send(['inspect', ++this.#lastTicket, request]);
    this.#questions.set(this.#lastTicket, answer);
    return answer.promise;
  }

  /**
   * Drains for a successor. That would refuse the clients who wait out a suspension here, so with clients it begins
   * only at `resume`, or after `waitTimeout`. Nobody is kept waiting for that.
   */
  async retire(timeout: number): Promise<DrainResult> {
    if (!this.#suspension || this.load === 0) return this.drain(timeout, true);
    const { promise: resumed, resolve } = this.#suspension;
    const timer = setTimeout(resolve, Math.min(this.#waitTimeout, LONGEST_DELAY));
    void Promise.race([resumed, this.gone]).then(() => {
      clearTimeout(timer);
      return this.drain(timeout, true);
    });
    return { finished: 0, cut: 0 };
  }

  /** The message follows every socket already offered. Resolves when the process has ended. */
  async drain(timeout: number, successor: boolean): Promise<DrainResult> {
    this.#send(['drain', timeout, successor]);
    this.killAfter(timeout + this.timeForHandlers);
    await this.gone;
    return this.#drained ?? { finished: 0, cut: this.connections + this.#working };
  }

  kill(): void {
    this.#child.kill('SIGKILL');
  }

  protected ping(): void {
    this.#send(['ping']);
  }

  #send(message: ToWorker, socket?: Socket): void {
    if (this.#unsent) this.#unsent.push(message);
    // A send fails only when the worker has gone, and `close` deals with that.
    else if (this.#child.connected)
      this.#child.send(wrap(message), socket, { keepOpen: true }, () => undefined);
  }

  /** If the primary has had the signal too, its program decides when to drain. */
  #onSigterm(): void {
    if (this.#sigtermsOfPrimary === sigtermsHeard()) this.#events.replace();
    this.#sigtermsOfPrimary = sigtermsHeard();
  }

  #take(message: ToPrimary): void {
    if (this.takeStatus(message)) return;
    switch (message[0]) {
      case 'hello': {
        const unsent = this.#unsent ?? [];
        this.#unsent = undefined;
        for (const early of unsent) this.#send(early);
        break;
      }
      case 'stats':
        [, this.stats, this.state] = message;
        this.#events.stateChanged();
        break;
      case 'events':
        this.#send(['eventsTaken']);
        this.#events.forward(message[1], message[2]);
        break;
      case 'inspected': {
        const [, ticket, answer, error] = message;
        if (error) this.#questions.get(ticket)?.reject(unpackError(error));
        else this.#questions.get(ticket)?.resolve(answer);
        this.#questions.delete(ticket);
        break;
      }
      case 'answer': {
        const answer = this.#offers.get(message[1]);
        this.#offers.delete(message[1]);
        this.connections = message[3];
        if (message[2]) this.taken++;
        answer?.(message[2]);
        break;
      }
      case 'load':
        [, this.connections, this.#working] = message;
        break;
      case 'replaceMe':
        setTimeout(() => this.#onSigterm(), SIGNAL_SPREAD).unref();
        break;
      case 'finished':
        this.#finished = true;
        break;
      case 'drained':
        this.#drained = message[1];
        this.connections = 0;
        this.killAfter(0);
    }
  }
}
