/**
 * A socket that was given to another process is open there too. Node's close lets go of this process's descriptor
 * alone, and a lingering close would end the connection for both. Nothing tells of the giving, so it is watched.
 */
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { handleUnder } from './node-internals.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

const shared = new WeakSet<object>();
let watching = false;

export function isShared(handle: object): boolean {
  return shared.has(handle);
}

function share(socket: unknown): void {
  const handle = handleUnder(socket);
  if (handle) shared.add(handle);
}

function watchSend(sender: { send?: unknown }): void {
  const send = sender.send as Method | undefined;
  if (!send) return;
  sender.send = function (this: unknown, ...args: unknown[]) {
    share(args[1]);
    return send.apply(this, args);
  };
}

function watchChild(message: unknown): void {
  const child = (message as { process: ChildProcess & { spawn: Method } }).process;
  const { spawn } = child;
  Object.defineProperty(child, 'spawn', {
    configurable: true,
    writable: true,
    value(this: unknown, options: unknown) {
      const { stdio } = Object(options) as { stdio?: unknown };
      if (Array.isArray(stdio)) stdio.forEach(share);
      const result = spawn.call(this, options);
      watchSend(child);
      return result;
    },
  });
}

/** From now on, notes each socket that is sent to a child or a parent, or becomes a child's standard stream. */
export function watchForSharing(): void {
  if (watching) return;
  watching = true;
  subscribe('child_process', watchChild);
  watchSend(process);
}
