import type { ConnectionOptions, TlsOptions } from 'node:tls';
import type { Observable } from 'rxjs';
import type { Transition } from '../engine/transition-cache.js';
import { SafeObservable, statesOf, transitionsOf } from '../engine/safe-observable.js';
import { OptionError, StateError } from '../../base/errors.js';
import { checkDecoder, type Decoder } from '../../framing/codec.js';
import { checkServerTls, tlsOptions } from '../../transport/tls/option-checks.js';
import type { ProxyInfo } from '../../transport/proxy-protocol/extensions.js';
import type { Endpoint, TlsInfo, TlsRole } from '../../transport/transport.js';
import { protocolStatesOf } from './protocol-status.js';
import { HandlerChannel, CHANNEL } from './handler-channel.js';
import type { Chunk, Connection, ConnectionActor, ConnectionState, Input, Outcome } from './connection.js';
import { events } from './machine-events.js';
import { InputStream } from './input-stream.js';
import { INTERFACE_VERSION } from '../../base/interface-version.js';
import type { ConnectionRunner } from './connection-runner.js';

const GONE = Promise.resolve(false);

/** An encoding or a callback, given out of habit from node:net, would be ignored in silence. */
function refuseStreamArguments(extra: unknown): void {
  if (typeof extra === 'function' || (typeof extra === 'string' && !/^utf-?8$/i.test(extra))) {
    const mend = 'give only a chunk, such as Buffer.from(text, encoding), and await write() or closed';
    throw new OptionError('second argument', extra, mend);
  }
}

/** The `Connection` that users hold. Each stream, promise and signal is made on first use, so unused ones are free. */
export class PublicConnection implements Connection {
  readonly #runner: ConnectionRunner;
  #data: Input<Buffer> | undefined;
  #closed: Promise<Outcome> | undefined;
  #signal: AbortSignal | undefined;
  #actor: ConnectionActor | undefined;

  constructor(runner: ConnectionRunner) {
    this.#runner = runner;
  }

  [CHANNEL](version: number): HandlerChannel | undefined {
    return version === INTERFACE_VERSION ? new HandlerChannel(this.#runner) : undefined;
  }

  get id(): number {
    return this.#runner.id;
  }

  get remote(): Endpoint {
    return this.#runner.remote;
  }

  get local(): Endpoint {
    return this.#runner.local;
  }

  get tls(): TlsInfo | undefined {
    return this.#runner.tls;
  }

  get proxy(): ProxyInfo | undefined {
    return this.#runner.proxy;
  }

  get bytesQueued(): number {
    return this.#runner.bytesQueued;
  }

  get state(): ConnectionState {
    return this.#runner.current.state as ConnectionState;
  }

  get state$(): Observable<ConnectionState> {
    return statesOf(this.#runner, this.#runner);
  }

  get protocolState(): string | undefined {
    return this.#runner.protocol?.state;
  }

  get protocolState$(): Observable<string> {
    return protocolStatesOf(this.#runner);
  }

  get events$(): Observable<Transition<ConnectionState>> {
    return transitionsOf(this.#runner, this.#runner);
  }

  get actor(): ConnectionActor {
    return (this.#actor ??= this.#runner.owner.actors.mirrorConnection(this.#runner));
  }

  get data$(): Input<Buffer> {
    return (this.#data ??= new InputStream<Buffer>(this.#runner, undefined));
  }

  /** It does not complete without a shutdown: `firstValueFrom` would then reject whenever a peer left. */
  get shutdown$(): Observable<void> {
    const runner = this.#runner;
    return new SafeObservable<void>(
      (observer) =>
        runner.when(
          () => runner.context.shutdown,
          () => {
            observer.next();
            observer.complete();
          },
        ),
      runner,
    );
  }

  get closed(): Promise<Outcome> {
    return (this.#closed ??= new Promise((resolve) => {
      this.#whenClosed(() => {
        resolve(this.#runner.outcome());
      });
    }));
  }

  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      this.#signal = controller.signal;
      this.#whenClosed(() => {
        controller.abort(this.#runner.endError);
      });
    }
    return this.#signal;
  }

  messages<Message>(codec: Decoder<Message>): Input<Message> {
    checkDecoder(codec, 'codec');
    return new InputStream(this.#runner, codec);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.data$[Symbol.asyncIterator]();
  }

  write(chunk: Chunk, extra?: unknown): Promise<boolean> {
    refuseStreamArguments(extra);
    const runner = this.#runner;
    return !runner.work.reply?.finishing && runner.write(chunk) ? runner.outbox.room() : GONE;
  }

  end(lastChunk?: Chunk, extra?: unknown): void {
    refuseStreamArguments(extra);
    this.#runner.finish('end', lastChunk);
  }

  close(lastChunk?: Chunk, extra?: unknown): void {
    refuseStreamArguments(extra);
    this.#runner.finish('close', lastChunk);
    this.#runner.giveUpInput();
  }

  abort(): void {
    this.#runner.send(events.abort);
    this.#runner.giveUpInput();
  }

  startTls(options: TlsOptions | ConnectionOptions): Promise<boolean> {
    const runner = this.#runner;
    const role = { side: runner.owner.side, options } as TlsRole;
    tlsOptions(options, 'tls');
    if (role.side === 'server') checkServerTls(role.options, 'tls');
    if (runner.tls || this.state === 'active.securing')
      throw new StateError('This connection already has TLS.');
    if (this.state !== 'active.open') {
      // The peer has left, or is leaving. Whatever is written next was meant to be protected.
      this.close();
      return GONE;
    }
    runner.upgrade(role);
    return new Promise((resolve) => {
      runner.when(
        () => runner.tls !== undefined || this.state === 'closed',
        () => {
          resolve(runner.tls !== undefined);
        },
      );
    });
  }

  #whenClosed(task: () => void): void {
    this.#runner.when(() => this.state === 'closed', task);
  }
}
