import type { IncomingMessage, ServerResponse } from 'node:http';

/** Follows the requests and responses on one connection, to know when it is idle and when a reply is half sent. */
export class Exchanges {
  /** How many requests have come. */
  count = 0;
  #request: IncomingMessage | undefined;
  #response: ServerResponse | undefined;
  /** Unfinished responses ahead of the latest. Only a client that pipelines has any. */
  #earlier: ServerResponse[] | undefined;
  /** Bytes have come that are no request yet. After an upgrade it stays so. */
  #begun = false;
  #closing = false;

  get idle(): boolean {
    return !this.#begun && this.#unfinished().length === 0;
  }

  get midReply(): boolean {
    return this.#unfinished().some((response) => response.headersSent);
  }

  /** Call before the parser sees a chunk. */
  onBytes(): void {
    if (this.#request?.complete ?? true) this.#begun = true;
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    if (this.#earlier || this.#response?.writableEnded === false) this.#earlier = this.#unfinished();
    this.count++;
    this.#begun = false;
    this.#request = request;
    this.#response = response;
    if (this.#closing) this.sayClose();
  }

  /** The latest response, if it still can, and any later one say `Connection: close`. */
  sayClose(): void {
    this.#closing = true;
    if (this.#response?.headersSent === false) this.#response.shouldKeepAlive = false;
  }

  #unfinished(): ServerResponse[] {
    const all = this.#response ? [...(this.#earlier ?? []), this.#response] : [];
    return all.filter((response) => !response.writableEnded);
  }
}
