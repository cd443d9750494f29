// `npm run soak [-- connections]`: every kind of client at once, while the acceptor is suspended, squeezed and reopened.
import { setTimeout as sleep } from 'node:timers/promises';
import { visit, type Kind } from './clients.ts';
import { conclude, Ledger } from './ledger.ts';
import type { Order } from './protocol.ts';
import { startServer } from './server-control.ts';

const goal = Number(process.argv[2] ?? 1_000_000);
if (!Number.isInteger(goal) || goal < 1)
  throw new Error(`Give a number of connections, not ${process.argv[2] ?? ''}.`);
/** It leaves a minute of the ten for the last clients. */
const deadline = performance.now() + 9 * 60_000;

/** How many clients of each kind are at work. The slow kinds take seconds for a visit. */
const CROWD: Record<Kind, number> = {
  normal: 40,
  'half-closing': 16,
  'half-closing upload': 2,
  uploading: 4,
  resetting: 4,
  silent: 100,
  slow: 40,
  endless: 20,
};

/** Each order, and how many milliseconds pass before the next. */
const CYCLE: [Order, number][] = [
  ['suspend', 200],
  ['resume', 4000],
  ['squeeze', 1000],
  ['relax', 4000],
  ['pause', 200],
  ['resume', 4000],
  ['reopen', 8000],
];

const server = await startServer(['127.0.0.1', '0']);
const target = { host: '127.0.0.1', port: server.port };
const ledger = new Ledger();
let tokens = 0;
let heard = 0;
/** Odd while the acceptor reopens. Only a visit that overlaps such a time may go unheard. */
let reopening = 0;

async function storm(connections: number): Promise<void> {
  const going = () => heard < connections && performance.now() < deadline;

  async function client(kind: Kind): Promise<void> {
    while (going()) {
      const began = reopening;
      let verdict = await visit(target, kind, String(tokens++));
      const wasOpen = began === reopening && began % 2 === 0;
      if (verdict === 'unheard' && wasOpen) verdict = 'lost';
      ledger.add(kind, verdict);
      if (verdict === 'unheard') await sleep(50);
      else if (wasOpen) heard++;
    }
  }

  async function operator(): Promise<void> {
    while (going()) {
      for (const [order, pause] of CYCLE) {
        if (order === 'reopen') reopening++;
        await server.order(order);
        if (order === 'reopen') reopening++;
        if (going()) await sleep(pause);
      }
      console.log(`${heard} connections after ${(performance.now() / 1000).toFixed(0)} s`);
    }
  }

  const crowd = Object.entries(CROWD).flatMap(([kind, size]) =>
    Array.from({ length: size }, () => client(kind as Kind)),
  );
  await Promise.all([...crowd, operator()]);
}

// The baseline is taken warm, because compiled code and cached transitions stay on the heap.
await storm(Math.ceil(goal / 10));
const before = await server.atRest();
await storm(goal);
const after = await server.atRest();

console.table(ledger.rows);
console.log('endings', after.endings, '\nrefusals', after.refused);
const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;
const exitCode = await server.stop();
conclude([
  [`${after.accepted} connections in ${(performance.now() / 1000).toFixed(0)} s`, after.accepted >= goal],
  ...ledger.checks(after),
  [
    `descriptors: ${before.descriptors} before, ${after.descriptors} after`,
    after.descriptors <= before.descriptors,
  ],
  [`heap: ${megabytes(before.heap)} before, ${megabytes(after.heap)} after`, after.heap < before.heap + 1e6],
  [`the server exited by itself with ${String(exitCode)}`, exitCode === 0],
]);
