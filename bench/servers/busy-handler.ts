// A handler that computes for about a millisecond on each line.
import { lines, respond } from 'lastword';

export default respond(lines(), (line) => {
  let state = line.length;
  for (let round = 0; round < 500_000; round++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  // Xorshift never reaches 0, but the compiler does not know that, and so must do the work.
  return state === 0 ? '' : line;
});
