import fc from 'fast-check';

/** `npm run test:deep` sets these. Without them every run is the same. */
const total = Number(process.env.LASTWORD_CASES ?? 2500);
const seed = Number(process.env.LASTWORD_SEED ?? 1);

/** Checks a property on its share of all the cases. The shares add up to 100. */
export function holds(percent, arbitrary, check) {
  const numRuns = Math.ceil((total * percent) / 100);
  return fc.assert(fc.asyncProperty(arbitrary, check), { seed, numRuns });
}
