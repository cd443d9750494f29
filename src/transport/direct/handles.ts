/**
 * libuv's stream handles, as Node has them under `net.Socket`. Every private member that `direct()` uses is named here.
 * Node aborts on a wrong argument to one of these, so nothing here may be called before `openHandles` has passed.
 */
import { Socket } from 'node:net';
import { getSystemErrorName } from 'node:util';
import { endpointAt, listeningAt } from '../endpoints.js';
import { socketFlags } from '../node-network.js';
import type { Endpoint, SocketOptions } from '../transport.js';

/** The releases whose handles the tests have run on. */
const OLDEST_NODE = 20;
const NEWEST_NODE = 26;

/**
 * The most that one read takes, in bytes. Beside Node's 64 KiB it halves the calls of a bulk transfer, which pays for the
 * copy out of `readBuffer`. From 128 KiB glibc may map each chunk by itself, which measured five times slower.
 */
const READ_SIZE = 124 * 1024;

/** What a read gives for the end of input. Other statuses below 0 are errors. */
export const EOF = -4095;
/** What `write` and `shutdown` return if the handle's user will be told later. */
export const PENDING = 1;

/** Whom a handle tells. */
export interface HandleUser {
  /** `status` bytes are at the start of `readBuffer`, until this returns. */
  onRead(status: number): void;
  onWriteDone(status: number): void;
  onShutdownDone(): void;
}

interface Request {
  oncomplete: (this: Request, status: number) => void;
  handle: Handle;
  /** libuv holds only their addresses, so this keeps them from being collected. */
  chunks?: readonly Buffer[];
}

/** Every TCP handle has this property, and only a listening one uses it. One of our own would cost 24 bytes. */
const user = 'onconnection';

/** A connected TCP or Unix socket. */
export interface Handle {
  [user]?: HandleUser | null | undefined;
  readonly fd: number;
  onread: (this: Handle) => void;
  useUserBuffer(buffer: Buffer): void;
  readStart(): number;
  readStop(): number;
  writeBuffer(request: Request, chunk: Buffer): number;
  writev(request: Request, chunks: readonly Buffer[], allBuffers: true): number;
  shutdown(request: Request): number;
  close(): void;
  ref(): void;
  unref(): void;
  /** A Unix socket lacks the rest. */
  reset?(): number;
  setNoDelay?(on: boolean): number;
  setKeepAlive?(on: boolean, seconds: number, intervalSeconds?: number, count?: number): number;
  getpeername?(into: object): number;
  getsockname?(into: object): number;
}

/** A listening socket. Under node:cluster it may be a stand-in, which has no socket options. */
export interface ListeningHandle extends Pick<Handle, 'setNoDelay' | 'setKeepAlive'> {
  onconnection: (status: number, client: Handle) => void;
}

interface StreamBinding {
  readonly WriteWrap: new () => Request;
  readonly ShutdownWrap: new () => Request;
  readonly streamBaseState: Int32Array;
  readonly kReadBytesOrError: number;
  readonly kLastWriteWasAsync: number;
}

interface Bindings {
  stream_wrap: StreamBinding;
  tcp_wrap: { readonly TCP: new (type: number) => Handle; readonly constants: { readonly SOCKET: number } };
  pipe_wrap: { readonly Pipe: { readonly prototype: object } };
}

const STREAM_MEMBERS =
  'fd onread useUserBuffer readStart readStop writeBuffer writev shutdown close ref unref'.split(' ');
const TCP_MEMBERS = 'reset setNoDelay setKeepAlive getpeername getsockname'.split(' ');

let streams: StreamBinding;
/** Node uses a request only for a write that has to wait, so one serves until then. */
let spareRequest: Request;

/** Every handle of this thread reads into it. libuv holds only its address, so it is never replaced. */
export let readBuffer: Buffer;

/** Call once. It throws, with the reason, unless the handles are as this file expects. */
export function openHandles(): void {
  checkRuntime();
  streams = binding('stream_wrap');
  const { TCP, constants } = binding('tcp_wrap');
  const { Pipe } = binding('pipe_wrap');
  const missing = [
    ...STREAM_MEMBERS.filter((name) => !(name in TCP.prototype && name in Pipe.prototype)),
    ...TCP_MEMBERS.filter((name) => !(name in TCP.prototype)),
    ...(['WriteWrap', 'ShutdownWrap'] as const).filter((name) => typeof streams[name] !== 'function'),
    ...(['kReadBytesOrError', 'kLastWriteWasAsync'] as const).filter(
      (name) => typeof streams.streamBaseState[streams[name]] !== 'number',
    ),
  ];
  if (missing.length > 0) throw new Error(`Node's handles lack ${missing.join(', ')}`);

  readBuffer = Buffer.allocUnsafeSlow(READ_SIZE);
  spareRequest = new streams.WriteWrap();
  // This handle has no descriptor, so the write must fail, and at once.
  const unopened = new TCP(constants.SOCKET);
  const status = write(unopened, [Buffer.alloc(1)]);
  unopened.close();
  if (!(status < 0)) throw new Error("Node's handles report a write in another way");
}

