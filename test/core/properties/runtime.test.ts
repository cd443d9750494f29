import { expect } from 'chai';
import { acceptorMachine, connectionMachine, oneshotMachine, workMachine } from 'lastword/machines';
import { TransitionCache } from '#src/core/engine/transition-cache.js';
import { Coverage } from '../../../scripts/verify/coverage.ts';
import { runAcceptor } from './acceptor-run.ts';
import { holds, isThorough } from './cases.ts';
import { runDial } from './dial-run.ts';
import { runOneshot } from './oneshot-run.ts';
import { acceptorScenario, dialScenario, lateScenario, oneshotScenario } from './scenarios.ts';

/** Notes the steps that the runtime takes while `work` runs, and returns what it missed of a machine. */
async function missedBy(machine, work) {
  const coverage = new Coverage(machine);
  const { start, transition } = TransitionCache.prototype;
  TransitionCache.prototype.start = function (input) {
    const first = start.call(this, input);
    if (this.machine === machine) coverage.start(first, input);
    return first;
  };
  TransitionCache.prototype.transition = function (from, event) {
    const next = transition.call(this, from, event);
    if (next && this.machine === machine) coverage.step(from, next);
    return next;
  };
  try {
    await work();
  } finally {
    Object.assign(TransitionCache.prototype, { start, transition });
  }
  return isThorough ? [...coverage.missedStates, ...coverage.missedTransitions] : [];
}

/** What the pinned counterexamples have in common. */
const ACCEPTOR = {
  slots: 3,
  queue: undefined,
  perAddress: undefined,
  socketLimit: 100,
  idle: Infinity,
  read: Infinity,
  frame: Infinity,
  farewell: false,
  onFailure: 'close',
  maxOutput: undefined,
  maxBuffered: undefined,
  waitForHandlers: false,
  acceptDelay: 25,
  lasts: 1000,
  proxied: false,
  tls: false,
  admits: false,
  commands: [],
};
const CLIENT = {
  at: 0,
  address: '127.0.0.1',
  header: 'whole',
  handshake: { after: 0 },
  admit: 'yes',
  reader: 'none',
  farewell: 'words',
  ends: 'return',
};

/** A link with no delay, whose buffers and segments all take so many bytes. */
const instantLink = (bytes, unreadOnReset, scale = 1) => ({
  scale,
  tcp: { sendBuffer: bytes, receiveBuffer: bytes, segmentSizes: [bytes], delays: [0], unreadOnReset },
});

describe('the runtime, with random peers, handlers and commands', () => {
  it('keeps bytes, counts, slots and timers right, and takes every transition of three machines', async function () {
    // Half of all the cases are here, which takes long on a busy machine.
    this.timeout(4 * this.timeout());
    let ofAcceptor, ofWork;
    const ofConnection = await missedBy(connectionMachine, async () => {
      await holds(5, dialScenario, runDial);
      ofWork = await missedBy(workMachine, async () => {
        ofAcceptor = await missedBy(acceptorMachine, async () => {
          await holds(44, acceptorScenario, runAcceptor);
          await holds(6, lateScenario, runAcceptor);
        });
      });
    });
    expect([...ofConnection, ...ofAcceptor, ...ofWork]).to.deep.equal([]);
  });

  it('counts the plaintext that a failed write finds behind STARTTLS', () =>
    runAcceptor({
      ...ACCEPTOR,
      clients: [
        {
          ...CLIENT,
          link: instantLink(64, 'keep'),
          steps: [{ write: 1 }],
          leaves: ['reset'],
          acts: [{ write: 1 }, 'startTls'],
        },
      ],
    }));

  it('counts all that a failed write finds, though that passes maxBuffered', () =>
    runAcceptor({
      ...ACCEPTOR,
      maxBuffered: 60,
      acceptDelay: 0,
      admits: true,
      clients: [
        {
          ...CLIENT,
          link: instantLink(1048576, 'keep', 16384),
          admit: 'late',
          steps: [{ write: 30 }],
          leaves: ['reset'],
          reader: 'echo',
          acts: [],
        },
      ],
    }));

  it('keeps to maxBuffered when a cut lets in a client that writes', () =>
    runAcceptor({
      ...ACCEPTOR,
      slots: 1,
      queue: { max: 1, timeout: 40 },
      maxBuffered: 32,
      proxied: true,
      clients: [
        {
          ...CLIENT,
          link: instantLink(64, 'drop'),
          steps: [{ write: 3 }],
          leaves: ['end'],
          acts: [{ wait: 70 }],
        },
        {
          ...CLIENT,
          at: 20,
          link: instantLink(64, 'drop'),
          address: '127.0.0.2',
          steps: [{ write: 30 }],
          leaves: ['end'],
          acts: [{ text: 9 }],
        },
      ],
    }));

  it('settles each one-shot accept as a model does, and takes every transition of its machine', async () => {
    expect(await missedBy(oneshotMachine, () => holds(15, oneshotScenario, runOneshot))).to.deep.equal([]);
  });
});
