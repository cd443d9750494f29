// A small service with varied traffic, to look at in the inspector. Run it with `npm run inspect`.
import { once, setMaxListeners } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { listen } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { clients, type Client } from './clients.ts';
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
console.log(acceptor.info());
console.log(`Open ${viewer.url}`);

const stopping = new AbortController();
const { signal } = stopping;
setMaxListeners(0, signal);
const stop = (): void => stopping.abort();
process.once('SIGINT', stop).once('SIGTERM', stop);
setTimeout(stop, RUNS_FOR).unref();
const wait = (ms: number): Promise<void> => sleep(ms, undefined, { signal });

async function visit(client: Client): Promise<void> {
  const socket = connect({ host: '127.0.0.1', port: acceptor.address().port, allowHalfOpen: true });
  // Resets are part of the show.
  socket.on('error', () => undefined).resume();
  try {
    await once(socket, 'connect');
    await client(socket, wait);
  } catch {
    socket.destroy();
  }
}

// Each round starts with a rush that fills the slots and the queue, so that some clients are refused.
while (!signal.aborted) {
  for (const client of [...clients, ...clients]) void visit(client);
  for (const client of [...clients, ...clients, ...clients]) {
    await wait(450).then(() => void visit(client), stop);
  }
}

await acceptor.close({ timeout: 2000 });
await viewer.close();
