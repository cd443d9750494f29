import { expect } from 'chai';
import { STAND_IN_TLS } from '../../support/probe.ts';
import { KIB, pair, record, stage, track } from './stage.ts';

const STUCK = Buffer.alloc(200 * KIB);
const NEVER = () => new Promise(() => undefined);

/** What each word of a story does. */
const moves = {
  fin: ({ peer }) => peer.end(),
  rst: ({ peer }) => peer.reset(),
  send: ({ peer }) => peer.write('x'),
  read: ({ peer }) => peer.resume(),
  write: ({ connection }) => connection.write('x'),
  block: ({ peer, connection }) => [peer.pause(), connection.write(STUCK)],
  end: ({ connection }) => connection.end(),
  close: ({ connection }) => connection.close(),
  abort: ({ connection }) => connection.abort(),
  secure: ({ rig, connection }) => [
    (rig.handshake = () => ({ after: Infinity })),
    connection.startTls(STAND_IN_TLS),
  ],
  pause: ({ acceptor }) => acceptor.suspend({ connections: true }),
  resume: ({ acceptor }) => acceptor.resume(),
  drain: ({ acceptor }) => acceptor.close(),
};

/** A story, its cause and ending, and any options. A number is milliseconds that pass. */
const stories = [
  ['close fin', 'close clean'],
  ['fin close', 'close clean'],
  ['end fin', 'end clean'],
  ['fin end', 'end clean'],
  ['end close fin', 'close clean'],
  ['block end fin read', 'end clean'],
  ['block end close fin read', 'close clean'],
  ['block close fin read', 'close clean'],
  ['rst', 'reset reset'],
  ['close rst', 'close reset'],
  ['abort', 'abort aborted'],
  ['block close abort', 'close aborted'],
  ['close 5000', 'close linger-timeout'],
  ['close 4000 send 5000', 'close linger-timeout'],
  ['close 40 send 40 send 20', 'close linger-timeout', { timeouts: { lingerIdle: 50, linger: 100 } }],
  ['close 30000', 'close linger-timeout', { timeouts: { lingerIdle: 40_000 } }],
  ['block close 20000 read 5000', 'close linger-timeout'],
  ['1000 block 60000', 'write-timeout write-timeout'],
  ['block 1000 close 60000', 'close write-timeout'],
  ['end 70000 fin', 'end clean'],
  ['1000 fin 60000', 'half-closed-timeout aborted'],
  ['fin 1000 write 60000', 'half-closed-timeout aborted'],
  ['block fin 500 read 100', 'half-closed-timeout aborted', { timeouts: { halfClosed: 100 } }],
  ['50 send 50 write 100', 'idle-timeout aborted', { timeouts: { idle: 100 } }],
  ['50 write 70 send 100', 'idle-timeout aborted', { timeouts: { idle: 100 } }],
  ['block 500 read 100', 'idle-timeout aborted', { timeouts: { idle: 100 } }],
  ['end 100', 'idle-timeout aborted', { timeouts: { idle: 100 } }],
  ['50 pause 500 resume 100', 'idle-timeout aborted', { timeouts: { idle: 100 } }],
  ['end close 5000', 'close linger-timeout'],
  ['block end close 1000 read 5000', 'close linger-timeout'],
  ['pause close 5000', 'close linger-timeout'],
  ['500 secure 10000', 'handshake-timeout aborted'],
  ['secure fin', 'handshake-failed aborted'],
  ['10000', 'handshake-timeout aborted', { admit: NEVER }],
  ['fin', 'handshake-failed aborted', { proxyProtocol: { trust: ['127.0.0.1'] } }],
  [
    'drain 10000',
    'shutdown aborted',
    { timeouts: { handshake: 20_000 }, proxyProtocol: { trust: ['127.0.0.1'] } },
  ],
  ['drain fin', 'refused clean', { admit: NEVER }],
  ['drain 10000', 'shutdown aborted'],
  ['drain 9000 close 1000', 'close linger-timeout'],
];

describe('how a simulated connection ends', () => {
  for (const [story, expected, options] of stories) {
    it(`"${story}" ends as ${expected}, and not a moment sooner`, async () => {
      const scene = await pair(options);
      for (const word of story.split(' ')) {
        if (!moves[word]) await scene.advance(word - 1);
        expect(scene.peer.outcome).to.equal(undefined);
        moves[word]?.(scene);
        await scene.advance(moves[word] ? 0 : 1);
      }
      const { cause, ending } = scene.peer.outcome;
      expect(`${cause} ${ending}`).to.equal(expected);
      expect(scene.rig.timers.size + scene.acceptor.stats.slotsUsed).to.equal(0);
      expect(scene.peer.transport.calls.at(-1)).to.equal(/aborted|write/.test(ending) ? 'reset' : 'close');
    });
  }

  it('keeps both FINs and the outcome in the context of its actor', async () => {
    for (const story of ['end fin', 'fin close', 'close fin', 'block end fin read']) {
      const scene = await pair();
      const { actor } = scene.connection;
      expect(scene.connection.actor).to.equal(actor);
      for (const word of story.split(' ')) await scene.advance(void moves[word](scene));
      expect(actor.getSnapshot().context).to.include({ peerFin: true, flushed: true, ending: 'clean' });
    }
  });

  it('gives the outcome, the signal and the end of its streams, to early and late askers alike', async () => {
    const { connection, peer, advance } = await pair();
    const ask = () => [track(connection.closed), record(connection.state$), connection.signal];
    const transitions = [];
    connection.events$.subscribe(({ event }) => transitions.push(event));
    const [closed, states, signal] = ask();
    connection.close('bye');
    await advance();
    expect([closed, signal.aborted]).to.deep.equal([{}, false]);
    peer.end();
    await advance();
    const counts = { bytesRead: 0, bytesWritten: 3, bytesDiscarded: 0, bytesUnsent: 0 };
    expect(closed.value).to.deep.equal({ cause: 'close', ending: 'clean', ...counts });
    expect(states).to.deep.equal([
      'active.open',
      'draining.flushing',
      'draining.lingering',
      'closed',
      'complete',
    ]);
    expect(transitions).to.deep.equal(['close', 'flushed', 'peer.fin']);
    expect(signal.reason).to.include({ code: 'ERR_CONNECTION_CLOSED', name: 'ConnectionError' });
    expect(signal.reason.message).to.include('cause: close');
    expect(ask()[2]).to.equal(signal);
    expect(connection.closed).to.equal(connection.closed);
    expect([connection.remote, connection.local.port]).to.deep.equal([peer.local, 7000]);
  });

  it("gives the socket's error as the cause of a reset", async () => {
    const { connection, peer } = await pair({ handler: (it) => void it.signal }, ['reset']);
    expect(connection.signal.reason).to.include({ code: 'ERR_CONNECTION_RESET', cause: peer.outcome.error });
    expect(connection.signal.reason.message).to.match(/peer reset/);
    expect(peer.outcome.error.code).to.equal('ECONNRESET');
  });

  it('fires shutdown$ once for a drain, also for a late subscriber, and never without one', async () => {
    const { acceptor, join, advance } = await stage();
    const [left, stays] = [await join(), await join()];
    const seen = [record(left.connection.shutdown$), record(stays.connection.shutdown$)];
    expect(stays.connection.id).to.equal(left.connection.id + 1);
    left.connection.abort();
    acceptor.close();
    await advance();
    const once = ['undefined', 'complete'];
    expect([...seen, record(stays.connection.shutdown$)]).to.deep.equal([[], once, once]);
  });
});
