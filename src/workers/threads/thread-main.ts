/** What a worker thread runs. */
import { workerData } from 'node:worker_threads';
import { afterTransitions } from '../../core/engine/after-transitions.js';
import { fromModule } from '../../handlers/from-module.js';
import { systemClock } from '../../base/clock.js';
import { Host } from '../../core/serving/host.js';
import { serve } from '../../core/serving/run-handler.js';
import { ActorTree } from '../../core/actor-tree/actor-tree.js';
import { flushOutputSoFar } from '../pool/printed-output.js';
import { packError } from '../pool/packed-error.js';
import { waitForHandlers } from '../pool/wait-for-handlers.js';
import { workerReporter } from '../pool/worker-reporter.js';
import { MessagePortTransport } from './message-port-transport.js';
import { ThreadConnection } from './thread-connection.js';
import { AcceptorInThread, type ThreadEvents } from './acceptor-in-thread.js';
import { MessageBatcher, type ThreadData, type ToMain, type ToWorker } from './messages.js';

/** After so many milliseconds of work the replies so far are posted, so that clients and threads work side by side. */
const SLICE = 1;
/** Milliseconds that a stopped thread gives to work that is still pending, such as its last lines of log. */
const LAST_WORK = 100;

const { url, port, stopTimeout } = workerData as ThreadData;
const out = new MessageBatcher<ToMain>(port);
const { report, starting, ending } = workerReporter((status) => out.post(status));
const runners = new Map<number, ThreadConnection>();
const owners = new Map<number, AcceptorInThread>();
/** The connections whose handler has not finished. */
const unfinished = new Set<number>();
const strategy = fromModule(url);
const host = new Host(systemClock);
/** Messages not yet taken. The windows bound their bytes. */
let backlog: ToWorker[] = [];

function finished(id: number): void {
  if (unfinished.delete(id)) out.post(['finished', id]);
}

/** A handler that waits for a promise which nothing can settle is collected. The main thread would keep its side. */
const forgotten = new FinalizationRegistry(finished);

const thread: ThreadEvents = {
  actors: new ActorTree(undefined, { fail: report }),
  host,
  serve: (runner) => afterTransitions(() => serve(runner, strategy)),
  report: (error, stage, runner) => out.post(['fault', runner.port.id, packError(error), stage]),
  closed: (runner) => forgotten.register(runner, runner.port.id),
  released({ port, owner }) {
    runners.delete(port.id);
    if (owner.connections.size === 0) owners.delete(owner.id);
  },
  finished(runner) {
    // Behind the message that says how the connection ended.
    afterTransitions(() => {
      runner.tellProgress();
      finished(runner.port.id);
    });
  },
};

function take(message: ToWorker): void {
  if (message[0] === 'open') {
    const [, id, remote, local, tls, limits, proxy] = message;
    const owner = owners.get(limits[0]) ?? new AcceptorInThread(limits[0], thread);
    const runner = new ThreadConnection(owner, new MessagePortTransport(id, remote, local, out), out);
    owner.configure(limits);
    owner.connections.add(runner);
    owners.set(owner.id, owner);
    runners.set(id, runner);
    unfinished.add(id);
    runner.open(tls, proxy);
  } else if (message[0] === 'ping') {
    // In its turn, because a message ahead of it may block the thread.
    out.post(['pong']);
  } else if (message[0] === 'stop') {
    // A turn later, so that handlers first see their connections close.
    setImmediate(() => void stop());
  } else {
    runners.get(message[1])?.take(message);
  }
}

function work(): void {
  out.flush();
  const until = performance.now() + SLICE;
  let done = 0;
  for (const message of backlog) {
    take(message);
    done++;
    if (performance.now() > until) break;
  }
  backlog = backlog.slice(done);
  if (backlog.length > 0) setImmediate(work);
}

async function stop(): Promise<void> {
  const working = (): number => unfinished.size;
  await waitForHandlers(working, stopTimeout);
  await ending(url, () => host.stop(strategy), working);
  port.unref();
  // `stopTimeout` limits the wait for the output.
  setTimeout(() => void flushOutputSoFar().then(() => process.exit()), LAST_WORK).unref();
}

port.on('message', (messages: readonly ToWorker[]) => {
  for (const message of messages) if (backlog.push(message) === 1) setImmediate(work);
});
process.on('exit', out.flush);

await starting(() => strategy.start?.(report, host));