function checkRuntime(): void {
  const { bun, deno, node } = process.versions;
  if (bun ?? deno) throw new Error(`${bun ? 'Bun' : 'Deno'} does not have Node's handles`);
  if (process.platform === 'win32') throw new Error('sockets have no descriptors on Windows');
  const major = parseInt(node);
  if (major < OLDEST_NODE || major > NEWEST_NODE)
    throw new Error(`it knows the handles of Node ${OLDEST_NODE} to ${NEWEST_NODE}, and this is ${node}`);
  if ('permission' in process) throw new Error("Node's permission model forbids its handles");
}

/** Under `--pending-deprecation` the call would warn of something that the user has chosen and cannot mend. */
function binding<Name extends keyof Bindings>(name: Name): Bindings[Name] {
  const loud = !process.noDeprecation;
  if (loud) process.noDeprecation = true;
  try {
    return (process as unknown as { binding(name: Name): Bindings[Name] }).binding(name);
  } finally {
    if (loud) process.noDeprecation = false;
  }
}

/** Sends what happens on a handle to `to`, or to nobody. */
export function setUser(handle: Handle, to: HandleUser | undefined): void {
  handle[user] = to;
}

/** Call once, before the first `readStart`. From then on a `net.Socket` can read the handle only through TLS. */
export function prepareToRead(handle: Handle): void {
  handle.onread = onRead;
  handle.useUserBuffer(readBuffer);
}

/** It must return nothing: Node would take a result for the next buffer. */
function onRead(this: Handle): void {
  this[user]?.onRead(streams.streamBaseState[streams.kReadBytesOrError] ?? 0);
}

/** Returns 0 if the kernel took it all, `PENDING`, or an error's status. */
export function write(handle: Handle, chunks: readonly Buffer[]): number {
  const request = spareRequest;
  const only = chunks.length === 1 ? chunks[0] : undefined;
  const status = only ? handle.writeBuffer(request, only) : handle.writev(request, chunks, true);
  if (status === 0 && streams.streamBaseState[streams.kLastWriteWasAsync] === 0) return 0;
  spareRequest = new streams.WriteWrap();
  if (status !== 0) return status;
  request.handle = handle;
  request.chunks = [...chunks];
  request.oncomplete = onWriteDone;
  return PENDING;
}

function onWriteDone(this: Request, status: number): void {
  this.handle[user]?.onWriteDone(status);
}

/** Sends FIN. Returns `PENDING`, or an error's status. */
export function shutdown(handle: Handle): number {
  const request = new streams.ShutdownWrap();
  request.handle = handle;
  request.oncomplete = onShutdownDone;
  return handle.shutdown(request) || PENDING;
}

function onShutdownDone(this: Request): void {
  this.handle[user]?.onShutdownDone();
}

/** The error that node:net makes of a status. */
export function errorOf(errno: number, syscall: string): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(new Error(`${syscall} ${code}`), { errno, code, syscall });
}

/** Node fills this in, which costs less than a new object's changes of shape. */
const name = { address: '', family: '', port: 0 };

/** The kernel forgets the peer's address when it resets. */
export function peerOf(handle: Handle): Endpoint | undefined {
  return handle.getpeername?.(name) === 0 ? endpointAt(name.address, name.port) : undefined;
}

/** Our end of an accepted socket. */
export function ownEndOf(handle: Handle): Endpoint | undefined {
  return handle.getsockname?.(name) === 0 ? listeningAt(name.address, name.port) : undefined;
}

/** Turns on the options that are asked for. Returns whether the handle has them. */
export function setOptions(handle: Handle | ListeningHandle, { noDelay, keepAlive }: SocketOptions): boolean {
  return (
    (!noDelay || handle.setNoDelay?.(true) === 0) &&
    (keepAlive === false || handle.setKeepAlive?.(true, Math.floor(keepAlive / 1000)) === 0)
  );
}

interface SocketInside {
  _handle: Handle | null;
  readonly server?: { readonly _handle?: Partial<ListeningHandle> | null } | null;
}

/** The handle of the server that accepted a socket. */
export function listeningHandleOf(socket: Socket): ListeningHandle | undefined {
  const handle = (socket as unknown as SocketInside).server?._handle;
  return typeof handle?.onconnection === 'function' ? (handle as ListeningHandle) : undefined;
}

/** Takes the handle out of a plain socket, and destroys the rest. A socket that has been used keeps its handle. */
export function takeHandle(socket: Socket): Handle | undefined {
  const inside = socket as unknown as SocketInside;
  const handle = inside._handle;
  const isUsed = socket.bytesRead > 0 || socket.bytesWritten > 0 || socket.writableEnded;
  if (!handle || isUsed || socket.destroyed || 'encrypted' in socket) return undefined;
  handle.readStop();
  inside._handle = null;
  socket.destroy();
  // The handle points back at its socket, and would keep it on the heap.
  for (const key of Object.getOwnPropertySymbols(handle))
    if (Reflect.get(handle, key) === socket) Reflect.set(handle, key, undefined);
  return handle;
}

/** Puts a handle into a socket that is not read. Node skips setting an option to what it thinks it is, so it is told. */
export function socketAround(handle: Handle, options: SocketOptions): Socket {
  setUser(handle, undefined);
  const inside = { handle, pauseOnCreate: true };
  return new Socket({ ...inside, ...socketFlags(options) });
}
