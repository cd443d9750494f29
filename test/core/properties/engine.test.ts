import assert from 'node:assert/strict';
import fc from 'fast-check';
import { acceptorMachine, connectionMachine, oneshotMachine, workMachine } from 'lastword/machines';
import { createActor } from 'xstate';
import { TransitionCache, dotted, intern } from '#src/core/engine/transition-cache.js';
import { MachineRunner } from '#src/core/engine/machine-runner.js';
import { VirtualClock } from 'lastword/testing';
import { holds } from './cases.ts';

const plain = (...types) => types.map((type) => ({ type }));
const each = (type, key, values = [true, false]) => values.map((value) => ({ type, [key]: value }));
const thrice = (events) => [...events, ...events, ...events];

const subjects = [
  {
    machine: connectionMachine,
    percent: 19,
    input: fc
      .subarray(['dial', 'proxyHeader', 'tls', 'admission'], { maxLength: 2 })
      .map((steps) => ({ steps })),
    // Those that end a connection at once are rarer, so that runs go deep.
    events: [
      ...thrice(plain('activate', 'activate', 'step.done', 'step.done', 'peer.fin', 'flushed', 'end')),
      ...thrice(plain('startTls', 'pause', 'resume', 'shutdown')),
      ...plain('peer.reset', 'step.failed', 'peer.unheard', 'watch'),
      ...each('close', 'cause', ['close', 'error', 'bad-frame', 'refused']),
      ...each('abort', 'cause', ['abort', 'error']),
      ...each('cut', 'cause', ['overload']),
      ...each('refuse', 'reason', ['full', 'denied']),
    ],
  },
  {
    machine: acceptorMachine,
    percent: 5,
    events: [
      ...thrice(plain('open', 'bound')),
      ...plain('bind.failed', 'resume', 'backOff', 'close', 'drained'),
      ...each('client', 'room'),
      ...each('suspend', 'connections'),
      ...each('slots', 'free').flatMap((event) => [true, false].map((waiting) => ({ ...event, waiting }))),
    ],
  },
  {
    machine: oneshotMachine,
    percent: 5,
    events: [
      ...thrice(plain('open', 'bound')),
      ...plain('bind.failed', 'cancel', 'abort', 'close'),
      ...each('client', 'room'),
      ...each('accept', 'waiting'),
    ],
  },
  { machine: workMachine, percent: 1, events: plain('finished', 'release', 'cut') },
];

/** The least that obeys a machine. */
class Recorder extends MachineRunner {
  performed = [];

  perform({ type, params }) {
    this.performed.push([type, params]);
  }

  deadline(name, since) {
    return since + this.delays[name];
  }

  expire(timer) {
    const event = this.saysFarewell ? intern({ type: timer.event.type, farewell: true }) : timer.event;
    super.expire({ ...timer, event });
  }
}

/** The same machine, whose timeouts all carry `farewell`. */
function withFarewell(machine) {
  const transition = (snapshot, event, scope) =>
    machine.transition(
      snapshot,
      event.type.startsWith('xstate.after') ? { ...event, farewell: true } : event,
      scope,
    );
  return Object.create(machine, { transition: { value: transition } });
}

describe('the cached engine', () => {
  for (const { machine, percent, input = fc.constant(undefined), events } of subjects) {
    it(`agrees with a plain XState actor on the ${machine.id} machine`, () => {
      const chart = new TransitionCache(machine);
      const names = Object.keys(machine.implementations.delays);
      let performed;
      const actions = Object.fromEntries(
        Object.entries(machine.implementations.actions)
          .filter(([, action]) => action.type !== 'xstate.assign')
          .map(([type]) => [type, (_, params) => performed.push([type, params])]),
      );
      // No two timers ever fall due together, since neither engine promises an order for that.
      const timings = [0, 1, 2].map((turn) => {
        const delays = Object.fromEntries(
          names.map((name, i) => [name, 1000 * (((i + turn) % 3) + 1) - 2 ** i]),
        );
        return { delays, reference: machine.provide({ delays, actions }) };
      });
      const moves = fc.array(fc.constantFrom(...events, 1000, 1000, 1000, 2000), {
        maxLength: 24,
        size: 'max',
      });

      return holds(
        percent,
        fc.tuple(input, fc.nat(2), fc.boolean(), moves),
        async ([given, timing, saysFarewell, sequence]) => {
          const { delays, reference } = timings[timing];
          const clock = new VirtualClock();
          const first = chart.start(given);
          const runner = Object.assign(new Recorder(chart, clock, first), { delays, saysFarewell });
          performed = [];
          const actor = createActor(saysFarewell ? withFarewell(reference) : reference, {
            input: given,
            clock,
          }).start();
          runner.run(first);

          for (const move of sequence) {
            if (actor.getSnapshot().status === 'done') break;
            if (typeof move === 'number') {
              await clock.advance(move);
            } else {
              actor.send(move);
              runner.send(intern(move));
            }
            const { value, context, status, tags } = actor.getSnapshot();
            const { state, snapshot, tags: cached } = runner.current;
            assert.equal(
              JSON.stringify([
                state,
                snapshot.context,
                snapshot.status,
                Object.keys(cached),
                runner.performed.splice(0),
              ]),
              JSON.stringify([dotted(value), context, status, [...tags], performed.splice(0)]),
            );
          }
        },
      );
    });
  }
});
