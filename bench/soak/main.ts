// `npm run soak [-- connections]`: every kind of client at once, while the acceptor is suspended, squeezed and reopened.
import { setTimeout as sleep } from 'node:timers/promises';
import { visit, type Kind } from './clients.ts';
import { DrainLedger } from './drain-ledger.ts';
import { InputLedger } from './input-ledger.ts';
import { conclude, Ledger } from './ledger.ts';
import type { Drain, Health, Order } from './protocol.ts';
import { senderId, type Receipt, type SenderKind } from './sender-protocol.ts';
import { sendAndLeave } from './senders.ts';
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

const SENDERS: Record<SenderKind, number> = {
  greeted: 6,
  'greeted with FIN': 4,
  acknowledged: 4,
  'one-way burst': 1,
  'one-way stream': 10,
  'one-way, dismissed': 10,
};

/** How many more clients connect just ahead of each close. */
const LATECOMERS = 30;

/** A short run goes through the orders faster, so that each still meets the crowd. */
const pace = Math.min(Math.max(goal / 200_000, 0.1), 1);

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
const input = new InputLedger();
const drains = new DrainLedger();
let tokens = 0;
let sendings = 0;
let heard = 0;
/** Odd while the acceptor reopens. Only a visit that overlaps such a time may go unheard. */
let reopening = 0;

/** Returns whether the client was heard. */
async function visitOnce(kind: Kind): Promise<boolean> {
  const began = reopening;
  const result = await visit(target, kind, String(tokens++));
  const wasOpen = began === reopening && began % 2 === 0;
  const verdict = result.verdict === 'unheard' && wasOpen ? 'lost' : result.verdict;
  ledger.add(kind, verdict);
  if (verdict === 'unheard') drains.unheard(result);
  else if (wasOpen) heard++;
  return verdict !== 'unheard';
}

async function reopen(): Promise<void> {
  reopening++;
  const drain = server.order('reopen');
  const latecomers = Array.from({ length: LATECOMERS }, () => visitOnce('normal'));
  drains.drained((await drain) as Drain);
  reopening++;
  await Promise.all(latecomers);
}

/** Returns the server's health once it is at rest. */
async function storm(connections: number): Promise<Health> {
  const going = () => heard < connections && performance.now() < deadline;

  async function client(kind: Kind): Promise<void> {
    while (going()) if (!(await visitOnce(kind))) await sleep(50);
  }

  async function sender(kind: SenderKind): Promise<void> {
    while (going()) {
      const began = reopening;
      input.sent(await sendAndLeave(target, senderId(kind, sendings++)));
      if (began === reopening && began % 2 === 0) heard++;
      // Nothing else holds back a client that waits for no answer.
      await sleep(50);
    }
  }

  async function operator(): Promise<void> {
    while (going()) {
      for (const [order, pause] of CYCLE) {
        await (order === 'reopen' ? reopen() : server.order(order));
        if (going()) await sleep(pause * pace);
        input.received((await server.order('receipts')) as Receipt[]);
      }
      console.log(`${heard} connections after ${(performance.now() / 1000).toFixed(0)} s`);
    }
  }

  await Promise.all([...gather(CROWD, client), ...gather(SENDERS, sender), operator()]);
  await server.atRest();
  input.received((await server.order('last receipts')) as Receipt[]);
  return server.atRest();
}

function gather<Name extends string>(
  sizes: Record<Name, number>,
  run: (kind: Name) => Promise<void>,
): Promise<void>[] {
  return (Object.keys(sizes) as Name[]).flatMap((kind) =>
    Array.from({ length: sizes[kind] }, () => run(kind)),
  );
}

// The baseline is taken warm, because compiled code and cached transitions stay on the heap.
const before = await storm(Math.ceil(Math.max(goal / 10, Math.min(goal / 2, 20_000))));
const after = await storm(goal);
input.settle(drains);

console.table(ledger.rows);
console.table(input.rows);
if (input.examples.length > 0) console.table(input.examples);
console.log('endings', after.endings, '\nrefusals', after.refused);
const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;
const exitCode = await server.stop();
conclude([
  [`${after.accepted} connections in ${(performance.now() / 1000).toFixed(0)} s`, after.accepted >= goal],
  ...ledger.checks(after),
  ...input.checks(),
  ...drains.checks(),
  [
    `descriptors: ${before.descriptors} before, ${after.descriptors} after`,
    after.descriptors <= before.descriptors,
  ],
  [`heap: ${megabytes(before.heap)} before, ${megabytes(after.heap)} after`, after.heap < before.heap + 1e6],
  [`the server exited by itself with ${String(exitCode)}`, exitCode === 0],
]);
