// A handler module: it answers a number with the count of primes below it. It does not know where it runs.
import { lines, respond } from 'lastword';

const LARGEST = 10_000_000;

function isPrime(candidate: number): boolean {
  for (let factor = 2; factor * factor <= candidate; factor++) if (candidate % factor === 0) return false;
  return true;
}

export default respond(lines(), (line) => {
  const limit = Number(line);
  if (!Number.isInteger(limit) || limit > LARGEST) return `Send a whole number up to ${LARGEST}.`;
  let count = 0;
  for (let candidate = 2; candidate < limit; candidate++) if (isPrime(candidate)) count++;
  return String(count);
});
