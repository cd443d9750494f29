// Two small services with varied traffic, to look at in the inspector. Run it with `npm run inspect`.
import { once, setMaxListeners } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen, type Acceptor } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { chat } from './chat.ts';
import { chatters, clients, type Client } from './clients.ts';
import { serve } from './service.ts';

const RUNS_FOR = 30 * 60_000;

const viewer = await startInspector();
const acceptor = await listen({
  name: 'example',
  port: Number(process.env.PORT ?? 0),
  handler: serve,
  maxConnections: 10,
  queue: { max: 2, timeout: 1500 },
  refusal: 'busy\n',
  timeouts: { idle: 4000, lingerIdle: 2500 },
  inspect: viewer.inspect,
});
const room = await listen({
  name: 'chat',
  port: 0,
  handler: chat,
  // The hub's crashes are part of the show.
  onError: (error) => (error instanceof RangeError ? undefined : console.error(error)),
  inspect: viewer.inspect,
});
console.log(acceptor.info());
console.log(room.info());
console.log(`Open ${viewer.url}`);

const stopping = new AbortController();
const { signal } = stopping;
setMaxListeners(0, signal);
const stop = (): void => stopping.abort();
process.once('SIGINT', stop).once('SIGTERM', stop);
setTimeout(stop, RUNS_FOR).unref();
const wait = (ms: number): Promise<void> => sleep(ms, undefined, { signal });

async function visit(service: Acceptor, client: Client): Promise<void> {
  const socket = connect({ host: '127.0.0.1', port: service.address().port, allowHalfOpen: true });
  // Resets are part of the show.
  socket.on('error', () => undefined).resume();
  try {
    await once(socket, 'connect');
    await client(socket, wait);
  } catch {
    socket.destroy();
  }
}

async function traffic(service: Acceptor, rush: Client[], trickle: Client[], gap: number): Promise<void> {
  while (!signal.aborted) {
    for (const client of rush) void visit(service, client);
    for (const client of trickle) await wait(gap).then(() => void visit(service, client), stop);
  }
  await service.close({ timeout: 2000 });
}

await Promise.all([
  // Each round starts with a rush that fills the slots and the queue, so that some clients are refused.
  traffic(acceptor, [...clients, ...clients], [...clients, ...clients, ...clients], 450),
  traffic(room, chatters, [...chatters.slice(2), ...chatters.slice(2)], 1200),
]);
await viewer.close();
