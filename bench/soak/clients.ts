import net, { type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { answerTo, BIG, digestOf, now, REFUSAL, RESETTERS, type Attempt } from './protocol.ts';
import { inputOf } from './sender-protocol.ts';

export interface Target {
  readonly host: string;
  readonly port: number;
}

/**
 * How a visit went. `left` means that the client walked out, or stayed silent, and was owed nothing. `unheard` means
 * that the port was closed, or closed with the client still in the kernel's backlog. `lost` is a broken promise.
 */
export type Verdict = 'answered' | 'refused' | 'left' | 'unheard' | 'lost';

interface Behaviour {
  /** Plays the client's part. It reads once this is done, unless it resumes the socket sooner. */
  act(socket: Socket, token: string): unknown;
  /** `undefined` if it is owed nothing. */
  owed(token: string): Buffer | undefined;
}

const UPLOAD = inputOf(0).subarray(0, 256 * 1024);
const UPLOAD_DIGEST = digestOf(UPLOAD);
const send = (socket: Socket, bytes: Buffer | string) =>
  new Promise((resolve) => socket.write(bytes, resolve));

export const behaviours = {
  normal: { act: (socket, token) => socket.write(`ask ${token}\n`), owed: answerTo },
  'half-closing': {
    act: (socket, token) => socket.end(`count ${token}\n${token}`),
    owed: (token) => answerTo(`${token}:${digestOf(token)}`),
  },
  'half-closing upload': {
    act: (socket, token) => send(socket, `count ${token}\n`).then(() => socket.end(UPLOAD)),
    owed: (token) => answerTo(`${token}:${UPLOAD_DIGEST}`),
  },
  // The classic victim: it is answered, or refused, while it still writes.
  uploading: {
    act: (socket, token) => send(socket, `ask ${token}\n`).then(() => send(socket, UPLOAD)),
    owed: answerTo,
  },
  resetting: {
    act: (socket, token) => send(socket, `count ${token}\nhalf`).then(() => socket.resetAndDestroy()),
    owed: () => undefined,
  },
  silent: { act: () => undefined, owed: () => undefined },
  slow: {
    async act(socket, token) {
      for (const piece of ['bi', 'g ', token, '\n']) await send(socket, piece).then(() => sleep(40));
      await sleep(300);
    },
    owed: (token) => answerTo(token, BIG),
  },
  // It ends only when the server gives up lingering.
  endless: {
    async act(socket, token) {
      socket.resume().write(`ask ${token}\n`);
      while (!socket.destroyed) await send(socket, UPLOAD.subarray(0, 16_384)).then(() => sleep(20));
    },
    owed: answerTo,
  },
} satisfies Record<string, Behaviour>;

export type Kind = keyof typeof behaviours;

/** Longer than any wait that the server may impose, in milliseconds. */
export const PATIENCE = 60_000;

export interface Visit extends Attempt {
  readonly verdict: Verdict;
}

/** Connects once, and checks what comes back byte for byte. */
export function visit(target: Target, kind: Kind, token: string): Promise<Visit> {
  const behaviour: Behaviour = behaviours[kind];
  const startedAt = now();
  return new Promise((settle) => {
    const chunks: Buffer[] = [];
    let connectedAt = Infinity;
    const resolve = (verdict: Verdict): void => settle({ verdict, startedAt, connectedAt });
    let failed = false;
    const socket = net
      .connect({
        ...target,
        ...(kind === 'resetting' && { localAddress: RESETTERS }),
        allowHalfOpen: true,
        noDelay: true,
      })
      .pause();
    const watchdog = setTimeout(() => {
      resolve('lost');
      socket.destroy();
    }, PATIENCE);
    socket.on('connect', () => {
      connectedAt = now();
      void Promise.resolve(behaviour.act(socket, token)).then(() => socket.resume());
    });
    socket.on('data', (chunk) => chunks.push(chunk));
    socket.on('end', () => kind === 'endless' || socket.end());
    socket.on('error', () => (failed = true));
    socket.on('close', () => {
      clearTimeout(watchdog);
      const got = Buffer.concat(chunks);
      const owed = behaviour.owed(token);
      if (got.equals(REFUSAL)) resolve('refused');
      else if (connectedAt === Infinity) resolve('unheard');
      else if (!owed) resolve(got.length === 0 ? 'left' : 'lost');
      else if (got.equals(owed)) resolve('answered');
      else resolve(failed && got.length === 0 ? 'unheard' : 'lost');
    });
  });
}
