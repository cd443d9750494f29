import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import { sayClose } from './last-reply.js';
import { putContinueFirst } from './node-internals.js';
import { hasReader } from './parsed-at-once.js';

const CR = 0x0d;
const LF = 0x0a;

/** The request is whole, and the application has yet to take some of its body, or its end. */
function isUnread(request: IncomingMessage): boolean {
  if (!request.complete || request.readableEnded || request.destroyed) return false;
  return request.readableLength > 0 || hasReader(request);
}

/**
 * Follows the requests and responses on one connection, to know when it is idle and when a reply is half sent. It lets
 * go of each as soon as it can, or every one would live long enough to burden the garbage collector.
 */
export class Exchanges {
  /** How many requests have come. */
  count = 0;
  readonly #socket: Socket;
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

  constructor(socket: Socket) {
    this.#socket = socket;
  }

  /** Whether a drain has begun. */
  get closing(): boolean {
    return this.#closing;
  }

  get idle(): boolean {
    return !this.#begun && this.#responses.length === 0 && !this.upload;
  }

  /** Whether a response has yet to finish. */
  get answering(): boolean {
    return this.#responses.length > 0;
  }

  /** Whether a whole request waits for its answer, or for the rest of it. */
  get owesAnswer(): boolean {
    return this.#responses[0]?.req.complete === true;
  }

  /** Whether part of a request's head has come, and nothing else is under way. */
  get awaitsHead(): boolean {
    return this.#begun && !this.answering;
  }

  /** The request that is still arriving, if the application reads it. It may have been answered already. */
  get upload(): IncomingMessage | undefined {
    const request = this.#request;
    return request && !request.complete && hasReader(request) ? request : undefined;
  }

  /** The requests that node:http destroys with their socket. */
  get unanswered(): IncomingMessage[] {
    return this.#responses.map(({ req }) => req);
  }

  /** The first whole request that would lose something if the socket were destroyed now. */
  get unread(): IncomingMessage | undefined {
    return this.#responses.find(({ req }) => isUnread(req))?.req;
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
    if (this.#responses[0]) putContinueFirst(this.#responses[0]);
    if (this.#responses.length === 0 && this.#request?.complete) this.#request = undefined;
  }

  /** The latest response, if it still can, and any later one say `Connection: close`. */
  sayClose(): void {
    this.#closing = true;
    const latest = this.#responses.at(-1);
    if (latest) sayClose(this.#socket, latest);
  }
}
