// `npm run soak [-- connections legs… --at-once n --verbose]`: every kind of client against every kind of handler.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { PATIENCE } from './clients.ts';
import { conclude } from './ledger.ts';
import { LEGS, legsCalled, timeFor, type Leg, type LegResult } from './legs.ts';
import { compilePrograms, program } from './programs.ts';

function count(text: string, what: string): number {
  if (/^[1-9]\d*$/.test(text)) return Number(text);
  throw new Error(`Give a number of ${what}, not ${text}.`);
}

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: { 'at-once': { type: 'string' }, verbose: { type: 'boolean' } },
});
const goal = /^\d/.test(positionals[0] ?? '') ? count(positionals.shift() ?? '', 'connections') : 1_000_000;
const legs = positionals.length > 0 ? [...new Set(positionals.flatMap(legsCalled))] : LEGS;
/** A leg keeps two cores busy, but not while it drains or rests. With a leg for each core, no core waits. */
const atOnce = count(values['at-once'] ?? String(availableParallelism()), 'legs');
const shares = legs.reduce((sum, { share }) => sum + share, 0);
const results = new Map<Leg, LegResult>();
const passed = (result: LegResult | undefined): boolean =>
  result?.checks.every(([, holds]) => holds) ?? false;
const seconds = (since: number): string => `${((performance.now() - since) / 1000).toFixed(0)} s`;

/** The leg's process group, with its server and workers. */
const groups = new Set<number>();
function end(group: number): void {
  try {
    process.kill(-group, 'SIGKILL');
  } catch {
    // All of it has ended by itself.
  }
  groups.delete(group);
}
process.on('exit', () => groups.forEach(end));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

async function run(leg: Leg): Promise<void> {
  const startedAt = performance.now();
  const connections = Math.ceil((goal * leg.share) / shares);
  // With a large young generation, a client's socket is dead before a collection has to copy it.
  const child = spawn(
    process.execPath,
    ['--min-semi-space-size=32', program('leg'), leg.name, String(connections)],
    {
      stdio: ['ignore', 1, 2, 'ipc'],
      detached: true,
      timeout: timeFor(connections) + 2 * PATIENCE,
    },
  );
  if (child.pid) groups.add(child.pid);
  child.on('message', (result: LegResult) => results.set(leg, result));
  await once(child, 'close');
  if (child.pid) end(child.pid);

  const result = results.get(leg);
  const summary = result
    ? `${result.counts.connections} connections, ${(result.cpu.server + result.cpu.clients).toFixed(0)} µs of CPU each`
    : `it ${child.killed ? 'hung' : 'crashed'}`;
  console.log(
    `${passed(result) ? 'ok    ' : 'FAILED'} ${leg.name.padEnd(17)} ${seconds(startedAt)}, ${summary}`,
  );
  if (!result || (passed(result) && !values.verbose)) return;
  for (const table of result.tables) if (Object.keys(table).length > 0) console.table(table);
  conclude(result.checks.map(([text, holds]) => [`  ${text}`, holds]));
}

await compilePrograms();
// The longest first, so that none is left to run alone at the end.
const waiting = legs.toSorted((a, b) => b.share - a.share);
await Promise.all(
  Array.from({ length: atOnce }, async () => {
    for (let leg = waiting.shift(); leg; leg = waiting.shift()) await run(leg);
  }),
);

const rows: Record<string, Record<string, number>> = {};
const total: Record<string, number> = {};
for (const leg of legs) {
  const result = results.get(leg);
  if (!result) continue;
  const { counts, cpu, growth } = result;
  for (const [key, value] of Object.entries(counts)) total[key] = (total[key] ?? 0) + value;
  rows[leg.name] = {
    ...counts,
    'heap +KB': Math.round(growth / 1000),
    'server µs': Math.round(cpu.server),
    'clients µs': Math.round(cpu.clients),
  };
}
console.table({ ...rows, total });
const good = legs.filter((leg) => passed(results.get(leg))).length;
conclude([[`${good} of ${legs.length} legs passed, in ${seconds(0)}`, good === legs.length]]);
