// The soak's server. Usage: server.js <leg> <host> <factor for the timeouts>.
// It obeys orders until its parent leaves.
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import net, { type AddressInfo } from 'node:net';
import { footprint, noCounts, report, type Report } from './books.ts';
import { legsCalled } from './legs.ts';
import { openerOf } from './ports.ts';
import { now, REFUSAL, type Counts, type Drain, type Health, type Order } from './protocol.ts';
import type { Receipt } from './sender-protocol.ts';
import { SLOTS } from './server-options.ts';
import { hearWorkers } from './worker-link.ts';

/** How long the server is busy before each close, in milliseconds, so that the kernel's backlog holds clients. */
const BUSY = 100;
const [name = '', host = '127.0.0.1', patience = '1'] = process.argv.slice(2);
const [leg] = legsCalled(name);
const totals = noCounts();
const receipts: Receipt[][] = [];
/** By acceptors that have been replaced. */
let acceptedEarlier = 0;

function file(part: Report): void {
  for (const key of Object.keys(totals) as (keyof Counts)[]) totals[key] += part.counts[key];
  receipts.push(part.receipts);
}

const askWorkers = await hearWorkers(file);
const open = openerOf(leg, host, Number(patience));
let acceptor = await open(0);
const { port } = acceptor.address();

const orders: Record<Order, () => unknown> = {
  busy: () => acceptor.stats.open + acceptor.stats.working > 0,
  async receipts() {
    await askWorkers('report');
    file(report());
    return receipts.splice(0).flat();
  },
  async health(): Promise<Health> {
    const workers = (await askWorkers('footprint')).flatMap((answer) => answer.footprint ?? []);
    const { open, working, accepted } = acceptor.stats;
    return {
      ...totals,
      main: await footprint(),
      workers,
      open: open + working,
      accepted: accepted + acceptedEarlier,
    };
  },
  suspend: () => acceptor.suspend(),
  // A lent socket is Node's to pause.
  pause: () => acceptor.suspend({ connections: leg.transport !== 'lent' }),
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
    const closed = acceptor;
    acceptor = await open(port);
    if (acceptor !== closed) acceptedEarlier += closed.stats.accepted;
    return { ...drained, closedAt, reopenedAt: now() };
  },
};

process.on('message', (order: Order) => {
  void Promise.resolve(orders[order]()).then((result) => process.send?.(result ?? null));
});
process.on('disconnect', () => void acceptor.close({ timeout: 0 }));
process.send?.(port);
