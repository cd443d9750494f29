// The soak's server. Usage: server.ts <host> <port> <factor for the timeouts>.
// It obeys orders until its parent leaves.
import { createHash } from 'node:crypto';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import net, { type AddressInfo } from 'node:net';
import { lines, listen, type Connection } from 'lastword';
import { direct } from 'lastword/direct';
import { firstValueFrom } from 'rxjs';
import {
  answerTo,
  BIG,
  IDLE,
  now,
  REFUSAL,
  RESETTERS,
  type Drain,
  type Health,
  type Order,
} from './protocol.ts';
import { collectReceipts, receive } from './receivers.ts';
import { idAt } from './sender-protocol.ts';

const SLOTS = 400;
/** How long the server is busy before each close, in milliseconds, so that the kernel's backlog holds clients. */
const BUSY = 100;
const [host = '127.0.0.1', port = '0', patience = '1'] = process.argv.slice(2);
const codec = lines();
const counts = { faults: 0, answers: 0, refusals: 0 };

async function answer(connection: Connection): Promise<Buffer | undefined> {
  const request = await firstValueFrom(connection.messages(codec), { defaultValue: undefined });
  if (request === undefined) return undefined;
  const [verb, token = ''] = request.split(' ');
  if (verb !== 'count') return answerTo(token, verb === 'big' ? BIG : undefined);
  const hash = createHash('md5');
  for await (const chunk of connection) hash.update(chunk);
  return answerTo(`${token}:${hash.digest('hex')}`);
}

const acceptor = await listen({
  host,
  port: Number(port),
  network: process.env.LASTWORD_NETWORK === 'direct' ? direct() : undefined,
  handler(connection) {
    const sender = idAt(connection.remote.address);
    if (sender !== undefined) return receive(connection, sender);
    return answer(connection).then((reply) => {
      if (reply) counts.answers++;
      return reply;
    });
  },
  maxConnections: SLOTS,
  refusal({ address }) {
    if (address !== RESETTERS && address !== '' && idAt(address) === undefined) counts.refusals++;
    return REFUSAL;
  },
  timeouts: {
    idle: IDLE * Number(patience),
    lingerIdle: 2000 * Number(patience),
    linger: 3000 * Number(patience),
  },
  onError(error) {
    counts.faults++;
    console.error(error);
  },
});

function health(): Health {
  globalThis.gc?.();
  const { open, working, accepted, endings, refused } = acceptor.stats;
  const { heapUsed: heap } = process.memoryUsage();
  return {
    descriptors: readdirSync('/dev/fd').length,
    heap,
    open,
    working,
    accepted,
    endings,
    refused,
    ...counts,
  };
}

const orders: Record<Order, () => unknown> = {
  health,
  receipts: () => collectReceipts(false),
  'last receipts': () => collectReceipts(true),
  suspend: () => acceptor.suspend(),
  pause: () => acceptor.suspend({ connections: true }),
  resume: () => acceptor.resume(),
  squeeze: () => acceptor.update({ maxConnections: 1 }),
  relax: () => acceptor.update({ maxConnections: SLOTS }),
  /** Starts a server that refuses without lingering, to show that the clients can tell. */
  async control() {
    const plain = net.createServer((socket) =>
      socket.on('error', () => undefined).write(REFUSAL, () => socket.destroy()),
    );
    await once(plain.listen(0, host).unref(), 'listening');
    return (plain.address() as AddressInfo).port;
  },
  async reopen(): Promise<Drain> {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, BUSY);
    let closedAt = now();
    const accepted = (): number => (closedAt = now());
    subscribe('lastword:connection.accepted', accepted);
    const drained = await acceptor.close();
    unsubscribe('lastword:connection.accepted', accepted);
    await acceptor.open({ port: acceptor.address().port });
    return { ...drained, closedAt, reopenedAt: now() };
  },
};

process.on('message', (order: Order) => {
  void Promise.resolve(orders[order]()).then((result) => process.send?.(result ?? null));
});
process.on('disconnect', () => void acceptor.close({ timeout: 0 }));
process.send?.(acceptor.address().port);
