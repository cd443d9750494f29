// `npm run chaos [-- seconds]`: checked load on `lastword serve`, through reloads, broken releases and killed workers.
import { randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { conclude } from '../soak/ledger.ts';
import { visit } from './client.ts';
import { childrenOf, kill, type Kill } from './processes.ts';
import { Served, until } from './served.ts';
import { FAULTS, KINDS, Site, type Kind } from './site.ts';

const seconds = Number(process.argv[2] ?? 120);
if (!(seconds > 0 && seconds <= 3600))
  throw new Error(`Give a number of seconds up to 3600, not ${process.argv[2] ?? ''}.`);
if (process.platform !== 'linux') throw new Error('This run reads /proc, so it needs Linux.');

const CLIENTS_OF_A_KIND = 8;
const WORKERS = 2;
/** Milliseconds between one upset and the next. */
const PAUSE = 300;

const site = new Site();
site.configure(() => WORKERS);
/** The release that serves, and those that a client may ever be answered by. */
let live = site.release();
const sound = new Set([live]);
const served = new Served(site.file);
process.once('exit', () => {
  served.signal('SIGKILL');
  site.remove();
});

const newRow = () => ({ answered: 0, 'on a killed worker': 0, failed: 0 });
const rows = { plain: newRow(), tls: newRow(), proxy: newRow() };
const upsets = { reloads: 0, 'broken releases': 0 };
const kills: Kill[] = [];
const failures: string[] = [];
const wrongSteps: string[] = [];
let lastUpset = 'before any upset';
let workers = WORKERS * KINDS.length;

async function visitOnce(kind: Kind, port: number): Promise<void> {
  const oldest = live;
  const { ports, began, spoke, ended, result } = await visit(kind, port, site.certificate);
  const answered = typeof result === 'number';
  if (answered && result >= oldest && sound.has(result)) rows[kind].answered++;
  else if (
    !answered &&
    kills.some(({ at, connections }) => began < at && at < ended && connections.has(ports))
  )
    rows[kind]['on a killed worker']++;
  else {
    rows[kind].failed++;
    const what = answered ? `release ${result} answered while ${oldest} was live` : result;
    const times = [began, spoke, ended].map(Math.round).join(', ');
    if (failures.length < 20)
      failures.push(`${kind} ${ports} began, spoke and ended at ${times} ms, ${lastUpset}: ${what}`);
  }
}

const settled = () => until(`${workers} workers`, () => childrenOf(served.pid).length === workers);

async function deploy(size: (kind: Kind) => number | undefined): Promise<void> {
  site.configure(size);
  const release = site.release();
  sound.add(release);
  const { event, message } = await served.reload();
  if (event !== 'reloaded') return void wrongSteps.push(`release ${release}: ${String(message)}`);
  live = release;
  workers = KINDS.reduce((sum, kind) => sum + (size(kind) ?? 0), 0);
  upsets.reloads++;
}

async function deployBroken(): Promise<void> {
  const { code, says } = FAULTS[upsets['broken releases']++ % FAULTS.length] ?? FAULTS[0];
  site.release(code);
  const { event, message } = await served.reload();
  if (event !== 'reload.failed' || !message?.includes(says))
    wrongSteps.push(`a release with "${code}": ${event}, ${String(message)}`);
}

async function killOne(): Promise<void> {
  await settled();
  const pid = childrenOf(served.pid)[randomInt(workers)];
  if (pid === undefined) throw new Error('A worker has died by itself.');
  kills.push(await kill(pid));
}

/** One service in turn runs with no workers, and the others with one or three. */
function resize(): Promise<void> {
  const turn = Math.floor(upsets.reloads / 2);
  return deploy((kind) => [undefined, 1, 3][(KINDS.indexOf(kind) + turn) % 3]);
}

/** The first process compiles the code for TLS and PROXY only when it serves those itself. */
const serveWithoutWorkers = () => deploy(() => undefined).then(() => sleep(seconds * 100));

const deployUsual = () => deploy(() => WORKERS);

/** The second kill comes while `current` points to the broken release. */
const CYCLE = [resize, killOne, deployUsual, deployBroken, killOne];

/** Runs whole cycles for so many milliseconds or more, and returns what is in use once all is at rest. */
async function storm(ms: number, ports: Record<Kind, number>, opening?: () => Promise<void>) {
  const deadline = performance.now() + ms;
  let going = true;
  const load = KINDS.flatMap((kind) =>
    Array.from({ length: CLIENTS_OF_A_KIND }, async () => {
      while (going) await visitOnce(kind, ports[kind]);
    }),
  );
  await opening?.();
  do {
    for (const upset of CYCLE) {
      const from = performance.now();
      await upset();
      lastUpset = `after ${upset.name} from ${from.toFixed(0)} to ${performance.now().toFixed(0)}`;
      await sleep(PAUSE);
    }
  } while (performance.now() < deadline);
  await settled();
  await sleep(2000);
  going = false;
  await Promise.all(load);
  await sleep(1000);
  return served.usage();
}

await served.next('the start', ({ event }) => event === 'started');
const portOf = (kind: Kind): number =>
  Number(served.log.find(({ service }) => service === kind)?.address?.split(':')[1]);
const ports = { plain: portOf('plain'), tls: portOf('tls'), proxy: portOf('proxy') };

// The baseline is taken warm, because compiled code and cached transitions stay on the heap.
const began = performance.now();
const before = await storm(seconds * 200, ports, serveWithoutWorkers);
const after = await storm(seconds * 1000, ports);
const took = (performance.now() - began) / 1000;
served.signal('SIGTERM');
const exitCode = await served.exited;

console.table(rows);
for (const line of [...failures, ...wrongSteps]) console.log(line);
const total = (column: keyof ReturnType<typeof newRow>): number =>
  KINDS.reduce((sum, kind) => sum + rows[kind][column], 0);
const deaths = served.log
  .filter(({ event }) => event === 'worker.died')
  .reduce((sum, { repeats = 1 }) => sum + repeats, 0);
const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(1)} MB`;
conclude([
  [`${total('answered')} answered in ${took.toFixed(0)} s`, KINDS.every((kind) => rows[kind].answered > 0)],
  [
    `${total('failed')} failed, beside ${total('on a killed worker')} on a killed worker`,
    total('failed') === 0,
  ],
  [
    `${upsets.reloads} reloads went through, and ${upsets['broken releases']} broken releases were turned down`,
    wrongSteps.length === 0,
  ],
  [`${kills.length} workers were killed, and the log counts ${deaths} deaths`, deaths === kills.length],
  ...(['primary', 'workers'] as const).flatMap((who): [string, boolean][] => {
    const [was, now] = [before[who], after[who]];
    return [
      [
        `${who}, descriptors: ${was.descriptors} before, ${now.descriptors} after`,
        now.descriptors <= was.descriptors,
      ],
      [
        `${who}, heap: ${megabytes(was.heap)} before, ${megabytes(now.heap)} after`,
        now.heap < was.heap + now.processes * 1e6,
      ],
      [
        `${who}, resident: ${megabytes(was.rss)} before, ${megabytes(now.rss)} after`,
        now.rss < was.rss * 1.25,
      ],
    ];
  }),
  [`SIGTERM ended it with ${String(exitCode)}`, exitCode === 0],
]);
