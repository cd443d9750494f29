// `npm run bench [-- --rounds N] [workload ...]`. It needs Linux, a C compiler and wrk.
import { cpus, release } from 'node:os';
import { parseArgs } from 'node:util';
import { withEchoServers } from './echo-servers.ts';
import { startServer } from './server-process.ts';
import { median, spread } from './statistics.ts';
import { workloads, type Sample, type Workload } from './workloads.ts';

const { values, positionals } = parseArgs({
  options: { rounds: { type: 'string', default: '9' } },
  allowPositionals: true,
});
const rounds = Number(values.rounds);
if (!Number.isInteger(rounds) || rounds < 1)
  throw new Error(`--rounds takes a whole number, not ${values.rounds}.`);
const chosen = (positionals.length > 0 ? positionals : Object.keys(workloads)).map((name) => {
  const workload = workloads[name];
  if (!workload) throw new Error(`There is no workload ${name}. Use ${Object.keys(workloads).join(', ')}.`);
  return withEchoServers(name, workload);
});

/** One process can be a few percent luckier than the next for all its life, so each lives for only this many rounds. */
const ROUNDS_PER_PROCESS = 3;

/** The servers take turns, in a rotating order, so that a slow spell of the machine hits them all. */
async function run(workload: Workload): Promise<{ label: string; samples: Sample[] }[]> {
  const results = Object.entries(workload.servers).map(([label, name]) => ({
    label,
    name,
    samples: [] as Sample[],
  }));
  for (let first = 0; first < rounds; first += ROUNDS_PER_PROCESS) {
    const entrants = [];
    for (const { name, samples } of results) {
      const server = await startServer(name, workload.pin ?? true, workload.heap ?? 0);
      for (let warm = 0; warm < 2; warm++) await workload.measure(server);
      entrants.push({ server, samples });
    }
    for (let round = first; round < Math.min(first + ROUNDS_PER_PROCESS, rounds); round++) {
      const turn = round % entrants.length;
      for (const { server, samples } of [...entrants.slice(turn), ...entrants.slice(0, turn)]) {
        samples.push(await workload.measure(server));
      }
    }
    for (const { server } of entrants) await server.stop();
  }
  return results;
}

/** The median, its spread, and the median of the ratios to the first server in the same round. */
function cell(column: string, samples: Sample[], base: Sample[]): string {
  const figures = samples.map((sample) => sample[column] ?? NaN);
  const figure = median(figures).toLocaleString('en', { maximumSignificantDigits: 3 });
  if (column.endsWith('%')) return figure;
  const ratio = median(figures.map((value, round) => value / (base[round]?.[column] ?? NaN)));
  return `${figure} ±${(100 * spread(figures)).toFixed(0)}% (${ratio.toFixed(2)}×)`;
}

console.log(`Node ${process.version}, Linux ${release()}, ${cpus().length} × ${cpus()[0]?.model ?? 'CPU'}`);
console.log(`Medians of ${rounds} rounds, ± half the interquartile range, and (ratio to the first row).`);
for (const workload of chosen) {
  const results = await run(workload);
  const base = results[0]?.samples ?? [];
  const columns = Object.keys(base[0] ?? {});
  const rows = [
    ['server', ...columns],
    ...results.map(({ label, samples }) => [label, ...columns.map((column) => cell(column, samples, base))]),
  ];
  console.log(`\n${workload.title}`);
  for (const row of rows) {
    console.log(
      row.map((text, at) => text.padEnd(Math.max(...rows.map((r) => r[at]?.length ?? 0)))).join(' | '),
    );
  }
}
