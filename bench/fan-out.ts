import { once } from 'node:events';
import { connect, type Socket } from 'node:net';
import type { Workload } from './workloads.ts';

const SUBSCRIBERS = 1000;
const MESSAGES = 200;
/** So many are published at once, and all must have arrived before the next. */
const BURST = 10;

const packet = (first: number, body: string): Buffer =>
  Buffer.concat([Buffer.of(first, body.length), Buffer.from(body, 'latin1')]);
const CONNECT = packet(0x10, '\0\x04MQTT\x04\x02\0\0\0\0');
const SUBSCRIBE = packet(0x82, '\0\x01\0\x06news/+\0');
const PUBLISHES = Buffer.concat(Array<Buffer>(BURST).fill(packet(0x30, `\0\x06news/a${'x'.repeat(64)}`)));

/** Resolves once exactly these bytes have come. */
function receive(socket: Socket, expected: Buffer): Promise<void> {
  return new Promise((resolve, reject) => {
    let at = 0;
    socket.on('data', function take(chunk: Buffer) {
      if (!chunk.equals(expected.subarray(at, (at += chunk.length))))
        reject(new Error('The broker sent other bytes.'));
      if (at < expected.length) return;
      socket.off('data', take);
      resolve();
    });
  });
}

async function join(port: number, subscribes: boolean): Promise<Socket> {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  socket.setTimeout(60_000, () => socket.destroy(new Error('The broker has fallen silent.')));
  socket.write(CONNECT);
  await receive(socket, packet(0x20, '\0\0'));
  if (subscribes) {
    socket.write(SUBSCRIBE);
    await receive(socket, packet(0x90, '\0\x01\0'));
  }
  return socket;
}

export const fanOut: Workload = {
  title: 'MQTT at QoS 0, from one publisher to 1,000 subscribers, in bursts of 10',
  servers: { aedes: 'mqtt.aedes', 'examples/mqtt': 'mqtt.example' },
  async measure(server) {
    const publisher = await join(server.port, false);
    const subscribers = [];
    while (subscribers.length < SUBSCRIBERS) subscribers.push(await join(server.port, true));

    const [before, began] = [await server.ask('cpu'), performance.now()];
    for (let sent = 0; sent < MESSAGES; sent += BURST) {
      publisher.write(PUBLISHES);
      await Promise.all(subscribers.map((socket) => receive(socket, PUBLISHES)));
    }
    const seconds = (performance.now() - began) / 1000;
    const cpu = (await server.ask('cpu')) - before;

    await Promise.all([publisher, ...subscribers].map((socket) => once(socket.end(), 'close')));
    const deliveries = SUBSCRIBERS * MESSAGES;
    return {
      'CPU µs/delivery': cpu / deliveries,
      'delivery/s': deliveries / seconds,
      'server busy %': cpu / 1e4 / seconds,
    };
  },
};
