import { once } from 'node:events';
import { readSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';
import { afterTest } from './cleanup.ts';
import { until } from './waiting.ts';

/** Node 20 can report a reset as 'end'. One more read tells them apart. */
function wasReset(socket) {
  try {
    readSync(socket._handle.fd, Buffer.alloc(1));
    return false;
  } catch (error) {
    return error.code === 'ECONNRESET';
  }
}

/** A plain node:net client that records what it gets. It closes only when told to. */
export class Client {
  chunks = [];
  length = 0;

  constructor(socket, plain = socket) {
    this.socket = socket;
    this.plain = plain;
    /** How the input ended: 'fin', or 'reset'. */
    this.ended = new Promise((resolve) => {
      socket.on('error', () => resolve('reset'));
      plain.on('error', () => resolve('reset'));
      socket.on('end', () => resolve(wasReset(plain) ? 'reset' : 'fin'));
    });
    socket.on('data', (chunk) => {
      this.chunks.push(chunk);
      this.length += chunk.length;
    });
  }

  get bytes() {
    return Buffer.concat(this.chunks);
  }

  get text() {
    return this.bytes.toString();
  }

  /** Resolves to whether the kernel took it all. */
  write(chunk) {
    return new Promise((resolve) => this.socket.write(chunk, (error) => resolve(!error)));
  }

  end(chunk) {
    this.socket.end(chunk);
  }

  reset() {
    this.plain.resetAndDestroy();
  }

  /** Waits until the text has come. */
  async receives(text) {
    await until(() => this.text.includes(text));
  }

  /** Reads to the end of input, then closes. */
  async finish() {
    const ending = await this.ended;
    this.socket.end();
    return { ending, text: this.text };
  }
}

/** Connects to `{ address, port }`, where port 0 means a Unix socket. `paused` clients read after `socket.resume()`. */
export async function dial({ address, port }, { tls: secure, paused = false, localAddress } = {}) {
  const target = port === 0 ? { path: address } : { host: address, port, localAddress };
  const plain = net.connect({ ...target, allowHalfOpen: true, noDelay: true });
  afterTest(() => plain.destroy());
  if (paused && !secure) plain.pause();
  const socket = secure ? tls.connect({ servername: 'localhost', ...secure, socket: plain }) : plain;
  const client = new Client(socket, plain);
  await once(socket, secure ? 'secureConnect' : 'connect');
  if (paused) socket.pause();
  return client;
}
