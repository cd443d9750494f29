import type * as FastCheck from 'fast-check';

const MOST_CUTS = 16;
/** A header at the start of the input is within this many bytes. */
const HEADER = 8;

/** Up to this many places of each kind are kept, from the start of the input. */
const MOST_SEAMS = 10_000;

const isControl = (bytes: Buffer, at: number): boolean => bytes.readUInt8(at) < 0x20;

/** A guess at whether a message begins here: after a line's end, or the like. */
const isBoundary = (bytes: Buffer, at: number): boolean => isControl(bytes, at - 1) && !isControl(bytes, at);

function placesWhere(bytes: Buffer, holds: (at: number) => boolean): number[] {
  const places: number[] = [];
  for (let at = 1; at < bytes.length && places.length < MOST_SEAMS; at++) if (holds(at)) places.push(at);
  return places;
}

const anyOf = (fc: typeof FastCheck, places: readonly number[]): FastCheck.Arbitrary<number> =>
  fc.nat(places.length - 1).map((index) => places[index] ?? 0);

/** The places where framing goes wrong, by kind. In a long input, a cut made anywhere would seldom meet one. */
function seamsOf(bytes: Buffer): number[][] {
  const kinds: ((at: number) => boolean)[] = [
    (at) => at <= HEADER,
    (at) => at === bytes.length - 1,
    // Inside a character of UTF-8.
    (at) => bytes.readUInt8(at) >> 6 === 0b10,
    // Inside a delimiter such as CRLF, or a length.
    (at) => isControl(bytes, at - 1) && isControl(bytes, at),
    (at) => isBoundary(bytes, at),
  ];
  return kinds.map((holds) => placesWhere(bytes, holds)).filter((places) => places.length > 0);
}

/** Places at which to cut the input, as often at a seam as anywhere. It shrinks to fewer and earlier ones. */
export function cutsIn(fc: typeof FastCheck, bytes: Buffer): FastCheck.Arbitrary<number[]> {
  if (bytes.length < 2) return fc.constant([]);
  const anywhere = fc.integer({ min: 1, max: bytes.length - 1 });
  const atSeam = fc.oneof(...seamsOf(bytes).map((places) => anyOf(fc, places)));
  const maxLength = Math.min(bytes.length - 1, MOST_CUTS);
  return fc.uniqueArray(fc.oneof({ withCrossShrink: true }, anywhere, atSeam), { maxLength, size: 'max' });
}

/** How much of the input is sent before something happens. Most often it is whole messages, so every state is met. */
export function firstPartOf(fc: typeof FastCheck, bytes: Buffer): FastCheck.Arbitrary<number> {
  const boundaries = [0, ...placesWhere(bytes, (at) => isBoundary(bytes, at)), bytes.length];
  return fc.oneof(
    { weight: 1, arbitrary: fc.nat(bytes.length) },
    { weight: 2, arbitrary: anyOf(fc, boundaries) },
  );
}
