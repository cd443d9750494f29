// One server under test. Usage: main.js <module> <export> <MiB of live heap>. It answers the runner's questions until the runner leaves.
import type { Question } from './question.ts';

const [module = '', name = '', heap = '0'] = process.argv.slice(2);
export const applicationData = Array.from({ length: Number(heap) * 128 }, () => Array<number>(1024).fill(1));
const servers = (await import(`./${module}.js`)) as Record<string, () => Promise<number>>;

process.on('message', (question: Question) => {
  if (question === 'heap') globalThis.gc?.();
  const { user, system } = process.cpuUsage();
  process.send?.(
    { cpu: user + system, heap: process.memoryUsage().heapUsed, rss: process.memoryUsage.rss() }[question],
  );
});
process.on('disconnect', () => process.exit());
process.send?.(await servers[name]?.());
