// One leg of the soak: its clients, and the orders to its server. Usage: leg.js <leg> <connections>.
import { setTimeout as sleep } from 'node:timers/promises';
import { Crowd } from './crowd.ts';
import { leakChecks } from './leak-checks.ts';
import { legsCalled, timeFor, type LegResult } from './legs.ts';
import type { Drain, Order } from './protocol.ts';
import { startServer } from './server-control.ts';

const [leg] = legsCalled(process.argv[2] ?? '');
const goal = Number(process.argv[3]);
/** Compiled code and cached transitions stay on the heap, so the baseline is taken after this many connections. */
const WARM_UP = Math.max(goal / 10, Math.min(goal / 2, 5000));
const LAST_DRAINS = Math.ceil(goal / 200_000);
/** The most connections between two upsets. */
const CALM = 20_000;

/** An order, the milliseconds for which it holds, and the order that undoes it. */
const UPSETS: [Order, number, Order][] = [
  ['suspend', 100, 'resume'],
  ['squeeze', 300, 'relax'],
  ['pause', 100, 'resume'],
];

process.on('disconnect', () => process.exit());
const server = await startServer([leg.name, leg.host]);
const crowd = new Crowd({ host: leg.host, port: server.port, dialect: leg.dialect }, leg.senders);
const { replies, input, drains } = crowd;
const short = (heard: number): boolean => crowd.heard < heard && performance.now() < timeFor(goal);

async function serve(connections: number): Promise<void> {
  const end = crowd.heard + connections;
  while (short(end)) await sleep(20);
}

/** Serves so many connections, through each upset at least once. */
async function serveWithUpsets(connections: number): Promise<void> {
  const end = crowd.heard + connections;
  do {
    for (const [order, time, undo] of UPSETS) {
      await serve(Math.min(connections / 4, CALM, end - crowd.heard));
      await server.order(order);
      await sleep(time);
      await server.order(undo);
    }
  } while (short(end - CALM));
  await serve(end - crowd.heard);
}

async function drain(): Promise<void> {
  await serve(Math.max(goal / 100, 200));
  await crowd.meet(server.order('reopen') as Promise<Drain>);
}

/** Runs the crowd through a script, and gives the server's health at rest. */
async function stage(script: () => Promise<void>) {
  await crowd.during(script);
  const { receipts, health } = await server.atRest();
  input.settle(receipts, drains);
  const { user, system } = process.cpuUsage();
  return { ...health, clientCpu: user + system };
}

const baseline = await stage(() => drain().then(() => serveWithUpsets(WARM_UP)));
const steady = await stage(() =>
  serveWithUpsets(Math.max(goal * (1 - LAST_DRAINS / 100) - crowd.heard, goal / 4)),
);
const last = await stage(async () => {
  for (let count = 0; count < LAST_DRAINS; count++) await drain();
  await serve(goal - crowd.heard);
});
const exitCode = await server.stop();

const leaks = leakChecks(baseline, steady, last, leg.workers);
const each = (key: 'cpu' | 'clientCpu'): number =>
  (steady[key] - baseline[key]) / (steady.accepted - baseline.accepted);
const result: LegResult = {
  counts: {
    connections: last.accepted,
    answers: replies.total('answered'),
    refusals: replies.total('refused'),
    senders: input.total('handled') + input.total('counted'),
    drains: drains.count,
    lost: replies.total('lost') + input.total('lost'),
  },
  cpu: { server: each('cpu'), clients: each('clientCpu') },
  growth: leaks.growth,
  checks: [
    [`${last.accepted} of ${goal} connections in time`, last.accepted >= goal],
    ...replies.checks(last),
    ...input.checks(leg.senders),
    ...drains.checks(),
    ...leaks.checks,
    [`the server exited by itself with ${String(exitCode)}`, exitCode === 0],
  ],
  tables: [replies.rows, input.rows, input.examples],
};
process.send?.(result, () => process.disconnect());
