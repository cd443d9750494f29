import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { program } from './programs.ts';
import type { Health, Order } from './protocol.ts';
import type { Receipt } from './sender-protocol.ts';

export interface ServerControl {
  readonly port: number;
  /** One order at a time. */
  order(order: Order): Promise<unknown>;
  /** The server's new receipts, and its health without them, once its last connection and handler have finished, or after half a minute. */
  atRest(): Promise<{ receipts: Receipt[]; health: Health }>;
  /** Resolves to the exit code. */
  stop(): Promise<unknown>;
}

/** Starts `server.ts`, behind a prefix such as `ip netns exec`. */
export async function startServer(args: string[], prefix: string[] = []): Promise<ServerControl> {
  const [command = '', ...rest] = [...prefix, process.execPath, '--expose-gc', program('server'), ...args];
  const child = spawn(command, rest, { stdio: [0, 1, 2, 'ipc'] });
  const exited = once(child, 'exit');
  const crashed = exited.then(() => Promise.reject(new Error('The server exited.')));
  const answer = async (): Promise<unknown> => (await Promise.race([once(child, 'message'), crashed]))[0];
  const order = (what: Order): Promise<unknown> => {
    child.send(what);
    return answer();
  };
  return {
    port: (await answer()) as number,
    order,
    async atRest() {
      for (let tries = 0; tries < 300 && (await order('busy')); tries++) await sleep(100);
      const receipts = (await order('receipts')) as Receipt[];
      return { receipts, health: (await order('health')) as Health };
    },
    async stop() {
      child.disconnect();
      return (await exited)[0] as unknown;
    },
  };
}
