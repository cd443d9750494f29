/**
 * A peer that sends its input and closes answers our next write with a reset. Node then destroys the socket, and with
 * it all that the kernel still holds for us. These keep the socket alive until that has been read.
 */
import { Socket } from 'node:net';

/** The most that is read after a failed write, in bytes. A kernel holds less, but a Unix peer can go on sending. */
const MOST = 64 * 1024 * 1024;

type Done = (error?: Error | null) => void;
type Writer = Required<Pick<Socket, '_write' | '_writev'>>;

/** Methods to put on a socket, with which a failed write is told to `failed` and not to the stream. */
export function survivingWrites(failed: (socket: Socket, error: Error) => void): Writer {
  const catching =
    (socket: Socket, done: Done): Done =>
    (error) => {
      if (error) failed(socket, error);
      done();
    };
  return {
    _write(this: Socket, chunk: unknown, encoding, done) {
      Socket.prototype._write.call(this, chunk, encoding, catching(this, done));
    },
    _writev(this: Socket, chunks, done) {
      Socket.prototype._writev?.call(this, chunks, catching(this, done));
    },
  };
}

/** Calls back once a whole turn of the event loop has brought the socket no input. */
export function whenNoInputIsLeft(socket: Socket, task: () => void): void {
  const most = socket.bytesRead + MOST;
  const look = (before: number): void => {
    if (socket.bytesRead === before || socket.bytesRead > most) task();
    // Twice, because the first may come before the loop has polled.
    else setImmediate((now: number) => setImmediate(look, now), socket.bytesRead);
  };
  look(-1);
}
