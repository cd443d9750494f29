/** What a worker thread runs. */
import { workerData } from 'node:worker_threads';
import { events } from '../connection/events.js';
import type { Owner } from '../connection/link.js';
import { afterwards } from '../engine/afterwards.js';
import { systemClock } from '../engine/clock.js';
import { fromModule } from '../handlers/from-module.js';
import { serve } from '../handlers/serve.js';
import { ActorTree } from '../inspection/actor-tree.js';
import { packError } from '../pools/packed-error.js';
import { letHandlersFinish } from '../pools/winding-down.js';
import { PortTransport } from './port-transport.js';
import { ThreadLink } from './thread-link.js';
import { Batcher, type ThreadData, type ToMain, type ToWorker } from './wire.js';

/** After so many milliseconds of work the replies so far are posted, so that clients and threads work side by side. */
const SLICE = 1;
/** Milliseconds that a stopped thread gives to work that is still pending, such as its last lines of log. */
const LAST_WORK = 100;

const { url, port, stopTimeout } = workerData as ThreadData;
const out = new Batcher<ToMain>(port);
const links = new Map<number, ThreadLink>();
const strategy = fromModule(url);
/** Notes not yet taken. The windows bound their bytes. */
let backlog: ToWorker[] = [];

function report(error: unknown): void {
  out.post(['report', packError(error)]);
}

const never = Infinity;
const owner: Owner = {
  side: 'server',
  clock: systemClock,
  delays: {
    handshake: never,
    queue: never,
    idle: never,
    write: never,
    halfClosed: never,
    lingerIdle: never,
    linger: never,
  },
  actors: new ActorTree(undefined, { fail: report }),
  perform({ type }, link: ThreadLink) {
    if (type === 'requestSlot') link.send(events.activate);
    else if (type === 'startHandler') afterwards(() => serve(link, strategy));
    else if (type === 'reportOutcome') links.delete(link.port.id);
  },
  report(error, stage, link: ThreadLink) {
    out.post(['fault', link.port.id, packError(error), stage]);
  },
};

function take(note: ToWorker): void {
  if (note[0] === 'open') {
    const [, id, remote, local, tls] = note;
    const link = new ThreadLink(owner, new PortTransport(id, remote, local, out), out);
    links.set(id, link);
    link.open(tls);
  } else if (note[0] === 'ping') {
    // In its turn, because a note ahead of it may block the thread.
    out.post(['pong']);
  } else if (note[0] === 'stop') {
    // A turn later, so that handlers first see their connections close.
    setImmediate(() => void stop());
  } else {
    links.get(note[1])?.take(note);
  }
}

function work(): void {
  out.flush();
  const until = performance.now() + SLICE;
  let done = 0;
  for (const note of backlog) {
    take(note);
    done++;
    if (performance.now() > until) break;
  }
  backlog = backlog.slice(done);
  if (backlog.length > 0) setImmediate(work);
}

async function stop(): Promise<void> {
  await letHandlersFinish(stopTimeout);
  try {
    await strategy.stop?.();
  } catch (error) {
    report(error);
  }
  port.unref();
  setTimeout(() => process.exit(), LAST_WORK).unref();
}

port.on('message', (notes: readonly ToWorker[]) => {
  for (const note of notes) if (backlog.push(note) === 1) setImmediate(work);
});
process.on('exit', out.flush);

try {
  await strategy.start?.(report);
  out.post(['ready']);
} catch (error) {
  out.post(['failedToStart', packError(error)]);
}
