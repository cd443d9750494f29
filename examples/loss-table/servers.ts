// Three ways to refuse every client. It runs in a process of its own, as a real server would, and sends its ports.
import { once } from 'node:events';
import net, { type AddressInfo, type Server } from 'node:net';
import { listen } from 'lastword';

const REFUSAL = 'HTTP/1.1 503 Service Unavailable\r\nContent-Length: 4\r\nConnection: close\r\n\r\nbusy';

async function portOf(server: Server): Promise<number> {
  server.on('connection', (socket) => socket.on('error', () => undefined));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

const refusing = await listen({ port: 0, admit: () => false, refusal: REFUSAL, handler: () => undefined });

process.send?.({
  'node:net: write, destroy': await portOf(
    net.createServer((socket) => socket.write(REFUSAL, () => socket.destroy())),
  ),
  'node:net: end() alone (leaks)': await portOf(net.createServer((socket) => socket.end(REFUSAL))),
  lastword: refusing.address().port,
});
process.on('disconnect', () => process.exit());
