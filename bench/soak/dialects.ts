import type { Verb } from './protocol.ts';

/** How requests and answers look on the wire. */
export interface Dialect {
  /** A request with no body. `extra` bytes follow it, which the server does not wait for. */
  ask(verb: Verb, token: string, extra?: number): string;
  /** What goes before a body of `size` bytes, which ends with a line feed. */
  check(token: string, size: number): string;
  /** What goes before a sender's input. */
  send(id: number, size: number): string;
  answer(line: string): string;
}

export const plain: Dialect = {
  ask: (verb, token) => `${verb} ${token}\n`,
  check: (token) => `check ${token} `,
  send: () => '',
  answer: (line) => `${line}\n`,
};

const post = (path: string, size: number): string =>
  `POST /${path} HTTP/1.1\r\nHost: soak\r\nConnection: close\r\nContent-Length: ${size}\r\n\r\n`;

export const http: Dialect = {
  ask: (verb, token, extra = 0) => post(`${verb}/${token}`, extra),
  check: (token, size) => post(`check/${token}`, size),
  send: (id, size) => post(`send/${id}`, size),
  answer: (line) => `HTTP/1.1 200 OK\r\nContent-Length: ${line.length}\r\nConnection: close\r\n\r\n${line}`,
};
