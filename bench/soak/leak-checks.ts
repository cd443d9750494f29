import type { Footprint, Health } from './protocol.ts';

/** Room for what V8 keeps about functions that warm up late, in bytes. */
const SLACK = 1e6;

const megabytes = (bytes: number): string => `${(bytes / 1e6).toFixed(2)} MB`;

/**
 * Holds the server at rest against its baseline. A drain ends the workers, so they are measured in `steady`, before the
 * `last` drains.
 */
export function leakChecks(baseline: Health, steady: Health, last: Health, workers: number) {
  const pairs: [string, Footprint, Footprint][] = [
    ['before the last drains', baseline.main, steady.main],
    ['at the end', baseline.main, last.main],
  ];
  for (const before of baseline.workers) {
    const after = steady.workers.find(({ id }) => id === before.id);
    if (after) pairs.push([`of worker ${before.id}`, before, after]);
  }
  const checks = pairs.flatMap(([which, before, after]): [string, boolean][] => [
    [
      `descriptors ${which}: ${before.descriptors}, then ${after.descriptors}`,
      after.descriptors <= before.descriptors,
    ],
    [
      `heap ${which}: ${megabytes(before.heap)}, then ${megabytes(after.heap)}`,
      after.heap < before.heap + SLACK,
    ],
  ]);
  checks.push([`${pairs.length - 2} of ${workers} workers measured`, pairs.length - 2 === workers]);
  return { checks, growth: Math.max(...pairs.map(([, before, after]) => after.heap - before.heap)) };
}
