import type { ConnectionOptions, TlsOptions } from 'node:tls';
import type { Observable } from 'rxjs';
import type { Transition } from '../engine/chart.js';
import { Guarded, statesOf, transitionsOf } from '../engine/guarded.js';
import { OptionError, StateError } from '../errors.js';
import { checkDecoder, type Decoder } from '../framing/codec.js';
import { checkServerTls, tlsOptions } from '../options/tls-options.js';
import type { Endpoint, TlsInfo, TlsRole } from '../transport/transport.js';
import { Channel, CHANNEL } from './channel.js';
import type { Chunk, Connection, ConnectionActor, ConnectionState, Input, Outcome } from './connection.js';
import { events } from './events.js';
import { InputStream } from './input-stream.js';
import { INTERFACE_VERSION } from './interface-version.js';
import type { Link } from './link.js';

const GONE = Promise.resolve(false);

/** An encoding or a callback, given out of habit from node:net, would be ignored in silence. */
function refuseStreamArguments(extra: unknown): void {
  if (typeof extra === 'function' || (typeof extra === 'string' && !/^utf-?8$/i.test(extra))) {
    const mend = 'give only a chunk, such as Buffer.from(text, encoding), and await write() or closed';
    throw new OptionError('second argument', extra, mend);
  }
}

/** The `Connection` that users hold. Each stream, promise and signal is made on first use, so unused ones are free. */
export class Handle implements Connection {
  readonly #link: Link;
  #data: Input<Buffer> | undefined;
  #closed: Promise<Outcome> | undefined;
  #signal: AbortSignal | undefined;
  #actor: ConnectionActor | undefined;

  constructor(link: Link) {
    this.#link = link;
  }

  [CHANNEL](version: number): Channel | undefined {
    return version === INTERFACE_VERSION ? new Channel(this.#link) : undefined;
  }

  get id(): number {
    return this.#link.id;
  }

  get remote(): Endpoint {
    return this.#link.remote;
  }

  get local(): Endpoint {
    return this.#link.local;
  }

  get tls(): TlsInfo | undefined {
    return this.#link.tls;
  }

  get bytesQueued(): number {
    return this.#link.bytesQueued;
  }

  get state(): ConnectionState {
    return this.#link.place.state as ConnectionState;
  }

  get state$(): Observable<ConnectionState> {
    return statesOf(this.#link, this.#link);
  }

  get events$(): Observable<Transition<ConnectionState>> {
    return transitionsOf(this.#link, this.#link);
  }

  get actor(): ConnectionActor {
    return (this.#actor ??= this.#link.owner.actors.followConnection(this.#link));
  }

  get data$(): Input<Buffer> {
    return (this.#data ??= new InputStream<Buffer>(this.#link, undefined));
  }

  /** It does not complete without a shutdown: `firstValueFrom` would then reject whenever a peer left. */
  get shutdown$(): Observable<void> {
    const link = this.#link;
    return new Guarded<void>(
      (observer) =>
        link.when(
          () => link.context.shutdown,
          () => {
            observer.next();
            observer.complete();
          },
        ),
      link,
    );
  }

  get closed(): Promise<Outcome> {
    return (this.#closed ??= new Promise((resolve) => {
      this.#whenClosed(() => {
        resolve(this.#link.outcome());
      });
    }));
  }

  get signal(): AbortSignal {
    if (!this.#signal) {
      const controller = new AbortController();
      this.#signal = controller.signal;
      this.#whenClosed(() => {
        controller.abort(this.#link.cutError);
      });
    }
    return this.#signal;
  }

  messages<Message>(codec: Decoder<Message>): Input<Message> {
    checkDecoder(codec, 'codec');
    return new InputStream(this.#link, codec);
  }

  [Symbol.asyncIterator](): AsyncIterator<Buffer> {
    return this.data$[Symbol.asyncIterator]();
  }

  write(chunk: Chunk, extra?: unknown): Promise<boolean> {
    refuseStreamArguments(extra);
    const link = this.#link;
    return !link.work.reply?.finishing && link.write(chunk) ? link.outbox.room() : GONE;
  }

  end(lastChunk?: Chunk, extra?: unknown): void {
    refuseStreamArguments(extra);
    this.#link.finish('end', lastChunk);
  }

  close(lastChunk?: Chunk, extra?: unknown): void {
    refuseStreamArguments(extra);
    this.#link.finish('close', lastChunk);
  }

  abort(): void {
    this.#link.send(events.abort);
  }

  startTls(options: TlsOptions | ConnectionOptions): Promise<boolean> {
    const link = this.#link;
    const role = { side: link.owner.side, options } as TlsRole;
    tlsOptions(options, 'tls');
    if (role.side === 'server') checkServerTls(role.options, 'tls');
    if (link.tls || this.state === 'active.securing')
      throw new StateError('This connection already has TLS.');
    if (this.state !== 'active.open') {
      // The peer has left, or is leaving. Whatever is written next was meant to be protected.
      this.close();
      return GONE;
    }
    link.upgrade(role);
    return new Promise((resolve) => {
      link.when(
        () => link.tls !== undefined || this.state === 'closed',
        () => {
          resolve(link.tls !== undefined);
        },
      );
    });
  }

  #whenClosed(task: () => void): void {
    this.#link.when(() => this.state === 'closed', task);
  }
}
