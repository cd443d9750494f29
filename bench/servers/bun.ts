// A peer: Bun's own sockets, with backpressure and half-close. Only Bun runs this module.

/** As much of Bun as is used here. `data` is what the kernel has not taken yet. */
interface BunSocket {
  data: Buffer | undefined;
  write(bytes: Buffer): number;
  pause(): void;
  resume(): void;
  end(): void;
}
declare const Bun: { listen(options: object): { port: number } };

/** Returns whether the kernel took it all. */
function send(socket: BunSocket, bytes: Buffer): boolean {
  const taken = Math.max(socket.write(bytes), 0);
  socket.data = taken < bytes.length ? bytes.subarray(taken) : undefined;
  return socket.data === undefined;
}

const socket = {
  data(socket: BunSocket, chunk: Buffer): void {
    if (!send(socket, socket.data ? Buffer.concat([socket.data, chunk]) : chunk)) socket.pause();
  },
  drain(socket: BunSocket): void {
    if (socket.data && send(socket, socket.data)) socket.resume();
  },
  end(socket: BunSocket): void {
    socket.end();
  },
  error(): void {
    // A reset needs no answer.
  },
};

export const echo = () =>
  Promise.resolve(Bun.listen({ hostname: '127.0.0.1', port: 0, allowHalfOpen: true, socket }).port);
