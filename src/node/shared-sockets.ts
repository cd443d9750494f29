/**
 * A socket that was given to another process is open there too. Node's close lets go of this process's descriptor
 * alone, and a lingering close would end the connection for both. A driven socket has no descriptor to give, and Node
 * would read its handle as if it had. Nothing tells of the giving, so it is watched.
 */
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import type { Server } from 'node:net';
import { handleUnder } from './adopt/node-internals.js';
import { defineMember } from './define-member.js';
import { isStreamHandle } from './socket/stream-handle.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

interface Sender {
  send?: unknown;
}

const sent = new WeakSet<object>();
const watched = new WeakSet<Sender>();
/** Descriptors are used again, so each giving has a number, and counts only for the sockets that are older. */
let givings = 0;
const lastGivingOf = new Map<number, number>();
/** The last giving of a socket that is not known, and may be any. */
let lastUnseenGiving = 0;

/** Note it when a socket is accepted, for `isShared`. */
export function givingsSoFar(): number {
  return givings;
}

export function isShared(handle: { readonly fd: number }, givingsBefore: number): boolean {
  return sent.has(handle) || Math.max(lastUnseenGiving, lastGivingOf.get(handle.fd) ?? 0) > givingsBefore;
}

/** A socket, its handle or its descriptor. */
function share(given: unknown): void {
  const handle = handleUnder(given);
  const fd = typeof given === 'number' ? given : (Object(given) as { fd?: unknown }).fd;
  if (handle) sent.add(handle);
  else if (typeof fd === 'number') lastGivingOf.set(fd, ++givings);
}

function watchSend(sender: Sender): void {
  const send = sender.send as Method | undefined;
  if (!send || watched.has(sender)) return;
  watched.add(sender);
  sender.send = function (this: unknown, ...args: unknown[]) {
    if (isStreamHandle(handleUnder(args[1]))) {
      const error = new TypeError('A socket that lastword drives cannot be sent to another process.');
      throw Object.assign(error, { code: 'ERR_INVALID_HANDLE_TYPE' });
    }
    share(args[1]);
    return send.apply(this, args);
  };
}

function watchChild(message: unknown): void {
  const child = (message as { process: ChildProcess & { spawn: Method } }).process;
  const { spawn } = child;
  defineMember(child, 'spawn', function (this: unknown, options: unknown) {
    const { stdio } = Object(options) as { stdio?: unknown };
    if (Array.isArray(stdio)) stdio.forEach(share);
    const result = spawn.call(this, options);
    watchSend(child);
    return result;
  });
}

let watching = false;

/** From now on, notes each socket that is sent to a child or a parent, or becomes a child's standard stream. */
export function watchForSharing(): void {
  if (watching) return;
  watching = true;
  subscribe('child_process', watchChild);
  watchSend(process);
  // Only this list has the children that run already.
  for (const owner of (process as { _getActiveHandles?: () => Sender[] })._getActiveHandles?.() ?? [])
    if ('spawnfile' in owner) watchSend(owner);
}

/** An `unref`ed child is not on that list. It is found when it is first sent one of this server's sockets. */
export function watchForUnseenChildren(server: Server): void {
  const setUp = (server as Server & { _setupWorker: Method })._setupWorker;
  defineMember(server, '_setupWorker', function (this: unknown, list: { child: Sender }) {
    if (!watched.has(list.child)) lastUnseenGiving = ++givings;
    watchSend(list.child);
    return setUp.call(this, list);
  });
}
