import type { IncomingMessage, ServerResponse } from 'node:http';

const CR = 0x0d;
const LF = 0x0a;

/** An application may answer early, and then read the rest of the upload, or not. */
function isBeingRead(request: IncomingMessage): boolean {
  if (request.complete) return false;
  return request.listenerCount('readable') > 0 || (request.listenerCount('data') > 0 && !request.isPaused());
}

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
  /** The oldest response has bytes on the socket. Those behind it never have. */
  #replying = false;
  /** How many bytes were written since the connection was last idle. */
  replyLength = 0;

  get idle(): boolean {
    return !this.#begun && this.#responses.length === 0 && !(this.#request && isBeingRead(this.#request));
  }

  get midReply(): boolean {
    const [response] = this.#responses;
    return this.#replying && response?.headersSent === true && !response.writableEnded;
  }

  /** Call before the parser sees a chunk. */
  onBytes(chunk: Buffer): void {
    // Some clients send an empty line behind a body.
    if (chunk.length <= 2 && chunk.every((byte) => byte === CR || byte === LF)) return;
    if (this.#request?.complete ?? true) this.#begun = true;
  }

  onWrite(length: number): void {
    this.#replying = true;
    this.replyLength += length;
  }

  onRequest(request: IncomingMessage, response: ServerResponse): void {
    this.count++;
    if (this.#responses.length === 0) this.replyLength = 0;
    this.#begun = false;
    this.#request = request;
    this.#responses.push(response);
    if (this.#closing) this.sayClose();
  }

  /** The oldest response has finished. */
  onFinish(): void {
    this.#responses.shift();
    this.#replying = false;
    if (this.#responses.length === 0 && this.#request?.complete) this.#request = undefined;
  }

  /** The latest response, if it still can, and any later one say `Connection: close`. */
  sayClose(): void {
    this.#closing = true;
    const latest = this.#responses.at(-1);
    if (latest?.headersSent === false) latest.shouldKeepAlive = false;
  }
}
