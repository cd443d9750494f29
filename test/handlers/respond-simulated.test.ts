import { expect } from 'chai';
import { FrameError, lines, OptionError, respond } from 'lastword';
import { pair } from '../core/simulated/stage.ts';

const upper = (line) => line.toUpperCase();
const SHORT = { maxLength: 4 };

/** A server that notes each line, and answers those that end in `?`. */
async function noting(steps, options) {
  const seen = [];
  const answer = (line) => (seen.push(line), line.endsWith('?') ? 'yes' : undefined);
  return { seen, ...(await pair({ handler: respond(lines(), answer), ...options }, steps)) };
}

describe('respond, in simulation', () => {
  it('names a wrong argument', () => {
    expect(() => respond({}, upper)).to.throw(OptionError, 'Invalid codec');
    expect(() => respond(lines(), 'upper')).to.throw(OptionError, 'Invalid answer');
    expect(() => respond(lines(), upper, { onBadFrame: 1 })).to.throw(OptionError, 'Invalid onBadFrame');
  });

  it('answers each request and closes behind the FIN', async () => {
    const { peer } = await noting([{ write: 'a?\nb\nc?\n' }, 'end']);
    expect([peer.text, peer.outcome.ending]).to.deep.equal(['yes\nyes\n', 'clean']);
  });

  it('closes without an answer at a bad frame, and keeps the error for the outcome', async () => {
    const handler = respond(lines(SHORT), upper);
    const { peer } = await pair({ handler }, [{ write: 'a\ntoo long\nb\n' }, 'end']);
    expect(peer.text).to.equal('A\n');
    expect(peer.outcome.error).to.be.instanceOf(FrameError);
  });

  it('reports the throw of an answer, and does not take it for a bad frame', async () => {
    const handler = respond(lines(), () => Promise.reject(new Error('broken')), { onBadFrame: () => 'bad' });
    const { peer, faults } = await pair({ handler }, [{ write: 'a\n' }]);
    expect([peer.text, peer.ended, faults[0].error.message]).to.deep.equal(['', 'fin', 'broken']);
  });

  it('reports the throw of onBadFrame', async () => {
    const onBadFrame = () => {
      throw new Error('broken');
    };
    const handler = respond(lines(SHORT), upper, { onBadFrame });
    const { peer, faults } = await pair({ handler }, [{ write: 'too long\n' }]);
    expect([peer.ended, faults[0].error.message]).to.deep.equal(['fin', 'broken']);
  });

  it('handles the requests that came before a reset', async () => {
    const seen = [];
    const handler = respond(lines(), (line, connection) =>
      connection.closed.then(() => void seen.push(line)),
    );
    const { acceptor, advance } = await pair({ handler }, [{ write: 'a\nb\nc\n' }, { wait: 1 }, 'reset']);
    await advance(1);
    expect([seen, acceptor.stats.working]).to.deep.equal([['a', 'b', 'c'], 0]);
  });

  it('takes no request behind one whose answer closed the connection', async () => {
    const seen = [];
    const handler = respond(lines(), (line, connection) => void (seen.push(line), connection.close()));
    const { acceptor } = await pair({ handler }, [{ write: 'a\nb\n' }, 'end']);
    expect([seen, acceptor.stats.working]).to.deep.equal([['a'], 0]);
  });
});

describe('respond in a drain, in simulation', () => {
  it('finishes the request that has begun, and takes no other', async () => {
    const { acceptor, advance, peer, seen } = await noting([{ write: 'a?\nb' }]);
    void acceptor.close();
    await advance(2000);
    expect(peer.ended).to.equal(undefined);
    peer.write('?\nc?\n');
    await advance();
    expect([seen, peer.text, peer.ended]).to.deep.equal([['a?', 'b?'], 'yes\nyes\n', 'fin']);
  });

  it('waits for an answer that is under way', async () => {
    const server = await pair({
      handler: respond(lines(), (line) => server.clock.sleep(50).then(() => line)),
    });
    server.peer.write('a\n');
    await server.advance();
    void server.acceptor.close();
    await server.advance(50);
    expect([server.peer.text, server.peer.ended]).to.deep.equal(['a\n', 'fin']);
  });

  it('gives a silent client one second from its start, and serves one request in that time', async () => {
    const { acceptor, advance, peer, join, seen } = await noting();
    const speaker = await join([{ wait: 999 }, { write: 'a?\nb?\n' }]);
    await advance(400);
    void acceptor.close();
    await advance(599);
    expect([peer.ended, speaker.ended, seen]).to.deep.equal([undefined, 'fin', ['a?']]);
    await advance(1);
    expect(peer.ended).to.equal('fin');
  });

  it('sends FIN to a client that gets no answers, and hears it out until it is silent for a second', async () => {
    const { acceptor, advance, peer, seen } = await noting([{ write: 'a?\nb\n' }]);
    void acceptor.close();
    await advance();
    expect(peer.ended).to.equal('fin');
    for (const line of ['c', 'd', 'e']) {
      peer.write(`${line}\n`);
      await advance(900);
    }
    expect([seen.join(''), peer.state]).to.deep.equal(['a?bcde', 'active.writeClosed']);
    await advance(2000);
    expect(peer.state).to.equal('draining.lingering');
  });

  it('stops hearing a client out when it wants an answer', async () => {
    const { acceptor, advance, peer, seen } = await noting([{ write: 'a\n' }]);
    void acceptor.close();
    await advance();
    peer.write('b?\nc\n');
    await advance();
    expect([seen, peer.text]).to.deep.equal([['a', 'b?'], '']);
  });

  it('counts what an answer writes by itself as its answer', async () => {
    const handler = respond(lines(), (line, connection) => void connection.write(line));
    const { acceptor, advance, peer } = await pair({ handler }, [{ write: 'a\n' }]);
    void acceptor.close();
    await advance();
    expect([peer.text, peer.state]).to.deep.equal(['a', 'draining.lingering']);
  });
});
