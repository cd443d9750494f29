/**
 * Node runs ticks between the pieces that it parses from a real socket, and node:http relies on that in two places.
 * No tick runs inside a chunk that comes from JavaScript: any input of a socket that we drive, and the input that a
 * lent socket is handed because it came with a PROXY header.
 */
import type { IncomingMessage } from 'node:http';
import type { Readable } from 'node:stream';

/** A stream that is paused for a slow destination still has its reader. One that was unpiped has none. */
export function hasReader(stream: Readable): boolean {
  return !stream.destroyed && stream.listenerCount('data') + stream.listenerCount('readable') > 0;
}

/**
 * Call when a request's response has finished. Next, node:http throws the body away unless `_read` was called, which
 * it never is for a body that arrived whole before its reader started.
 */
export function keepBodyForReader(request: IncomingMessage): void {
  // A reader that gave up, as `pipeline` and `for await` do, has also taken the request's socket away.
  if (request.destroyed) return;
  // A reader that has taken some and paused may have no listener for now.
  if (request.readableDidRead || (request.readableLength > 0 && hasReader(request))) request._read(0);
}

/**
 * Where node:http reads a handle itself, it starts at `resume` and stops at `pause`. But `resume` is emitted a tick
 * late, even if the socket has been paused again, and then nothing would ever stop the reading.
 */
export function keepPauses(socket: Readable): void {
  if (socket.listenerCount('resume', repeatPause) === 0) socket.on('resume', repeatPause);
}

function repeatPause(this: Readable & { parser?: unknown }): void {
  if (this.parser && this.readableFlowing === false) this.emit('pause');
}
