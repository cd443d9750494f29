import type { IncomingMessage } from 'node:http';
import { events } from '../../core/connection/machine-events.js';
import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { ConnectionSocket, hungUp, type SocketSettings } from '../socket/connection-socket.js';
import type { Done } from '../socket/stream-handle.js';
import type { Write } from '../socket/write-buffers.js';
import { awaitReader } from './early-answer.js';
import { Exchanges } from './exchanges.js';
import { dropBehindLastReply } from './last-reply.js';
import { hasReader } from './parsed-at-once.js';
import { PeerTimeouts } from './peer-timeouts.js';
import { RequestInput } from './request-input.js';
import { followQueuedOutput, isUpgraded, type RequestMessage } from './node-internals.js';

const WITHOUT_TLS = {
  encrypted: undefined,
  authorized: undefined,
  alpnProtocol: undefined,
  servername: undefined,
};

/** A connection's socket that knows where node:http's requests and replies begin and end. */
export class HostedSocket extends ConnectionSocket {
  readonly exchanges: Exchanges = new Exchanges(this);
  readonly #peerTimeouts: PeerTimeouts;

  constructor(channel: HandlerChannel, settings: SocketSettings) {
    super(channel, settings, RequestInput);
    this.#peerTimeouts = new PeerTimeouts(channel, this.exchanges);
    if (!channel.connection.tls) Object.assign(this, WITHOUT_TLS);
  }

  /** This and the next answer without TLS too. Under TLS the socket has its own. */
  getPeerCertificate(): object {
    return {};
  }

  getProtocol(): string | null {
    return null;
  }

  /** node:http calls it behind a reply with `Connection: close`. An upload that is being read may still finish. */
  override destroySoon(): void {
    const { upload } = this.exchanges;
    if (!upload) {
      this.#destroyOnceWritten();
      return;
    }
    const closeIfOver = (): void => {
      if (this.exchanges.upload !== upload) this.#destroyOnceWritten();
    };
    this.end().on('data', closeIfOver);
    upload.once('close', closeIfOver);
    this.input.giveUpAtStall(this.channel.settings.delays.lingerIdle, () => this.destroy());
  }

  onRequest(message: RequestMessage): void {
    const { request, response } = message;
    if (this.exchanges.closing) dropBehindLastReply(message, (length) => this.output.countDiscarded(length));
    if (this.exchanges.answering) followQueuedOutput(response, (change) => this.output.onPipelined(change));
    this.exchanges.onRequest(request, response);
  }

  onFinish(request: IncomingMessage): void {
    this.exchanges.onFinish();
    this.#peerTimeouts.onFinish(isUpgraded(this));
    if (request.readableEnded || !hasReader(request)) return;
    awaitReader(this.channel, this, request, (length) => this.output.countDiscarded(length));
  }

  override heard(chunk: Buffer): void {
    super.heard(chunk);
    this.exchanges.onBytes(chunk);
  }

  override _writev(writes: Write[], done: Done): void {
    this.exchanges.onWrite(writes.reduce((sum, { chunk }) => sum + chunk.length, 0));
    super._writev(writes, done);
  }

  /** At once, so that the input of a client which reads only after its upload is discarded meanwhile. */
  override _final(done: Done): void {
    this.channel.connection.end();
    done();
  }

  override _destroy(error: Error | null, done: Done): void {
    const { upload, unanswered } = this.exchanges;
    super._destroy(error, done);
    // node:http forgets a request once it is answered, and its reader would wait for ever.
    if (upload && !unanswered.includes(upload)) upload.destroy(hungUp());
    // Its answer may yet finish before `close`, where node:http destroys the rest.
    else if (upload) this.once('close', () => upload.destroy(hungUp()));
  }

  protected override get isCut(): boolean {
    return this.exchanges.midReply || super.isCut;
  }

  protected override takesFarewell(): boolean {
    return !isUpgraded(this);
  }

  protected override afterData(): void {
    this.#peerTimeouts.onParsed(isUpgraded(this));
  }

  protected override stopTimers(): void {
    super.stopTimers();
    this.#peerTimeouts.stop();
  }

  /** Replies have their own ends, so `onFailure` is left to judge only an upgraded socket. */
  protected override fail(error: unknown): void {
    const { channel } = this;
    if (this.exchanges.midReply) channel.connection.abort();
    else if (!isUpgraded(this)) channel.send(events.closeOnError);
    channel.fail(error);
  }

  #destroyOnceWritten(): void {
    if (this.writableFinished) this.destroy();
    else this.end(() => this.destroy());
  }
}
