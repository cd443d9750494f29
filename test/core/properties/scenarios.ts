/** What is random: peers, handlers, options and commands. All are plain data, so a failure prints as a recipe. */
import fc from 'fast-check';

const pick = fc.constantFrom;
const rarely = (value, ...others) => pick(value, value, value, value, ...others);
const upTo = (maxLength, item) => fc.array(item, { maxLength, size: 'max' });

/** On both sides of each of the short timeouts below. */
const time = pick(0, 0, 0, 1, 5, 20, 60, 150, 400);
export const TIMEOUTS = { handshake: 50, write: 100, halfClosed: 120, lingerIdle: 30, linger: 90 };

/** In units of the client's `scale`. */
const writes = [1, 3, 8, 30].map((write) => ({ write }));
const waits = [0, 1, 10, 25, 70, 200].map((wait) => ({ wait }));

/** A scale of 16 KiB passes the runtime's own limits on what it holds and queues. */
const link = fc
  .tuple(
    pick(...Array(24).fill(1), 16_384),
    pick(64, 8, 3),
    pick(64, 8, 3),
    pick([64], [64], [5], [1, 7, 2]),
    pick([0], [0], [2], [0, 9, 1]),
    pick('drop', 'keep'),
  )
  .map(([scale, send, receive, sizes, delays, unreadOnReset]) => ({
    scale,
    tcp: {
      sendBuffer: send * scale,
      receiveBuffer: receive * scale,
      segmentSizes: sizes.map((size) => size * scale),
      delays,
      unreadOnReset,
    },
  }));

const handshake = rarely({ after: 0 }, { after: 10 }, { after: 10, fails: true }, { after: Infinity });

export const client = fc.record({
  at: time,
  link,
  address: pick('127.0.0.1', '127.0.0.2'),
  /** Counts only where the acceptor trusts the address. */
  header: rarely('whole', 'half', 'wrong'),
  handshake,
  admit: rarely('yes', 'late', 'no', 'throws', 'never'),
  steps: upTo(5, pick(...writes, ...writes, ...waits, 'pause', 'pause', 'resume', 'end', 'readToEnd')),
  leaves: pick(['end'], ['readToEnd', 'close'], ['end', 'readToEnd'], [], ['close'], ['reset']),
  reader: pick('none', 'subscribe', 'iterate', 'mapAsync', 'late', 'echo', 'frames'),
  acts: upTo(5, pick(...writes, ...writes, { text: 2 }, { text: 9 }, ...waits, 'room', 'end', 'startTls')),
  /** Counts only where the acceptor has a `farewell`. */
  farewell: rarely('words', 'nothing', 'throws'),
  ends: pick('return', 'reply', 'stream', 'hang', 'end', 'onShutdown', 'abort', 'throw'),
});

const timed = (...commands) => fc.record({ at: time, command: pick(...commands) });

export const acceptorScenario = fc.record({
  slots: pick(3, 1, 1, 2),
  queue: pick(undefined, { max: 0 }, { max: 1, timeout: 40 }, { max: 2, timeout: 300 }),
  perAddress: rarely(undefined, 1),
  socketLimit: rarely(100, 2, 3),
  idle: rarely(Infinity, 80),
  read: rarely(Infinity, 65),
  frame: pick(Infinity, 35),
  farewell: fc.boolean(),
  onFailure: pick('close', 'reset'),
  maxOutput: rarely(undefined, 10),
  maxBuffered: rarely(undefined, 32, 60),
  waitForHandlers: fc.boolean(),
  acceptDelay: rarely(0, 25, 25),
  /** How long it runs before the last drain. The longer time outlasts a handler that stalls. */
  lasts: rarely(1000, 40_000),
  proxied: rarely(false, true, true),
  tls: rarely(false, true),
  admits: rarely(false, true, true),
  clients: fc.array(client, { minLength: 1, maxLength: 4 }),
  commands: upTo(
    5,
    timed(
      ...['suspend', 'pause', 'resume', 'resume', 'backOff', 'grow', 'shrink', 'kick', 'close', 'closeNow'],
      ...['reopen', 'openAndClose', 'openInVain'],
    ),
  ),
});

const lateClient = fc
  .record({
    at: pick(0, 0, 5, 20),
    steps: fc.array(pick({ write: 8 }, { write: 30 }, { wait: 10 }, { wait: 25 }), {
      minLength: 2,
      maxLength: 6,
    }),
    leaves: pick([], [{ wait: 1 }, 'reset'], [{ wait: 1 }, 'reset'], ['close']),
    reader: pick('none', 'none', 'late', 'iterate', 'frames'),
    acts: pick([], [{ wait: 70 }], [{ wait: 200 }]),
    ends: pick('onShutdown', 'onShutdown', 'return', 'hang'),
  })
  .chain((late) => client.map((plan) => ({ ...plan, ...late })));

/** What is rare above: peers that send on into a drain, and handlers that outlive their socket with input left. */
export const lateScenario = fc
  .tuple(
    acceptorScenario,
    fc.record({
      maxBuffered: pick(undefined, 32, 60),
      clients: fc.array(lateClient, { minLength: 2, maxLength: 3 }),
      commands: upTo(1, fc.record({ at: pick(5, 20, 60), command: pick('close') })),
    }),
  )
  .map(([usual, late]) => ({ ...usual, slots: 3, proxied: false, tls: false, admits: false, ...late }));

export const oneshotScenario = fc.record({
  taken: rarely(false, false, false, true),
  queue: pick(0, 1, 2),
  acceptDelay: rarely(0, 25, 25),
  arrivals: upTo(4, time),
  commands: upTo(6, timed('accept', 'accept', 'accept', 'cancel', 'abort', 'close')),
});

export const dialScenario = fc.record({
  link,
  listening: rarely(true, false),
  tls: rarely(false, true),
  handshake,
  acts: upTo(5, pick(...writes, ...waits)),
});
