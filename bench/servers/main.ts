// One server under test. Usage: main.ts <module> <export>. It answers the runner's questions until the runner leaves.
import type { Question } from '../server-process.ts';

const [module = '', name = ''] = process.argv.slice(2);
const servers = (await import(`./${module}.ts`)) as Record<string, () => Promise<number>>;

process.on('message', (question: Question) => {
  if (question === 'heap') globalThis.gc?.();
  const { user, system } = process.cpuUsage();
  process.send?.(
    { cpu: user + system, heap: process.memoryUsage().heapUsed, rss: process.memoryUsage.rss() }[question],
  );
});
process.on('disconnect', () => process.exit());
process.send?.(await servers[name]?.());
