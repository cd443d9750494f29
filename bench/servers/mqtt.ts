// The MQTT example, and aedes as its peer.
import { once } from 'node:events';
import { createServer, type AddressInfo, type Socket } from 'node:net';
import { fromMachine, listen } from 'lastword';
import { hub } from '../../examples/mqtt/hub.ts';
import { session } from '../../examples/mqtt/session.ts';

interface AedesModule {
  Aedes: { createBroker(): Promise<{ handle(socket: Socket): void }> };
}

export async function example(): Promise<number> {
  return (await listen({ port: 0, handler: fromMachine(session, { shared: [hub] }) })).address().port;
}

export async function aedes(): Promise<number> {
  // As seen from dist/, where this file runs.
  const entry = new URL('../../../scripts/tools/servers/node_modules/aedes/aedes.js', import.meta.url);
  const broker = await ((await import(entry.href)) as AedesModule).Aedes.createBroker();
  const server = createServer({ noDelay: true }, (socket) => broker.handle(socket)).listen(
    0,
    '127.0.0.1',
    1024,
  );
  await once(server, 'listening');
  return (server.address() as AddressInfo).port;
}
