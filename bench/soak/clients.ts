import net, { type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Dialect } from './dialects.ts';
import { answerTo, now, REFUSAL, RESETTERS, UPLOAD, type Attempt, type Verb } from './protocol.ts';

export interface Target {
  readonly host: string;
  readonly port: number;
  readonly dialect: Dialect;
}

/**
 * How a visit went. `left` means that the client walked out, or stayed silent, and was owed nothing. `unheard` means
 * that the port was closed, or closed with the client still in the kernel's backlog. `lost` is a broken promise.
 */
export type Verdict = 'answered' | 'refused' | 'left' | 'unheard' | 'lost';

interface Behaviour {
  /** Plays the client's part. If it returns a promise, the client reads only when that has resolved. */
  act(socket: Socket, token: string, dialect: Dialect): unknown;
  /** The request whose answer it is owed, if any. */
  owed?: Verb;
}

const BODY = Buffer.from(`${UPLOAD}\n`);
const send = (socket: Socket, bytes: Buffer | string) =>
  new Promise((resolve) => socket.write(bytes, resolve));

export const behaviours = {
  normal: { act: (socket, token, dialect) => socket.write(dialect.ask('ask', token)), owed: 'ask' },
  'half-closing': {
    act: (socket, token, dialect) => socket.end(`${dialect.check(token, token.length + 1)}${token}\n`),
    owed: 'check',
  },
  'half-closing upload': {
    act: (socket, token, dialect) =>
      send(socket, dialect.check(token, BODY.length)).then(() => socket.end(BODY)),
    owed: 'check',
  },
  // The classic victim: it is answered, or refused, while it still writes.
  uploading: {
    act: (socket, token, dialect) =>
      send(socket, dialect.ask('ask', token, BODY.length)).then(() => send(socket, BODY)),
    owed: 'ask',
  },
  resetting: {
    act: (socket, token, dialect) =>
      send(socket, `${dialect.check(token, 100)}half`).then(() => socket.resetAndDestroy()),
  },
  silent: { act: () => undefined },
  slow: {
    async act(socket, token, dialect) {
      const request = dialect.ask('big', token);
      socket.setNoDelay();
      for (const piece of [request.slice(0, 2), request.slice(2, -1), request.slice(-1)])
        await send(socket, piece).then(() => sleep(40));
      await sleep(300);
    },
    owed: 'big',
  },
  // It ends only when the server gives up lingering.
  endless: {
    act(socket, token, dialect) {
      socket.write(dialect.ask('ask', token, 2 ** 30));
      const writing = setInterval(() => socket.write(BODY.subarray(0, 16_384)), 50);
      socket.on('close', () => clearInterval(writing));
    },
    owed: 'ask',
  },
} satisfies Record<string, Behaviour>;

export type Kind = keyof typeof behaviours;

/** Longer than any wait that the server may impose, in milliseconds. */
export const PATIENCE = 60_000;

export interface Visit extends Attempt {
  readonly verdict: Verdict;
}

/** All clients read into this, which spares each read an allocation and a trip through the stream. */
const buffer = Buffer.alloc(65_536);

/** Connects once, and checks what comes back byte for byte. */
export function visit({ host, port, dialect }: Target, kind: Kind, token: string): Promise<Visit> {
  const behaviour: Behaviour = behaviours[kind];
  const startedAt = now();
  return new Promise((settle) => {
    let got = '';
    let connectedAt = Infinity;
    let failed = false;
    const resolve = (verdict: Verdict): void => settle({ verdict, startedAt, connectedAt });
    const callback = (length: number): boolean => {
      got += buffer.toString('latin1', 0, length);
      return true;
    };
    const options = { allowHalfOpen: true, onread: { buffer, callback } };
    const socket = new net.Socket(options);
    socket.connect({ host, port, localAddress: kind === 'resetting' ? RESETTERS : undefined });
    const watchdog = setTimeout(() => {
      resolve('lost');
      socket.destroy();
    }, PATIENCE);
    socket.on('connect', () => {
      connectedAt = now();
      const acting = behaviour.act(socket, token, dialect);
      if (!(acting instanceof Promise)) return;
      socket.pause();
      void acting.then(() => socket.resume());
    });
    // With all read and all written, a close sends the same FIN as `end()`, for less.
    if (kind !== 'endless') socket.on('end', () => (socket.writableLength ? socket.end() : socket.destroy()));
    socket.on('error', () => (failed = true));
    socket.on('close', () => {
      clearTimeout(watchdog);
      if (got === REFUSAL) resolve('refused');
      else if (connectedAt === Infinity) resolve('unheard');
      else if (!behaviour.owed) resolve(got === '' ? 'left' : 'lost');
      else if (got === dialect.answer(answerTo(behaviour.owed, token))) resolve('answered');
      else resolve(failed && got === '' ? 'unheard' : 'lost');
    });
  });
}
