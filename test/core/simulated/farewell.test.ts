import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { KIB, pair, record } from './stage.ts';

const echo = respond(lines(), (line) => line);
const fate = ({ outcome }) => outcome && `${outcome.cause} ${outcome.ending}`;

describe('timeouts.read', () => {
  it('runs out whatever is written meanwhile, and input restarts it', async () => {
    const { peer, connection, advance } = await pair({ timeouts: { read: 100 } });
    await advance(60);
    peer.write('a');
    for (let beat = 0; beat < 9; beat++) await advance(11, connection.write('beat'));
    expect(peer.state).to.equal('active.open');
    await advance(1);
    expect([fate(peer), peer.ended]).to.deep.equal(['read-timeout aborted', 'reset']);
  });

  it('rests while we are not reading, and starts afresh when we do', async () => {
    const { peer, connection, advance } = await pair({ timeouts: { read: 100 } }, [
      { write: 'x'.repeat(64 * KIB) },
    ]);
    await advance(10_000);
    record(connection.data$);
    await advance(99);
    expect(peer.state).to.equal('active.open');
    await advance(1);
    expect(fate(peer)).to.equal('read-timeout aborted');
  });

  it("rests after the peer's FIN", async () => {
    const { peer, advance } = await pair({ timeouts: { read: 100 } }, ['end']);
    await advance(10_000);
    expect(peer.state).to.equal('active.peerClosed');
  });

  it('counts from the update that turns it on', async () => {
    const { peer, acceptor, advance } = await pair();
    await advance(10_000);
    acceptor.update({ timeouts: { read: 100 } });
    expect(acceptor.dump().timeouts).to.include({ read: 100 });
    await advance(99);
    expect(peer.state).to.equal('active.open');
    await advance(1);
    expect(fate(peer)).to.equal('read-timeout aborted');
  });
});

describe('timeouts.frame', () => {
  const options = { handler: echo, timeouts: { frame: 1000 } };

  it('ends a line that trickles in, counting from its first byte', async () => {
    const { peer, advance } = await pair(options);
    await advance(5000);
    for (let byte = 0; byte < 5; byte++) await advance(byte < 4 ? 200 : 199, peer.write('x'));
    expect(peer.state).to.equal('active.open');
    await advance(1);
    expect(peer.outcome).to.include({ cause: 'frame-timeout', ending: 'aborted', bytesDiscarded: 5 });
  });

  it('starts afresh with each message, also where chunks never end between two', async () => {
    const { peer, advance } = await pair(options, [{ write: 'a' }]);
    for (let count = 0; count < 5; count++) peer.write(await advance(900).then(() => '\na'));
    await advance();
    expect([peer.state, peer.text]).to.deep.equal(['active.open', 'a\n'.repeat(5)]);
  });

  it('does not blame the peer for a handler that is slow', async () => {
    const scene = await pair({
      ...options,
      handler: respond(lines(), (line) => scene.clock.sleep(5000).then(() => line)),
    });
    scene.peer.write('a\nb');
    await scene.advance(5500);
    scene.peer.write('\n');
    await scene.advance(5000);
    expect(scene.peer.text).to.equal('a\nb\n');
  });
});

describe('a farewell', () => {
  for (const name of ['idle', 'read', 'frame']) {
    it(`follows what was written at timeouts.${name}, and the close lingers`, async () => {
      const farewell = (connection, cause) => `421 ${cause} ${connection.state}`;
      const { peer, advance } = await pair({ handler: echo, farewell, timeouts: { [name]: 100 } }, [
        { write: 'a\nb' },
      ]);
      await advance(100);
      peer.write('still sending');
      await advance();
      expect([peer.text, peer.ended]).to.deep.equal([`a\n421 ${name}-timeout active.open`, 'fin']);
      await advance(0, peer.end());
      expect(fate(peer)).to.equal(`${name}-timeout clean`);
    });
  }

  it('can be given by update', async () => {
    const { peer, acceptor, advance } = await pair({ timeouts: { idle: 100 } });
    acceptor.update({ farewell: 'bye' });
    await advance(100);
    expect([peer.text, peer.ended]).to.deep.equal(['bye', 'fin']);
  });

  const wordless = {
    'answers undefined': [() => undefined, 0],
    'answers no chunk': [() => 421, 1],
    rejects: [() => Promise.reject(new Error('too late')), 1],
    throws: [() => expect.fail('no words'), 1],
  };
  for (const [what, [farewell, count]] of Object.entries(wordless)) {
    it(`that ${what} leaves the reset`, async () => {
      const { peer, faults, advance } = await pair({ farewell, timeouts: { idle: 100 } });
      await advance(100);
      expect([fate(peer), faults.length]).to.deep.equal(['idle-timeout aborted', count]);
    });
  }

  it('cannot follow our own FIN', async () => {
    const { peer, connection, advance } = await pair({ farewell: 'bye', timeouts: { read: 100 } });
    await advance(100, connection.end());
    expect([peer.text, fate(peer)]).to.deep.equal(['', 'read-timeout aborted']);
  });
});

describe('onFailure', () => {
  const failing = (chunks) =>
    async function* () {
      yield* chunks;
      throw new Error('disk');
    };

  for (const [onFailure, chunks, ended] of [
    [undefined, ['half'], 'fin'],
    ['reset', ['half'], 'reset'],
    ['reset', [], 'fin'],
  ]) {
    it(`${onFailure} ends a reply that fails after ${chunks.length} chunks with ${ended}`, async () => {
      const { peer, faults, advance } = await pair({ onFailure, handler: failing(chunks) });
      await advance(0, peer.end());
      expect([peer.ended, peer.outcome.cause, faults.length]).to.deep.equal([ended, 'error', 1]);
    });
  }

  it('leaves the answer to a bad frame alone', async () => {
    const handler = respond(lines({ maxLength: 1 }), (line) => line, { onBadFrame: () => '?' });
    const { peer } = await pair({ onFailure: 'reset', handler }, [{ write: 'a\ntoo long\n' }]);
    expect([peer.text, peer.ended]).to.deep.equal(['a\n?\n', 'fin']);
  });
});

describe('timeouts.halfClosed', () => {
  it('spares a handler that works through its input without a word', async () => {
    const handled = [];
    const answer = (line) => scene.clock.sleep(40_000).then(() => void handled.push(line));
    const scene = await pair({ handler: respond(lines(), answer) });
    scene.peer.write('a\nb\nc\nd\n');
    await scene.advance(160_000, scene.peer.end());
    expect([handled.join(''), fate(scene.peer)]).to.deep.equal(['abcd', 'close clean']);
  });
});
