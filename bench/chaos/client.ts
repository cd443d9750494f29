// One client: a request of up to 64 KiB on a connection of its own, and a check of every byte of the answer.
import { createHash, randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import type { Kind } from './site.ts';

/** A client that has no answer after so many milliseconds has failed. */
const PATIENCE = 30_000;

export interface Visit {
  /** The server's port and the client's, which tell this connection from all others that are open. */
  readonly ports: string;
  readonly began: number;
  /** When it sent its first byte. */
  readonly spoke: number;
  readonly ended: number;
  /** The release that answered, or else what went wrong. */
  readonly result: number | string;
}

export async function visit(kind: Kind, port: number, ca: Buffer): Promise<Visit> {
  const began = performance.now();
  const request = randomBytes(randomInt(10) === 0 ? 32_768 : randomInt(1, 200)).toString('hex');
  const address = kind === 'proxy' ? `192.0.2.${randomInt(1, 255)}` : '127.0.0.1';
  const plain = net.connect({ host: '127.0.0.1', port, noDelay: true });
  let socket = plain;
  let ports = '';
  let spoke = NaN;
  const timer = setTimeout(() => socket.destroy(new Error('no answer in time')), PATIENCE);

  async function exchange(): Promise<number | string> {
    await once(plain, 'connect');
    spoke = performance.now();
    ports = `${port}:${String(plain.localPort)}`;
    if (kind === 'tls') socket = tls.connect({ socket: plain, ca, servername: 'localhost' });
    if (kind === 'proxy') socket.write(`PROXY TCP4 ${address} 127.0.0.1 1234 ${port}\r\n`);
    const send = async (): Promise<void> => {
      // In two parts, so that reloads and deaths find requests half sent.
      socket.write(request.slice(0, 1));
      await sleep(randomInt(20));
      socket.end(`${request.slice(1)}\n`);
    };
    const [answer] = await Promise.all([text(socket), send()]);
    const release = parseInt(answer);
    const digest = createHash('sha256').update(request).digest('hex');
    const right = answer === `${release} ${address} ${digest} ${request}\n`;
    return right ? release : `a wrong answer of ${answer.length} bytes: ${answer.slice(0, 20)}`;
  }

  plain.on('error', () => undefined);
  const result = await exchange().catch(String);
  clearTimeout(timer);
  socket.destroy();
  return { ports, began, spoke, ended: performance.now(), result };
}
