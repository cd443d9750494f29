import type { ResourceLimits, Worker } from 'node:worker_threads';
import type { Channel } from '../connection/channel.js';
import { Member, PATIENCE } from '../pools/member.js';
import { unpackError } from '../pools/packed-error.js';
import type { PoolSettings } from '../pools/pool-options.js';
import { WorkerError } from '../pools/worker-error.js';
import type { TlsRole } from '../transport/transport.js';
import { Bridge, type BridgeHost } from './bridge.js';
import { Batcher, type HandlerNote, type ThreadData, type ToMain, type ToWorker } from './wire.js';

export interface ThreadSettings extends PoolSettings {
  readonly url: string;
  readonly resourceLimits: ResourceLimits | undefined;
}

/** So many finished connections are remembered, because what a handler has left running can still fail. */
const REMEMBERED = 256;

/** A worker thread, as the main thread sees it. */
export class Thread extends Member implements BridgeHost {
  readonly out: Batcher<ToWorker>;
  readonly #worker: Worker;
  /** Until the socket has closed and the handler has finished. */
  readonly #bridges = new Map<number, Bridge>();
  readonly #lately: Bridge[] = [];
  readonly #toReview = new Set<Bridge>();
  #reviewDue = false;
  #open = 0;
  #finishedCount = 0;
  #lastTls: { readonly identity: number; readonly role: TlsRole } | undefined;
  #stopping = false;

  constructor(settings: ThreadSettings, report: (error: unknown) => void) {
    super(settings, report);
    const { url, resourceLimits, stopTimeout } = settings;
    // Asked for here, so that a program without threads never loads it.
    const { MessageChannel, receiveMessageOnPort, Worker } = process.getBuiltinModule('node:worker_threads');
    // A channel of our own, so that the module may do as it likes with `parentPort`.
    const { port1: port, port2 } = new MessageChannel();
    const workerData: ThreadData = { url, port: port2, stopTimeout };
    this.out = new Batcher(port);
    // A script and not a file, because a thread inherits `--input-type`, which Node refuses for a file.
    const script = `import(${JSON.stringify(new URL('./thread-main.js', import.meta.url).href)})`;
    try {
      this.#worker = new Worker(script, { eval: true, workerData, transferList: [port2], resourceLimits });
    } catch (error) {
      port.close();
      throw error;
    }

    const take = (notes: readonly ToMain[]): void => {
      for (const note of notes) this.#take(note);
    };
    let crash: ErrorOptions | undefined;
    port.on('message', take);
    this.#worker.on('error', (cause) => (crash = { cause }));
    this.#worker.on('exit', (code) => {
      // Its last words may complete a reply.
      for (let last; (last = receiveMessageOnPort(port));) take(last.message as ToMain[]);
      port.close();
      const error = new WorkerError('ERR_WORKER_DIED', `A thread of ${url} ended with code ${code}.`, crash);
      for (const bridge of [...this.#bridges.values()]) bridge.orphan(error);
      if (crash && this.#stopping) report(error);
      this.ended(error);
    });
  }

  get load(): number {
    return this.#open;
  }

  serve(channel: Channel): void {
    const bridge = new Bridge(channel, this);
    this.#bridges.set(bridge.id, bridge);
    this.#open++;
    bridge.open();
  }

  reviewSoon(bridge: Bridge): void {
    this.#toReview.add(bridge);
    if (!this.#reviewDue) setTimeout(this.#review, PATIENCE).unref();
    this.#reviewDue = true;
  }

  closed(bridge: Bridge): void {
    this.#open--;
    this.#toReview.delete(bridge);
  }

  finished(bridge: Bridge): void {
    this.#bridges.delete(bridge.id);
    this.#lately[this.#finishedCount++ % REMEMBERED] = bridge;
  }

  stop(): void {
    this.#stopping = true;
    this.out.post(['stop']);
    this.killAfter(this.timeForHandlers);
  }

  kill(): void {
    void this.#worker.terminate();
  }

  protected ping(): void {
    this.out.post(['ping']);
  }

  readonly #review = (): void => {
    const bridges = [...this.#toReview];
    this.#toReview.clear();
    this.#reviewDue = false;
    for (const bridge of bridges) if (bridge.review()) this.reviewSoon(bridge);
  };

  #take(note: ToMain): void {
    if (this.hear(note)) return;
    switch (note[0]) {
      case 'fault':
        this.#fault(note);
        break;
      case 'startTls':
        // Certificates are parsed once for each options object, and every clone is a new object.
        if (this.#lastTls?.identity !== note[3]) this.#lastTls = { identity: note[3], role: note[2] };
        this.#bridges.get(note[1])?.channel.startTls(this.#lastTls.role);
        break;
      default:
        this.#bridges.get(note[1])?.take(note);
    }
  }

  #fault([, id, packed, stage]: HandlerNote & { 0: 'fault' }): void {
    const error = unpackError(packed);
    const channel = (this.#bridges.get(id) ?? this.#lately.find((bridge) => bridge.id === id))?.channel;
    if (channel) channel.note(error, stage);
    else this.report(error);
  }
}
