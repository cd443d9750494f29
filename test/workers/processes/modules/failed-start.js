// Makes the start of a worker throw at once, in the way that the argument names, and prints what became of it.
import { once } from 'node:events';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import threads from 'node:worker_threads';
import { inThreads, listen } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';

const service = new URL('./service.js', import.meta.url);
const { Worker } = threads;
const reports = new EventTarget();
const codes = new Set();
const onError = ({ code }) => {
  codes.add(code);
  reports.dispatchEvent(new Event(code));
};
const failure = (promise) => promise.catch(onError);
const ask = (server, line) => text(net.connect(server.address().port, '127.0.0.1').end(line));

const kinds = {
  processes: {
    code: 'E2BIG',
    start: () => listenInProcesses(service, { port: 0, size: 1, onError }),
    spoil: () => (process.env.TOO_LONG = 'x'.repeat(4_000_000)),
    mend: () => delete process.env.TOO_LONG,
  },
  threads: {
    code: 'ERR_WORKER_INVALID_EXEC_ARGV',
    start: () => listen({ port: 0, handler: inThreads(service, { size: 1 }), onError }),
    spoil: () => (threads.Worker = Worker.bind(null, '', { eval: true, execArgv: ['--no-such-flag'] })),
    mend: () => (threads.Worker = Worker),
  },
};
const [kind, when] = process.argv.slice(2);
const { code, start, spoil, mend } = kinds[kind];

if (when === 'forbidden') {
  await failure(start());
} else if (when === 'start') {
  spoil();
  await failure(start());
} else {
  const server = await start();
  spoil();
  if (when === 'restart') {
    await failure(server.restart());
  } else {
    await Promise.all([once(reports, code), ask(server, 'lastWords\n').catch(() => undefined)]);
    mend();
  }
  console.log(await ask(server, 'upper\nserves\n'));
  await server.close();
}
console.log([...codes].join(' '));
// A timer that was left would hold the process, and then end it with an unhandled rejection.
console.log(process.getActiveResourcesInfo().includes('Timeout') ? 'a timer is left' : 'done');
