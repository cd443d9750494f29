// Faults that people make. The generated peers must find each in a few dozen runs, and pass the sound handlers.
import { expect } from 'chai';
import fc from 'fast-check';
import { fromMachine, lines, respond } from 'lastword';
import { awkwardPeers, interruptedPeers, play, VirtualClock } from 'lastword/testing';
import { map, mergeMap } from 'rxjs';
import { fromPromise } from 'xstate';
import { machineOf, say } from './check/stage.ts';

const SEEDS = [1, 2, 3];
const SHORT = 'one\ntwo\nsix\n';
const LONG = `${'some filler\r\n'.repeat(300)}café\r\n${'more filler\r\n'.repeat(300)}`;
const WIDE = `${'x'.repeat(4000)}\r\n${'y'.repeat(4000)}\r\n`;

const over = { type: 'final' };
const reply = say(({ event }) => event.message);
const echo = { message: { actions: reply } };
const machine = (config) => () => fromMachine(machineOf(config));
const lookingUp = (busy) => (clock) =>
  fromMachine(
    machineOf(
      {
        initial: 'idle',
        states: {
          idle: { on: { message: 'busy' } },
          busy: {
            invoke: {
              src: 'work',
              input: ({ event }) => event.message,
              onDone: { target: 'idle', actions: say(({ event }) => event.output) },
            },
            ...busy,
          },
          over,
        },
      },
      { actors: { work: fromPromise(({ input }) => clock.sleep(5).then(() => input)) } },
    ),
  );

/** A line reader by hand, with one of its parts replaced. */
const byHand =
  ({ decode, split = (text) => text.split(/\r?\n/), atEnd = () => '' }) =>
  () =>
    async function* (connection) {
      const decoder = new TextDecoder();
      let rest = '';
      for await (const chunk of connection) {
        const parts = split(decode?.(chunk) ?? decoder.decode(chunk, { stream: true }), rest);
        rest = parts.pop();
        for (const line of parts) yield `${line}\n`;
      }
      yield atEnd(rest);
    };
const joined = (text, rest) => (rest + text).split(/\r?\n/);

const answersAll = (input) => [awkwardPeers(input), ({ text }) => text === input.replaceAll('\r', '')];
const endsWell = [
  interruptedPeers(SHORT),
  ({ text, ended }) => ended === 'fin' && SHORT.startsWith(text.replace(/\n?bye\n$/, '').replace(/\n$/, '')),
];
const wholeLines = [interruptedPeers(SHORT), ({ text }) => /^(\w{3}\n)*$/.test(text)];

const faults = {
  'one character of a long input, decoded by the chunk': [
    byHand({ decode: String, split: joined }),
    ...answersAll(LONG),
  ],
  'a CRLF that is looked for in each chunk': [
    byHand({ split: (text, rest) => text.split(/\r?\n/).map((part, index) => (index ? part : rest + part)) }),
    ...answersAll(WIDE),
  ],
  'a reader that takes one line from each chunk': [
    byHand({ split: (text, rest) => /^(.*)\n([^]*)$/.exec(rest + text)?.slice(1) ?? [rest + text] }),
    ...answersAll(SHORT),
  ],
  'answers that overtake each other': [
    (clock) => (connection) =>
      connection.messages(lines()).pipe(
        mergeMap((line) => clock.sleep(line === 'one' ? 9 : 1).then(() => line)),
        map((line) => `${line}\n`),
      ),
    ...answersAll(SHORT),
  ],
  'a busy machine that swallows a pipelined request': [
    lookingUp({ on: { message: { actions: () => undefined } } }),
    ...answersAll(SHORT),
  ],
  'a busy machine that drops its answer at FIN': [
    lookingUp({ on: { 'peer.fin': 'over' } }),
    ...answersAll(SHORT),
  ],
  'half a message that is taken for a whole one': [
    byHand({ split: joined, atEnd: (rest) => rest && `${rest}\n` }),
    ...wholeLines,
  ],
  'a hang when the peer leaves in the middle of a dialogue': [
    machine({
      initial: 'first',
      states: {
        first: { on: { message: { target: 'second', actions: reply } } },
        second: { on: { message: { target: 'third', actions: reply }, 'peer.fin': undefined } },
        third: { on: echo },
      },
    }),
    ...endsWell,
  ],
  'a timeout that leads to a dead end': [
    machine({
      initial: 'idle',
      on: { shutdown: '.over' },
      states: { idle: { on: echo, after: { 30_000: 'late' } }, late: {}, over },
    }),
    ...endsWell,
  ],
  'a state in the middle of a dialogue that only notes the shutdown': [
    machine({
      initial: 'first',
      on: { shutdown: '.over' },
      states: {
        first: { on: { message: { target: 'second', actions: reply } } },
        second: {
          on: { message: { target: 'third', actions: reply }, shutdown: { actions: () => undefined } },
        },
        third: { on: echo },
        over,
      },
    }),
    ...endsWell,
  ],
  'a handler that ignores the drain': [byHand({ split: joined }), ...endsWell],
};

const sound = {
  respond: () => respond(lines(), (line) => line),
  'a machine that looks things up': lookingUp({}),
  'a machine with a timeout and a goodbye': machine({
    initial: 'idle',
    on: { shutdown: '.over' },
    states: { idle: { on: echo, after: { 30_000: 'over' } }, over: { ...over, entry: say('bye') } },
  }),
};

async function fails(make, peers, holds, seed) {
  const property = fc.asyncProperty(peers, async (peer) => {
    const clock = new VirtualClock();
    return holds(await play({ handler: make(clock), clock }, peer));
  });
  const { failed, counterexample, errorInstance } = await fc.check(property, {
    seed,
    numRuns: 60,
    endOnFailure: true,
  });
  return failed && `${JSON.stringify(counterexample)} ${errorInstance.message}`;
}

describe('generated peers', () => {
  for (const [title, [make, peers, holds]] of Object.entries(faults)) {
    it(`find ${title}`, async () => {
      for (const seed of SEEDS) expect(await fails(make, peers, holds, seed)).to.match(/returning false/);
    });
  }

  for (const [title, make] of Object.entries(sound)) {
    it(`pass ${title}`, async () => {
      for (const [peers, holds] of [endsWell, wholeLines])
        expect(await fails(make, peers, holds, 1)).to.equal(false);
    });
  }
});
