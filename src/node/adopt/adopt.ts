import { Server } from 'node:net';
import { OptionError } from '../../base/errors.js';
import type { Acceptor } from '../../core/acceptor/acceptor.js';
import { defineMember } from '../define-member.js';
import { watchForSharing, watchForUnseenChildren } from '../shared-sockets.js';
import { checkAdoptOptions, type AdoptOptions } from './adopt-options.js';
import { AdoptedAcceptor } from './adopted-acceptor.js';
import { Goodbye } from './goodbye.js';
import type { NodeServer } from './node-internals.js';

/** Registered, because the preload and the application may each have their own copy of the package. */
const ADOPTION = Symbol.for('lastword.adoption');

/** What any copy of the package can ask of an adoption. */
interface AnyAdoption {
  readonly acceptor: Acceptor;
  /** Returns the acceptors that still have connections. */
  release(): Acceptor[];
}

const adoptionOf = (server: unknown): AnyAdoption | undefined =>
  (Object(server) as { [ADOPTION]?: AnyAdoption })[ADOPTION];

/** Gives a server an open acceptor each time it listens. */
class Adoption implements AnyAdoption {
  acceptor: AdoptedAcceptor;
  readonly #server: NodeServer;
  readonly #goodbye: Goodbye;
  readonly #listen: NodeServer['_listen2'];

  constructor(server: NodeServer, options: AdoptOptions) {
    this.#server = server;
    this.#goodbye = new Goodbye(server);
    // First, so that a wrong option leaves the server as it was.
    this.acceptor = new AdoptedAcceptor(server, options, this.#goodbye);
    this.acceptor.cover(adoptionOf(server)?.release() ?? []);
    this.#goodbye.followSessions();
    this.#listen = server._listen2;
    defineMember(server, ADOPTION, this);
    defineMember(server, '_listen2', (...args: unknown[]) => {
      this.#listen.apply(server, args);
      this.#open();
    });
    this.#open();
  }

  release(): Acceptor[] {
    defineMember(this.#server, '_listen2', this.#listen);
    const open = this.acceptor.release();
    this.#goodbye.unfollowSessions(open);
    return open;
  }

  #open(): void {
    const handle = this.#server._handle;
    if (!handle) return;
    // The connections of the last run may go on for long.
    if (this.acceptor.state !== 'closed') this.acceptor = this.acceptor.successor();
    this.acceptor.openOn(handle);
  }
}

export function isAdopted(server: Server): boolean {
  return adoptionOf(server) !== undefined;
}

/**
 * Runs a server of node:net, node:tls, node:http, node:https or node:http2 on an acceptor, and returns that server. It
 * listens and closes as before, and where Node would close one of its sockets, the connection lingers. If it listens
 * already, that goes for the clients from now on. A second call replaces the options of the first.
 *
 * @example
 * adopt(http.createServer(app), { maxConnections: 1000, refusal: serviceUnavailable() }).listen(8080);
 */
export function adopt<AnyServer extends Server>(server: AnyServer, options: AdoptOptions = {}): AnyServer {
  if (!((server as unknown) instanceof Server))
    throw new OptionError('server', server, "use a server of Node's, such as http.createServer(app)");
  const { _listen2, _handle } = server as Server as Partial<NodeServer>;
  if (typeof _listen2 !== 'function' || (_handle && typeof _handle.onconnection !== 'function'))
    throw new OptionError(
      'server',
      '…',
      "use a server that accepts its clients through node:net's own listen",
    );
  checkAdoptOptions(server, options);
  watchForSharing();
  if (!isAdopted(server)) watchForUnseenChildren(server);
  new Adoption(server as Server as NodeServer, { ...options });
  return server;
}

/**
 * The acceptor of an adopted server, for its `stats`, its events, and a drain with a deadline. A server that listens
 * again while earlier connections are still open gets a new one.
 *
 * @example
 * process.once('SIGTERM', () => void acceptorOf(server).close({ timeout: 10_000 }));
 */
export function acceptorOf(server: Server): Acceptor {
  const adoption = adoptionOf(server);
  if (!adoption) throw new OptionError('server', server, 'use a server that was given to adopt');
  return adoption.acceptor;
}
