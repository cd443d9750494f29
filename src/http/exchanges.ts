import type { IncomingMessage, ServerResponse } from 'node:http';

/**
 * Follows the requests and responses on one connection, to know when it is idle and when a reply is half sent. It lets
 * go of each as soon as it can, or every one would live long enough to burden the garbage collector.
 */
export class Exchanges {
  /** How many requests have come. */
  count = 0;
  /** The latest request, until it is whole and answered. */
  #request: IncomingMessage | undefined;
  /** The responses that have not finished, in order. Only a client that pipelines has more than one. */
  readonly #responses: ServerResponse[] = [];
  /** Bytes have come that are no request yet. After an upgrade it stays so. */
  #begun = false;
  #closing = false;

  get idle(): boolean {
    return !this.#begun && this.#responses.length === 0;
  }

  get midReply(): boolean {
    return this.#responses.some((response) => response.headersSent && !response.writableEnded);
  }

  /** Call before the parser sees a chunk. */
  onBytes(): void {
    if (this.#request?.complete ?? true) this.#begun = true;
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    this.count++;
    this.#begun = false;
    this.#request = request;
    this.#responses.push(response);
    if (this.#closing) this.sayClose();
  }

  /** The oldest response has finished. */
  onFinish(): void {
    this.#responses.shift();
    if (this.#responses.length === 0 && this.#request?.complete) this.#request = undefined;
  }

  /** The latest response, if it still can, and any later one say `Connection: close`. */
  sayClose(): void {
    this.#closing = true;
    const latest = this.#responses.at(-1);
    if (latest?.headersSent === false) latest.shouldKeepAlive = false;
  }
}
