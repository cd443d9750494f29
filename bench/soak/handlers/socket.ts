import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { Connection } from 'lastword';
import { toSocket } from 'lastword/node';
import { idAt } from '../sender-protocol.ts';
import { answer, dismissAtDrain, endsWithFin, greet, receiver, type Writer } from './service.ts';

/** Serves a sender through Node's streams. */
export function receiveStream(input: Readable, output: Writer, id: number): void {
  const take = receiver(id);
  void greet(output, id);
  input.on('data', (chunk: Buffer) => {
    input.pause();
    void take(chunk).then((reply) => {
      if (reply && !input.readableEnded) output.write(reply);
      input.resume();
    });
  });
}

/** A `connection` listener, as for a node:net server with `allowHalfOpen`. */
export function serveSocket(socket: Socket): void {
  // Clients reset on purpose.
  socket.on('error', () => undefined);
  const sender = idAt(socket.remoteAddress ?? '');
  if (sender !== undefined) {
    receiveStream(socket, socket, sender);
    socket.on('end', () => socket.end());
    return;
  }
  let text = '';
  socket.on('data', function read(chunk: Buffer) {
    text += chunk.toString('latin1');
    if (!chunk.includes('\n') || endsWithFin(text)) return;
    socket.off('data', read).write(`${answer(text.slice(0, text.indexOf('\n')))}\n`);
    // On Node alone, this close would destroy the answer to a client that still uploads.
    socket.destroySoon();
  });
  socket.on('end', () => {
    if (!socket.writableEnded) socket.end(text.endsWith('\n') ? `${answer(text.slice(0, -1))}\n` : '');
  });
}

export function socketHandler(connection: Connection): void {
  const sender = idAt(connection.remote.address);
  if (sender !== undefined) dismissAtDrain(connection, sender);
  serveSocket(toSocket(connection));
}
