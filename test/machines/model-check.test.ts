import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import {
  acceptorMachine,
  clientMachine,
  connectionMachine,
  oneshotMachine,
  supervisorMachine,
  workMachine,
} from 'lastword/machines';
import { altered, closesAfterFin, closesAtOnce } from '../../scripts/verify/broken-machines.ts';
import { checkAcceptor } from '../../scripts/verify/check-acceptor.ts';
import { checkClient } from '../../scripts/verify/check-client.ts';
import { checkConnection } from '../../scripts/verify/check-connection.ts';
import { checkOneshot } from '../../scripts/verify/check-oneshot.ts';
import { checkSupervisor } from '../../scripts/verify/check-supervisor.ts';
import { checkWork } from '../../scripts/verify/check-work.ts';
import { counterexamples } from '../../scripts/verify/counterexamples.ts';
import { lostReply } from '../../scripts/verify/lost-reply.ts';
import { formatVerdict } from '../../scripts/verify/verdict.ts';

const closed = (ending, ...actions) => ({
  target: '#connection.closed',
  actions: [{ type: 'record', params: { ending, cause: 'close' } }, ...actions],
});
const ACTIVE = 'states/active/states';
const FLUSHING = 'states/draining/states/flushing';
const LINGERING = 'states/draining/states/lingering';
const LISTENING = 'states/listening/states';

