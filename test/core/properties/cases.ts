import fc from 'fast-check';

const USUAL = 2500;

/** `npm run test:deep` and `npm run mutate` set these. Without them every run is the same. */
const total = Number(process.env.LASTWORD_CASES ?? USUAL);
const seed = Number(process.env.LASTWORD_SEED ?? 1);
const endOnFailure = process.env.LASTWORD_SHRINK === 'no';

/** Whether there are enough cases to expect the rarest transitions. */
export const isThorough = total >= USUAL;

/** Checks a property on its share of all the cases. The shares add up to 100. */
export function holds(percent, arbitrary, check) {
  const numRuns = Math.ceil((total * percent) / 100);
  return fc.assert(fc.asyncProperty(arbitrary, check), { seed, numRuns, endOnFailure });
}
