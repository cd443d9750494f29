/** What a worker thread runs. */
import { workerData } from 'node:worker_threads';
import { afterwards } from '../engine/afterwards.js';
import { fromModule } from '../handlers/from-module.js';
import { serve } from '../handlers/serve.js';
import { ActorTree } from '../inspection/actor-tree.js';
import { packError } from '../pools/packed-error.js';
import { abandoned, timeForHandlers, waitWhile } from '../pools/winding-down.js';
import { PortTransport } from './port-transport.js';
import { ThreadLink } from './thread-link.js';
import { ThreadOwner, type ThreadEvents } from './thread-owner.js';
import { Batcher, type ThreadData, type ToMain, type ToWorker } from './wire.js';

/** After so many milliseconds of work the replies so far are posted, so that clients and threads work side by side. */
const SLICE = 1;
/** Milliseconds that a stopped thread gives to work that is still pending, such as its last lines of log. */
const LAST_WORK = 100;

const { url, port, stopTimeout } = workerData as ThreadData;
const out = new Batcher<ToMain>(port);
const links = new Map<number, ThreadLink>();
const owners = new Map<number, ThreadOwner>();
/** The connections whose handler has not finished. */
const unfinished = new Set<number>();
const strategy = fromModule(url);
/** Notes not yet taken. The windows bound their bytes. */
let backlog: ToWorker[] = [];

function report(error: unknown): void {
  out.post(['report', packError(error)]);
}

function finished(id: number): void {
  if (unfinished.delete(id)) out.post(['finished', id]);
}

/** A handler that waits for a promise which nothing can settle is collected. The main thread would keep its side. */
const forgotten = new FinalizationRegistry(finished);

const thread: ThreadEvents = {
  actors: new ActorTree(undefined, { fail: report }),
  serve: (link) => afterwards(() => serve(link, strategy)),
  report: (error, stage, link) => out.post(['fault', link.port.id, packError(error), stage]),
  closed: (link) => forgotten.register(link, link.port.id),
  released({ port, owner }) {
    links.delete(port.id);
    if (owner.links.size === 0) owners.delete(owner.id);
  },
  finished(link) {
    // Behind the note that says how the connection ended.
    afterwards(() => {
      link.tellProgress();
      finished(link.port.id);
    });
  },
};

function take(note: ToWorker): void {
  if (note[0] === 'open') {
    const [, id, remote, local, tls, limits] = note;
    const owner = owners.get(limits[0]) ?? new ThreadOwner(limits[0], thread);
    const link = new ThreadLink(owner, new PortTransport(id, remote, local, out), out);
    owner.configure(limits);
    owner.links.add(link);
    owners.set(owner.id, owner);
    links.set(id, link);
    unfinished.add(id);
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
  await waitWhile(() => unfinished.size > 0, timeForHandlers(stopTimeout));
  try {
    await strategy.stop?.();
  } catch (error) {
    report(error);
  }
  if (unfinished.size > 0) report(abandoned(unfinished.size, url));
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
