import { isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
// eslint-disable-next-line @typescript-eslint/ban-ts-comment -- only this form reaches the declaration file
/** @ts-ignore fast-check is optional, and a project without it must still compile. */
import type * as FastCheck from 'fast-check';
import { toBuffer } from '../base/bytes.js';
import type { Chunk } from '../core/connection/connection.js';
import { codeOf, LastwordError } from '../base/errors.js';
import { chunk as checkChunk } from '../base/option-checks.js';
import { cutsIn, firstPartOf } from './split-points.js';
import type { PeerStep } from './peer-steps.js';
import type { PeerScript } from './simulated-network.js';

/** Milliseconds for which a peer that does not half-close waits for its answer, before it sends FIN. */
const PATIENCE = 1000;
/** The most milliseconds between a slow peer's steps. */
const LONGEST_WAIT = 1000;
/** The most milliseconds for which a peer stalls, which is longer than protocols' usual timeouts. */
const LONGEST_STALL = 3_600_000;
/** Milliseconds of silence that outlast a drain. */
const OUTLASTING = 60_000;

/** Loaded on first use, so that the rest of the kit works without it. */
function fastCheck(): typeof FastCheck {
  try {
    return createRequire(import.meta.url)('fast-check') as typeof FastCheck;
  } catch (cause) {
    if (codeOf(cause) !== 'MODULE_NOT_FOUND') throw cause;
    const mend = 'The arbitraries need fast-check 4: npm install --save-dev fast-check';
    throw new LastwordError('ERR_MISSING_DEPENDENCY', mend, { cause });
  }
}

function bytesOf(input: Chunk): Buffer {
  checkChunk(input, 'input');
  return Buffer.from(toBuffer(input));
}

/** Text stays text where it can, so that a counterexample is easy to read. */
function cutUp(bytes: Buffer, cuts: readonly number[]): PeerStep[] {
  const ends = [...cuts.filter((cut) => cut < bytes.length).sort((a, b) => a - b), bytes.length];
  return ends.map((end, index) => {
    const piece = bytes.subarray(ends[index - 1] ?? 0, end);
    return { write: isUtf8(piece) ? piece.toString() : new Uint8Array(piece) };
  });
}

/** Peers that send the input in up to 17 chunks, cut anywhere, even inside a character. FIN follows after 1,000 ms. */
export function splitPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const bytes = bytesOf(input);
  return cutsIn(fastCheck(), bytes).map((cuts) => ({
    steps: [...cutUp(bytes, cuts), { wait: PATIENCE }, 'end'],
  }));
}

/** Peers that rest up to 1,000 ms before each chunk, without reading, on a link with small buffers and delays. */
export function slowPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const fc = fastCheck();
  const bytes = bytesOf(input);
  const waits = fc.array(fc.nat(LONGEST_WAIT), { minLength: 1, maxLength: 4 });
  const buffer = fc.constantFrom(65_536, 4096, 512);
  return fc.tuple(cutsIn(fc, bytes), waits, buffer, fc.nat(20)).map(([cuts, rests, size, delay]) => ({
    steps: [
      ...cutUp(bytes, cuts).flatMap((write, index): PeerStep[] => [
        'pause',
        { wait: rests[index % rests.length] ?? 0 },
        'resume',
        write,
      ]),
      { wait: PATIENCE },
      'end',
    ],
    tcp: { sendBuffer: size, receiveBuffer: size, delays: [delay] },
  }));
}

/** Peers that send FIN right behind the input, and read the rest of the answer up to 1,000 ms later. */
export function halfClosingPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const fc = fastCheck();
  const bytes = bytesOf(input);
  return fc.tuple(cutsIn(fc, bytes), fc.nat(LONGEST_WAIT)).map(([cuts, wait]) => ({
    steps: [...cutUp(bytes, cuts), 'end', 'pause', { wait }, 'readToEnd'],
  }));
}

/** Peers that send a first part of the input, from none to all, and reset up to 1,000 ms later. */
export function resettingPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const fc = fastCheck();
  const bytes = bytesOf(input);
  return fc
    .tuple(cutsIn(fc, bytes), fc.nat(bytes.length), fc.nat(LONGEST_WAIT), fc.constantFrom('drop', 'keep'))
    .map(([cuts, length, wait, unreadOnReset]) => ({
      steps: [...cutUp(bytes.subarray(0, length), cuts), { wait }, 'reset'],
      tcp: { unreadOnReset },
    }));
}

/** Split, slow and half-closing peers: all send the whole input and FIN, and read the whole answer. None resets. */
export function awkwardPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const kinds = [splitPeers(input), halfClosingPeers(input), slowPeers(input)];
  return fastCheck().oneof({ withCrossShrink: true }, ...kinds);
}

/**
 * Peers that send a first part of the input, from none to all. Then they send FIN, or stall for up to an hour before the
 * rest, or meet a drain, send the rest and fall silent. All send FIN in the end, and read the whole answer. Give them
 * to `play` or to a simulation's `dial`.
 */
export function interruptedPeers(input: Chunk): FastCheck.Arbitrary<PeerScript> {
  const fc = fastCheck();
  const bytes = bytesOf(input);
  const places = firstPartOf(fc, bytes);
  const stalls = fc.oneof(fc.nat(OUTLASTING), fc.nat(LONGEST_STALL));
  const interruptions = fc.oneof(
    fc.constant(undefined),
    stalls.map((wait): PeerStep[] => [{ wait }]),
    // The first wait lets the connection be accepted.
    fc
      .tuple(fc.nat(20), fc.nat(20))
      .map(([before, after]): PeerStep[] => [{ wait: before + 1 }, 'drain', { wait: after }]),
  );
  return fc.tuple(places, interruptions).map(([place, interruption]) => {
    const write = (part: Buffer): PeerStep[] => (part.length > 0 ? cutUp(part, []) : []);
    const silence = interruption?.includes('drain') ? [{ wait: OUTLASTING }] : [];
    const rest = interruption ? [...interruption, ...write(bytes.subarray(place)), ...silence] : [];
    return { steps: [...write(bytes.subarray(0, place)), ...rest, 'end'] };
  });
}
