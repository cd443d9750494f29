import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';
import type { RefusalReason } from '../../../machines/connection.js';
import { LinkedList } from '../../base/linked-list.js';
import { lastWords } from '../../base/option-checks.js';
import type { Connection } from '../../core/connection/connection.js';
import { channelOf, type HandlerChannel } from '../../core/connection/handler-channel.js';
import { events } from '../../core/connection/machine-events.js';
import { lingerBriefly } from '../http/drain.js';
import { followRequests, followRequestsOn, unfollowRequests } from '../http/follow-requests.js';
import { meteringOption, type AdoptOptions } from './adopt-options.js';
import { emitDrivenSocket } from './driven-socket.js';
import { HandleTransport } from './handle-transport.js';
import { Loan } from './loan.js';
import { isTls, type ClientHandle, type NodeServer } from './node-internals.js';
import type { ServerListener } from './server-listener.js';
import { emitDrop, objectionOf, secureRefusal } from './turn-away.js';

const REFUSED = 'lastword:connection.refused';

/** How often, in milliseconds, the counts of lent sockets are brought up to date, with `inspect` and without. */
const REVIEW = { inspected: 500, otherwise: 10_000 };

/** Hands the clients that an acceptor admits to an adopted server. */
export class ClientHandover {
  /** As `update` has left them. */
  options: AdoptOptions;
  /** Whether the sockets are driven. If not, they are lent. */
  readonly meters: boolean;
  readonly #server: NodeServer;
  readonly #loans = new LinkedList<Loan>();
  readonly #transports = new WeakSet<object>();
  #timer: NodeJS.Timeout | undefined;

  constructor(server: NodeServer, options: AdoptOptions) {
    this.#server = server;
    this.options = options;
    this.meters = meteringOption(options) !== undefined;
  }

  start(): void {
    if (isTls(this.#server)) subscribe(REFUSED, this.#onRefused);
    if (this.meters) followRequests();
    else
      this.#timer = setInterval(
        this.review,
        REVIEW[this.options.inspect ? 'inspected' : 'otherwise'],
      ).unref();
  }

  stop(): void {
    unsubscribe(REFUSED, this.#onRefused);
    if (this.meters) unfollowRequests();
    clearInterval(this.#timer);
  }

  readonly review = (): void => {
    for (const loan of this.#loans.toArray()) loan.review();
  };

  /** node:http has just closed its idle connections. A client's pool may not look at them for minutes. */
  onServerClosed(): void {
    if (!this.#server.closeIdleConnections) return;
    for (const { channel, isReturning } of this.#loans.toArray())
      if (isReturning) lingerBriefly(channel, channel.output.total);
  }

  transportOf(client: ClientHandle, listener: ServerListener): HandleTransport {
    const transport = new HandleTransport(client, listener.address);
    const { admit, proxyProtocol, maxConnectionsPerAddress } = this.options;
    // Node emits `connection` even for a client that has reset. It has no address, so no rule on addresses may judge it.
    if (
      transport.isTcp &&
      transport.remote.port === 0 &&
      (admit ?? proxyProtocol ?? maxConnectionsPerAddress)
    ) {
      const error = new Error('The peer reset before it was accepted.');
      transport.resetBeforeAccept = Object.assign(error, { code: 'ECONNRESET' });
    }
    if (isTls(this.#server)) this.#transports.add(transport);
    return transport;
  }

  /** The server hears of it a tick later, outside the runtime, where a listener's throw is Node's to raise. */
  take(connection: Connection, listener: ServerListener): void {
    const channel = channelOf(connection);
    const transport = channel.socketControls;
    if (!(transport instanceof HandleTransport)) return;
    transport.vacate();
    process.nextTick(() => this.#handOver(channel, transport, listener));
  }

  #handOver(channel: HandlerChannel, transport: HandleTransport, listener: ServerListener): void {
    const server = this.#server;
    const objection = server.listening ? objectionOf(server, channel.connection) : 'shutdown';
    if (channel.status.cause !== null) {
      transport.occupy();
    } else if (objection) {
      this.#refuse(channel, transport, objection);
      if (objection === 'full') emitDrop(server, channel.connection);
    } else if (this.meters) {
      transport.occupy();
      emitDrivenSocket(server, channel);
    } else {
      const head = channel.takeInput();
      new Loan(channel, transport, head.length, this.#loans).begin();
      if (head.length > 0)
        server.prependOnceListener('connection', (socket: Socket) => {
          socket.unshift(head);
          followRequestsOn(socket);
        });
      listener.passToNode(transport.handle);
    }
  }

  /** For a client that the acceptor has admitted, and the server will not take. */
  #refuse(channel: HandlerChannel, transport: HandleTransport, reason: RefusalReason): void {
    const { refusal } = this.options;
    const { remote, proxy } = channel.connection;
    if (refusal !== undefined && isTls(this.#server)) secureRefusal(this.#server, channel, transport);
    else transport.occupy();
    try {
      const answer =
        typeof refusal === 'function' ? refusal({ ...remote, ...(proxy && { proxy }) }, reason) : refusal;
      const words = lastWords(answer, 'refusal');
      if (words !== undefined) channel.write(words, true);
    } catch (error) {
      channel.keepError(error, 'accept');
    }
    channel.send(events.closeRefused);
  }

  /** It comes just before the acceptor writes its refusal. */
  readonly #onRefused = (message: unknown): void => {
    if (this.options.refusal === undefined || !isTls(this.#server)) return;
    const channel = channelOf((message as { connection: Connection }).connection);
    const transport = channel.socketControls;
    if (
      transport instanceof HandleTransport &&
      this.#transports.has(transport) &&
      channel.status.cause === null
    )
      secureRefusal(this.#server, channel, transport);
  };
}
