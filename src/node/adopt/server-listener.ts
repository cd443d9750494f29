import { Server } from 'node:net';
import { acceptBacklog, backlogOf } from '../../transport/backlog.js';
import { descriptorOf } from '../../transport/node-internals.js';
import type { Endpoint, Listener } from '../../transport/transport.js';
import type { ClientHandle, ListenHandle, NodeServer } from './node-internals.js';

/** The most clients that a drain takes from the backlog. It is Linux's own limit by default. */
const LONGEST_BACKLOG = 4096;

/**
 * The listening socket of an adopted server, from one `listen` to its `close`. Node binds and closes it, so every form
 * of address, every error and their timing are Node's. Only the clients come here in place of going to Node.
 */
export class ServerListener implements Listener {
  readonly kind: 'tcp' | 'unix';
  readonly address: Endpoint;
  readonly fd: number | undefined;
  readonly #server: NodeServer;
  readonly #handle: ListenHandle;
  readonly #native: ListenHandle;
  #open = true;
  /** Clients that come in the ticks before the acceptor has opened. */
  readonly #early: ClientHandle[] = [];
  #onClient: ((client: ClientHandle) => void) | undefined;
  #sweep: { readonly clients: Server; readonly stop: () => void } | undefined;

  /** `onClose` is told when someone else has closed the server. */
  constructor(server: NodeServer, handle: ListenHandle, onClose: () => void) {
    const bound = server.address() ?? '';
    this.kind = typeof bound === 'string' ? 'unix' : 'tcp';
    this.address = Object.freeze(
      typeof bound === 'string' ? { address: bound, port: 0 } : { address: bound.address, port: bound.port },
    );
    this.fd = descriptorOf(server);
    this.#server = server;
    this.#handle = handle;
    const native = (this.#native = { onconnection: handle.onconnection, close: handle.close });
    handle.onconnection = (status, client) => {
      if (status !== 0 || !client) native.onconnection.call(handle, status, client);
      else if (this.#onClient) this.#onClient(client);
      else this.#early.push(client);
      this.#sweep?.clients.emit('connection');
    };
    handle.close = (...args) => {
      const wasOpen = this.#open;
      this.#open = false;
      native.close.apply(handle, args);
      if (wasOpen) onClose();
    };
  }

  get isOpen(): boolean {
    return this.#open;
  }

  start(onClient: (client: ClientHandle) => void): void {
    this.#onClient = onClient;
    for (const client of this.#early.splice(0)) {
      if (this.#open) onClient(client);
      else client.close();
    }
  }

  /** Has Node make its socket of a client, and emit `connection`. */
  passToNode(client: ClientHandle): void {
    this.#native.onconnection.call(this.#handle, 0, client);
  }

  /** Leaves the server listening, as it was before. */
  release(): void {
    if (!this.#open) return;
    this.#open = false;
    Object.assign(this.#handle, this.#native);
    for (const client of this.#early.splice(0)) this.passToNode(client);
  }

  takeBacklog(done: () => void): void {
    if (!this.#open || this.#waiting === 0) {
      done();
      return;
    }
    // The real server does not hear of these clients, so another stands in to count them.
    const clients = new Server();
    this.#sweep = { clients, stop: acceptBacklog(clients, LONGEST_BACKLOG, done) };
  }

  leftInBacklog(): number {
    return (this.#sweep && this.#open ? this.#waiting : 0) ?? 0;
  }

  close(): void {
    this.#sweep?.stop();
    if (!this.#open) return;
    this.#open = false;
    const server = this.#server;
    // node:http would close the idle connections at once, and lose the requests that are on their way.
    const { closeIdleConnections } = server;
    if (closeIdleConnections) server.closeIdleConnections = () => undefined;
    try {
      server.close();
    } finally {
      if (closeIdleConnections) server.closeIdleConnections = closeIdleConnections;
    }
  }

  get #waiting(): number | undefined {
    return this.kind === 'tcp' ? backlogOf(this.#server, this.address.address) : undefined;
  }
}
