import type { ResourceLimits, Worker } from 'node:worker_threads';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { PoolWorker, PING_TIMEOUT } from '../pool/pool-worker.js';
import { unpackError } from '../pool/packed-error.js';
import type { PoolSettings } from '../pool/pool-options.js';
import { relayOutput } from '../pool/printed-output.js';
import { workerEntry } from '../pool/worker-entry.js';
import { WorkerError } from '../pool/worker-error.js';
import type { TlsRole } from '../../transport/transport.js';
import { HandlerProxy, type ProxyHost } from './handler-proxy.js';
import {
  MessageBatcher,
  type HandlerMessage,
  type ThreadData,
  type ToMain,
  type ToWorker,
} from './messages.js';

export interface ThreadSettings extends PoolSettings {
  readonly url: string;
  readonly resourceLimits: ResourceLimits | undefined;
}

/** So many finished connections are remembered, because what a handler has left running can still fail. */
const REMEMBERED = 256;

/** A worker thread, as the main thread sees it. */
export class WorkerThread extends PoolWorker implements ProxyHost {
  readonly out: MessageBatcher<ToWorker>;
  load = 0;
  readonly #worker: Worker;
  /** Until the socket has closed and the handler has finished. */
  readonly #proxies = new Map<number, HandlerProxy>();
  readonly #recentlyFinished: HandlerProxy[] = [];
  readonly #toReview = new Set<HandlerProxy>();
  #reviewDue = false;
  #finishedCount = 0;
  #lastTls: { readonly identity: number; readonly role: TlsRole } | undefined;
  #stopping = false;

  constructor(settings: ThreadSettings, report: (error: unknown) => void) {
    super(settings, report);
    const { url, resourceLimits, stopTimeout } = settings;
    const entry = workerEntry('threads/thread-main.js');
    // Asked for here, so that a program without threads never loads it.
    const { MessageChannel, receiveMessageOnPort, Worker } = process.getBuiltinModule('node:worker_threads');
    // A channel of our own, so that the module may do as it likes with `parentPort`.
    const { port1: port, port2 } = new MessageChannel();
    const workerData: ThreadData = { url, port: port2, stopTimeout };
    this.out = new MessageBatcher(port);
    // A script and not a file, because a thread inherits `--input-type`, which Node refuses for a file.
    const script = `import(${JSON.stringify(entry.href)})`;
    try {
      this.#worker = new Worker(script, { eval: true, workerData, transferList: [port2], resourceLimits });
    } catch (error) {
      port.close();
      throw error;
    }
    relayOutput(this.#worker);

    const take = (messages: readonly ToMain[]): void => {
      for (const message of messages) this.#take(message);
    };
    let crash: ErrorOptions | undefined;
    port.on('message', take);
    this.#worker.on('error', (cause) => (crash = { cause }));
    this.#worker.on('exit', (code) => {
      // Its last words may complete a reply.
      for (let last; (last = receiveMessageOnPort(port));) take(last.message as ToMain[]);
      port.close();
      const error = new WorkerError('ERR_WORKER_DIED', `A thread of ${url} ended with code ${code}.`, crash);
      for (const proxy of [...this.#proxies.values()]) proxy.onWorkerDeath(error);
      this.ended(error, this.#stopping && !crash);
    });
  }

  serve(channel: HandlerChannel): void {
    const proxy = new HandlerProxy(channel, this);
    this.#proxies.set(proxy.id, proxy);
    this.load++;
    proxy.open();
  }

  reviewSoon(proxy: HandlerProxy): void {
    this.#toReview.add(proxy);
    if (!this.#reviewDue) setTimeout(this.#review, PING_TIMEOUT).unref();
    this.#reviewDue = true;
  }

  closed(proxy: HandlerProxy): void {
    this.load--;
    this.#toReview.delete(proxy);
  }

  finished(proxy: HandlerProxy): void {
    this.#proxies.delete(proxy.id);
    this.#recentlyFinished[this.#finishedCount++ % REMEMBERED] = proxy;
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
    const proxies = [...this.#toReview];
    this.#toReview.clear();
    this.#reviewDue = false;
    for (const proxy of proxies) if (proxy.review()) this.reviewSoon(proxy);
  };

  #take(message: ToMain): void {
    if (this.takeStatus(message)) return;
    switch (message[0]) {
      case 'fault':
        this.#fault(message);
        break;
      case 'startTls':
        // Certificates are parsed once for each options object, and every clone is a new object.
        if (this.#lastTls?.identity !== message[3])
          this.#lastTls = { identity: message[3], role: message[2] };
        this.#proxies.get(message[1])?.channel.startTls(this.#lastTls.role);
        break;
      default:
        this.#proxies.get(message[1])?.take(message);
    }
  }

  #fault([, id, packed, stage]: HandlerMessage & { 0: 'fault' }): void {
    const error = unpackError(packed);
    const channel = (this.#proxies.get(id) ?? this.#recentlyFinished.find((proxy) => proxy.id === id))
      ?.channel;
    if (channel) channel.keepError(error, stage);
    else this.report(error);
  }
}
