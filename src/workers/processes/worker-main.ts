/** What a worker process runs. */
import cluster from 'node:cluster';
import type { Socket } from 'node:net';
import { flushOutput, outliveReader } from '../pool/printed-output.js';
import { packError } from '../pool/packed-error.js';
import { workerReporter } from '../pool/worker-reporter.js';
import { EventForwarder } from './event-forwarder.js';
import { dieAfterParent } from './orphan-watchdog.js';
import { unwrap, wrap, type Assignment, type Order, type ToPrimary, type ToWorker } from './messages.js';
import { WorkerService } from './worker-service.js';

/** Milliseconds that a worker whose primary has died gives to its connections, and lives in all. */
const ORPHAN_DRAIN = 2000;
const ORPHAN_LIFE = 3000;
/** How often, in milliseconds, the primary hears that connections have closed. */
const LOAD_INTERVAL = 50;
/** How often, in milliseconds, it gets the acceptor's `stats`, if they have changed. */
const STATS_INTERVAL = 500;

let service: WorkerService | undefined;
let forwarder: EventForwarder | undefined;
const earlyOrders: Order[] = [];
let leaving = false;
let toldStats = '';
let statsOnTheirWay = 0;
let toldLoad = 0;
let toldWorking = 0;
let loadTimer: NodeJS.Timeout | undefined;

/** It fails only when the primary has gone, and `disconnect` deals with that. */
function send(message: ToPrimary, then: () => void = () => undefined): void {
  process.send?.(wrap(message), undefined, undefined, then);
}

const { report, starting, ending } = workerReporter(send);

async function start(assignment: Assignment): Promise<void> {
  dieAfterParent(assignment.primary, ORPHAN_LIFE);
  service = await WorkerService.start(assignment);
  forwarder = new EventForwarder(service.acceptor, (events, dropped) => send(['events', events, dropped]));
  for (const order of earlyOrders.splice(0)) obey(order);
  tellStats();
  setInterval(() => {
    // A primary that does not read must not make them pile up.
    if (statsOnTheirWay === 0) tellStats();
  }, STATS_INTERVAL).unref();
}

function obey(order: Order): void {
  try {
    if (!service) earlyOrders.push(order);
    else if (order[0] === 'update') service.update(order[1]);
    else if (order[0] === 'watch') forwarder?.watch(order[1]);
    else if (service.acceptor.state === 'closed') return;
    else if (order[0] === 'suspend') service.acceptor.suspend({ connections: order[1] });
    else service.acceptor.resume();
  } catch (error) {
    report(error);
  }
}

async function answerViewer(ticket: number, request: unknown): Promise<void> {
  try {
    send(['inspected', ticket, await service?.inspection?.answer(request)]);
  } catch (error) {
    send(['inspected', ticket, undefined, packError(error)]);
  }
}

function tellStats(): void {
  if (!service) return;
  const { stats, state } = service.acceptor;
  const text = JSON.stringify([stats, state]);
  if (text === toldStats) return;
  toldStats = text;
  statsOnTheirWay++;
  send(['stats', stats, state], () => statsOnTheirWay--);
}

function offered(socket: Socket | undefined, ticket: number, lastResort: boolean): void {
  const taken = socket !== undefined && service?.wants(lastResort) === true;
  toldLoad = (service?.load ?? 0) + Number(taken);
  // The answer goes first: until the primary closes its copy of the socket, no close here reaches the peer.
  send(['answer', ticket, taken, toldLoad]);
  if (taken) service?.accept?.(socket);
  else socket?.destroy();
  loadTimer ??= setTimeout(tellLoad, LOAD_INTERVAL);
}

function tellLoad(): void {
  const load = service?.load ?? 0;
  const working = service?.working ?? 0;
  if (load !== toldLoad || working !== toldWorking)
    send(['load', (toldLoad = load), (toldWorking = working)]);
  loadTimer = load + working > 0 ? setTimeout(tellLoad, LOAD_INTERVAL) : undefined;
}

/** A second call can only shorten the drain. */
async function leave(timeout: number, successor: boolean): Promise<void> {
  if (!service) process.exit();
  const first = !leaving;
  leaving = true;
  const result = await service.drain(timeout, successor);
  if (!first) return;
  tellStats();
  send(['drained', result]);
  await ending(service.assignment.url, service.finish, () => service?.working ?? 0);
  tellStats();
  forwarder?.flush();
  // Behind the messages above, so that they have left. `stopTimeout` limits the wait for the output.
  send(['finished'], () => void flushOutput().then(() => process.exit()));
}

process.on('message', (raw, socket) => {
  const message = unwrap(raw) as ToWorker | undefined;
  if (!message) return;
  if (message[0] === 'client') offered(socket as Socket | undefined, message[1], message[2]);
  else if (message[0] === 'ping') send(['pong']);
  else if (message[0] === 'eventsTaken') forwarder?.onTaken();
  else if (message[0] === 'inspect') void answerViewer(message[1], message[2]);
  else if (message[0] === 'start') void starting(() => start(message[1]));
  else if (message[0] === 'drain') void leave(message[1], message[2]);
  else obey(message);
});

// Without this, node:cluster exits at once when the primary dies, and cuts every reply short.
if (cluster.worker) cluster.worker.exitedAfterDisconnect = true;
process.on('disconnect', () => void leave(ORPHAN_DRAIN, false));

// A terminal sends these to the whole process group. The primary decides what they mean.
for (const signal of ['SIGINT', 'SIGHUP']) process.on(signal, () => undefined);
process.on('SIGTERM', () => {
  send(['replaceMe']);
});

outliveReader();
send(['hello']);
