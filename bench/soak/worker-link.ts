/** A Unix socket over which the server asks its workers, threads and processes alike, for their books. */
import { once } from 'node:events';
import net, { type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { footprint, report, type Report } from './books.ts';
import type { Footprint } from './protocol.ts';

interface Message {
  readonly report?: Report;
  readonly footprint?: Footprint;
}

const pathOf = (server: string): string => `\0lastword-soak-${server}`;

/** The server's end. `file` gets each report, also the last one of a worker that ends. */
export async function hearWorkers(file: (report: Report) => void) {
  const sockets = new Set<Socket>();
  const server = net.createServer((socket) => {
    sockets.add(socket.on('end', () => sockets.delete(socket)));
    createInterface(socket).on('line', (line) => {
      const message = JSON.parse(line) as Message;
      if (message.report) file(message.report);
      socket.emit('answer', message);
    });
  });
  process.env.SOAK_SERVER = String(process.pid);
  await once(server.listen(pathOf(process.env.SOAK_SERVER)).unref(), 'listening');
  return (question: keyof Message): Promise<Message[]> =>
    Promise.all(
      [...sockets].map(async (socket) => {
        socket.write(`${question}\n`);
        return (await once(socket, 'answer'))[0] as Message;
      }),
    );
}

/** A worker's end. It resolves to the function that sends the last report. */
export async function joinServer(): Promise<() => Promise<void>> {
  const socket = net.connect(pathOf(process.env.SOAK_SERVER ?? ''));
  const send = (message: Message): unknown => socket.write(`${JSON.stringify(message)}\n`);
  createInterface(socket).on('line', (question) => {
    if (question === 'report') send({ report: report() });
    else void footprint().then((result) => send({ footprint: result }));
  });
  await once(socket, 'connect');
  return async () => {
    send({ report: report() });
    await once(socket.end(), 'close');
  };
}
