/** Bytes whose place can be told from their value, so that one lost, doubled or out of order shows. */
const PATTERN = Buffer.alloc(4 * 1024 * 1024);
for (let at = 0; at < PATTERN.length; at++) PATTERN[at] = 33 + ((at + Math.floor(at / 89)) % 94);

/** Printable ASCII, the same on every call. */
export function pattern(length, from = 0) {
  if (from + length > PATTERN.length) throw new RangeError(`The pattern has no byte ${from + length}.`);
  return PATTERN.subarray(from, from + length);
}

export function isPattern(bytes, from = 0) {
  return bytes.equals(pattern(bytes.length, from));
}