/** For each property, faults that it must catch: what is wrong, where in the machine, and what stands there instead. */
const subjects = {
  connection: {
    machine: connectionMachine,
    check: (machine) =>
      checkConnection(machine, { parts: 2, handshakes: [[]], without: ['pause', 'shutdown'] }),
    faults: {
      delivery: [
        [
          'resets behind a refusal',
          'states/accepting/states/refusing/on/close',
          closed('aborted', 'resetSocket'),
        ],
      ],
      input: [
        [
          "drops what is held at the peer's FIN",
          `${ACTIVE}/open/on/peer.fin/actions`,
          ['notePeerFin', 'discardInput'],
        ],
        ['stops reading at end()', `${ACTIVE}/open/on/end/actions`, ['discardInput', 'sendFin']],
        [
          'calls input whole that a reset cut short',
          'on/peer.reset',
          closed('reset', 'endInput', 'closeSocket'),
        ],
        ['leaves readers waiting after a reset', 'on/peer.reset', closed('reset', 'closeSocket')],
        ['forgets a FIN that came in the queue', 'states/accepting/on/peer.fin/actions', 'notePeerFin'],
        ['closes before it has counted the rest', `${FLUSHING}/on/flushed`, closed('aborted', 'closeSocket')],
      ],
      finIsLast: [
        [
          'says farewell behind its FIN',
          'states/active/after/read',
          { target: '#connection.draining', actions: ['discardInput', 'sendFarewell'] },
        ],
        ['stays writable after end()', `${ACTIVE}/open/on/end`, { actions: 'sendFin' }],
      ],
      halfClose: [["stops writing at the peer's FIN", `${ACTIVE}/peerClosed/tags`, undefined]],
      cutShows: [
        [
          'closes with FIN on a write timeout',
          `${FLUSHING}/after/write`,
          closed('write-timeout', 'closeSocket'),
        ],
      ],
      drainEnds: [
        ['lingers as long as the peer trickles', `${LINGERING}/after/linger`, undefined],
        ['waits for ever for a peer that does not read', `${FLUSHING}/after`, undefined],
      ],
      drainsClean: [['does not read while it drains', 'states/draining/tags', undefined]],
      canClose: [['has a state with no way out', `${LINGERING}`, { on: { '*': {} } }]],
      releasedOnce: [
        ['closes twice', 'states/closed/entry', ['closeSocket', 'releaseSlot', 'reportOutcome']],
        ['never closes the socket', `${LINGERING}/on/cut`, closed('linger-timeout')],
      ],
      nothingLeft: [['keeps its slot', 'states/closed/entry', 'reportOutcome']],
      trueEnding: [
        ['calls a timeout clean', `${LINGERING}/after/linger`, closed('clean', 'closeSocket')],
        ['blames the peer for a failed handshake', 'on/step.failed', undefined],
      ],
    },
  },
  acceptor: {
    machine: acceptorMachine,
    check: (machine) => checkAcceptor(machine, connectionMachine, 2),
    faults: {
      slots: [
        [
          'does not count after it activates',
          `${LISTENING}/accepting/on/client`,
          { actions: 'activateClient' },
        ],
      ],
      holdsOff: [
        ['activates while suspended', `${LISTENING}/suspended/on/client`, { actions: 'activateClient' }],
      ],
      answers: [
        ['ignores a client when full', `${LISTENING}/full/on/client`, undefined],
        ['ignores a latecomer', 'states/draining/on/client', undefined],
      ],
      noIdleSlot: [['does not serve the queue on resume', `${LISTENING}/accepting/entry`, undefined]],
      unpauses: [['drains paused connections', 'states/listening/on/close', 'draining']],
      drainEnds: [['drains with no timeout', 'states/draining/after', undefined]],
      tellsAll: [
        ['closes its port on the backlog', 'states/draining/entry', ['stopListening', 'cutConnections']],
      ],
      awaitsHandlers: [
        [
          'walks away at the timeout',
          'states/draining/after/drain',
          { target: 'closed', actions: 'reportClosed' },
        ],
      ],
      drainsEarly: [['forgets a close that came while it bound', 'states/opening/on/close', undefined]],
      nothingLeft: [['keeps its port', 'states/draining/entry', 'shutDownConnections']],
      canClose: [['never leaves the drain', 'states/draining/on', undefined]],
    },
  },
  work: {
    machine: workMachine,
    check: checkWork,
    faults: {
      input: [
        ['does not count what a finished handler left', 'states/working/on/finished', 'finished'],
        ['does not count what it abandons', 'states/abandoned/entry', undefined],
        [
          'drops the input when its acceptor closes',
          'states/working/on/release',
          { target: 'abandoned', actions: 'discardInput' },
        ],
      ],
      stallEnds: [['waits for ever', 'states/working/after', undefined]],
      letsGo: [
        ['keeps its input when cut', 'states/working/on/cut/actions', 'stopReply'],
        ['leaves a stalled reply running', 'states/working/after/stalled', 'abandoned'],
      ],
      finishesOnce: [
        ['calls a stalled handler finished', 'states/working/after/stalled/target', 'finished'],
        ['misses the end of an abandoned handler', 'states/abandoned/on', undefined],
      ],
    },
  },
  supervisor: {
    machine: supervisorMachine,
    check: checkSupervisor,
    faults: {
      oneActor: [
        [
          'restarts at once',
          'states/running/on/crashed',
          { target: 'running', reenter: true, actions: 'stopActor' },
        ],
      ],
      told: [['restarts in secret', 'states/restarting/after/backOff', 'running']],
      mail: [
        [
          'empties the mailbox at a crash',
          'states/running/on/crashed',
          { target: 'restarting', actions: ['stopActor', 'dropMail'] },
        ],
        ['keeps mail for an actor that has failed', 'states/over/entry', undefined],
      ],
      comesBack: [['never restarts', 'states/restarting/after', undefined]],
      stopEnds: [
        ['waits for ever for a busy actor', 'states/stopping/after', undefined],
        ['ignores a stop while it waits to restart', 'states/restarting/on', undefined],
      ],
    },
  },
  client: {
    machine: clientMachine,
    check: checkClient,
    faults: {
      oneAtATime: [
        ['dials while it is connected', 'states/connected/states/fresh/after/stable', '#client.connecting'],
        ['starts no handler', 'states/connected/entry', undefined],
      ],
      backsOff: [
        ['dials again at once when a connection ends', 'states/connected/on/disconnected', 'connecting'],
        ['never lengthens its wait', 'states/backingOff/entry', undefined],
        ['takes any connection for a success', 'states/connected/entry', ['startHandler', 'resetBackOff']],
      ],
      recovers: [['never shortens its wait', 'states/connected/states/stable/entry', undefined]],
      keepsTrying: [
        ['waits for ever', 'states/backingOff/after', undefined],
        ['misses a failed attempt', 'states/connecting/on/disconnected', undefined],
      ],
      stopsAtClose: [
        ['ignores a close while it waits', 'states/backingOff/on/close', undefined],
        ['lets an attempt go on', 'states/connecting/on/close', 'draining'],
        ['does not tell its handler', 'states/connected/on/close', 'draining'],
        [
          'cuts before the timeout',
          'states/connected/on/close/actions',
          ['shutDownConnection', 'cutConnection'],
        ],
      ],
      drainEnds: [['drains with no timeout', 'states/draining/after', undefined]],
      drainsEarly: [['waits out the timeout with nothing to wait for', 'states/draining/entry', undefined]],
      nothingLeft: [
        ['walks away at the timeout', 'states/draining/after/drain', 'closed'],
        ['never says that it has closed', 'states/closed/entry', undefined],
      ],
    },
  },
  oneshot: {
    machine: oneshotMachine,
    check: checkOneshot,
    faults: {
      settlesOnce: [['takes a second client', 'states/accepting/on/client', { actions: 'activateClient' }]],
      settles: [
        ['drops the call on cancel', 'states/accepting/on/cancel', 'listening'],
        ['waits with no timeout', 'states/accepting/after', undefined],
      ],
      answers: [
        ['queues without limit', 'states/listening/on/client', { actions: 'queueClient' }],
        ['ignores a latecomer', 'states/closed/on/client', undefined],
      ],
      nothingLeft: [['leaves clients waiting', 'states/listening/on/close/actions', 'stopListening']],
      canClose: [['cannot be closed', 'states/listening/on', undefined]],
      reachable: [
        ['never waits for a client', 'states/listening/on/accept', undefined],
        ['has a transition that another hides', 'states/opening/on/bound', ['listening', 'closed']],
      ],
    },
  },
};

