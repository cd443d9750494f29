import type { Socket } from 'node:net';
import { listenForSockets, nodeNetwork } from '../../transport/node-network.js';
import type { Listener, ListenerInfo } from '../../transport/transport.js';

type Listen = typeof listenForSockets;

/** One server's share in a listener. */
export interface Loan {
  /** Binds, unless an earlier loan has. It brings no client before `take`. */
  readonly listen: Listen;
  /** From now on the clients come here, and this loan's `close` is the one that closes the port. */
  take(): void;
}

interface Holder {
  onSocket: Parameters<Listen>[1];
  onError: Parameters<Listen>[2];
}

/** A listening socket that passes from an acceptor to a cluster and back, so that the port never closes between them. */
export class SharedListener {
  #listener: Listener | undefined;
  #holder: Holder | undefined;
  /** Clients that came before the first `take`, unread. */
  readonly #early: Socket[] = [];
  /** How many of those it keeps. */
  #room: number | undefined;

  /** While it is bound. */
  get info(): ListenerInfo | undefined {
    return this.#listener;
  }

  lend(): Loan {
    let borrower: Holder | undefined;
    return {
      listen: async (options, onSocket, onError) => {
        borrower = { onSocket, onError };
        this.#listener ??= await listenForSockets(
          // Each server turns keep-alive on for its own sockets.
          { ...options, keepAlive: false },
          (socket, info) => (this.#holder ? this.#holder.onSocket(socket, info) : this.#keep(socket)),
          (error) => (this.#holder ?? borrower)?.onError(error),
        );
        return this.#viewOf(this.#listener, borrower);
      },
      take: () => {
        this.#holder = borrower;
        const listener = this.#listener;
        if (listener) for (const socket of this.#early.splice(0)) borrower?.onSocket(socket, listener);
      },
    };
  }

  #viewOf(listener: Listener, borrower: Holder): Listener {
    const owns = (): boolean => (this.#holder ?? borrower) === borrower;
    return {
      ...listener,
      takeBacklog: (done) => (owns() && listener.takeBacklog ? listener.takeBacklog(done) : done()),
      leftInBacklog: () => (owns() ? (listener.leftInBacklog?.() ?? 0) : 0),
      close: () => {
        if (!owns()) return;
        for (const socket of this.#early.splice(0)) turnAway(socket, listener);
        this.#listener = undefined;
        listener.close();
      },
    };
  }

  #keep(socket: Socket): void {
    // Nothing reads or writes it here, and its server will meet the same error.
    socket.on('error', () => undefined);
    if (this.#early.length < (this.#room ??= nodeNetwork.socketLimit() / 2)) this.#early.push(socket);
    else turnAway(socket, this.#listener);
  }
}

function turnAway(socket: Socket, listener: ListenerInfo | undefined): void {
  if (listener?.kind === 'tcp') socket.resetAndDestroy();
  else socket.destroy();
}