describe('the model check', () => {
  const page = () => readFileSync(new URL('../../docs/verification.md', import.meta.url), 'utf8');

  it('shows how a machine that closes at once loses the reply, as the docs do', () => {
    const trace = lostReply(closesAtOnce);
    expect(trace.split('\n')).to.have.length(6);
    expect(trace).to.match(/handler writes[^]*handler closes[^]*sends RST\. The reply is lost\.$/);
    expect(page()).to.include(trace);
  });

  it('shows how a machine that sends FIN and closes without reading loses the reply, as the docs do', () => {
    const trace = lostReply(closesAfterFin);
    expect(trace.split('\n')).to.have.length(7);
    expect(trace).to.match(/takes our FIN[^]*closeSocket[^]*sends RST\. The reply is lost\.$/);
    expect(page()).to.include(trace);
  });

  const losses = {
    'drops its input when the peer resets': /runtime reads[^]*Input that the handler would take is dropped\./,
    'abandons a handler without counting its input': /\[abandoned[^]*neither delivered nor counted\.$/,
    'resets handshakes when a drain begins': /starts TLS[^]*close\(\)[^]*cut off, untold and uncounted\./,
    'closes its port on the backlog': /close\(\)[^]*resets its backlog, untold and uncounted\./,
    'ends a drain without counting the handlers at work': /waitForHandlers[^]*abandoned, and not counted\./,
  };
  for (const [fault, loss] of Object.entries(losses)) {
    it(`shows what is lost by a machine that ${fault}, as the docs do`, () => {
      const trace = counterexamples[fault]();
      expect(trace).to.match(loss);
      expect(page()).to.include(trace);
    });
  }

  it('fails "awaitsHandlers" where the work machine calls a stalled handler finished', () => {
    const hasty = altered(workMachine, 'states/working/after/stalled/target', 'finished');
    expect([...checkAcceptor(acceptorMachine, connectionMachine, 1, hasty).failures.keys()]).to.include(
      'awaitsHandlers',
    );
  });

  it('prints a failure with its trace', () => {
    const verdict = checkOneshot(altered(oneshotMachine, 'states/accepting/after', undefined));
    expect(formatVerdict('oneshot', verdict)).to.match(/FAIL an accept settles on.*\n +1\. A one-shot/);
  });

  for (const [name, { machine, check, faults }] of Object.entries(subjects)) {
    describe(`of the ${name} machine`, () => {
      it('finds none of these faults in the shipped one, and has a fault for each property', () => {
        const { failures, claims } = check(machine);
        expect(Object.keys(faults).filter((property) => failures.has(property))).to.deep.equal([]);
        expect([...Object.keys(faults), 'reachable']).to.include.members(Object.keys(claims));
      });

      for (const [property, cases] of Object.entries(faults)) {
        for (const [fault, path, value] of cases) {
          it(`fails "${property}" for one that ${fault}`, () => {
            expect([...check(altered(machine, path, value)).failures.keys()]).to.include(property);
          });
        }
      }
    });
  }
});
