import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { lines, StateError } from 'lastword';
import { retry } from 'rxjs';
import { KIB, pair, record, stage } from './stage.ts';

describe('the last chunk of a simulated connection', () => {
  for (const method of ['write', 'end', 'close']) {
    it(`is checked by ${method}, which takes no encoding but UTF-8 and no callback`, async () => {
      const { connection, peer, advance } = await pair();
      expect(() => connection[method](0)).to.throw('Invalid chunk (0)');
      for (const extra of ['hex', 'utf8x', 'xutf8', () => undefined]) {
        expect(() => connection[method]('no', extra)).to.throw(
          /second argument .*Buffer.from\(text, encoding\)/,
        );
      }
      connection.write('a', 'utf8');
      connection.write('b', 0);
      connection[method]('é', 'UTF-8');
      await advance();
      expect(peer.text).to.equal('abé');
    });
  }

  it('reaches a client that waits for a slot by close, and not by end', async () => {
    const { acceptor, join, advance } = await stage();
    acceptor.suspend();
    const peer = await join();
    peer.connection.end('not this');
    peer.connection.close('this');
    peer.connection.close('nor this');
    await advance();
    expect(peer).to.include({ text: 'this', ended: 'fin' });
  });

  it('may be empty behind a write that is over the cap', async () => {
    const { connection } = await pair();
    connection.write(Buffer.alloc(65 * KIB * KIB));
    connection.write('');
    expect(connection.state).to.equal('active.open');
    connection.write('x');
    expect(connection.state).to.equal('closed');
  });
});

describe('a reader that meets the same end again and again', () => {
  const short = lines({ maxLength: 1 });

  for (const [name, steps, code] of [
    ['a bad frame', [{ write: 'long\n' }], 'ERR_FRAME_TOO_LARGE'],
    ['a reset', [{ wait: 1 }, 'reset'], 'ERR_CONNECTION_RESET'],
  ]) {
    it(`is told of ${name} 1,000 times, and is then a fault`, async () => {
      const { connection, advance, faults } = await pair({}, steps);
      await advance(1);
      const told = record(connection.messages(short).pipe(retry(999)));
      await advance();
      expect([told, faults]).to.deep.equal([[code], []]);

      const untold = record(connection.messages(short));
      await advance();
      expect(untold).to.deep.equal([]);
      record(connection.messages(short));
      await advance();
      expect(faults).to.have.length(1);
      expect(faults[0].error).to.be.instanceOf(StateError);
      expect(faults[0].error.message).to.match(/read 1000 times .* do not retry/);
    });
  }

  it('starts its count afresh once a byte is taken', async () => {
    const { connection, advance, faults } = await pair({}, [{ write: 'long\nlong\n' }]);
    for (let round = 0; round < 2; round++) {
      const told = record(connection.messages(short).pipe(retry(999)));
      await advance();
      expect(told).to.deep.equal(['ERR_FRAME_TOO_LARGE']);
      await connection.messages(lines())[Symbol.asyncIterator]().next();
    }
    expect(faults).to.deep.equal([]);
  });
});

describe('a simulated acceptor', () => {
  it('counts an idle timeout from when it is turned on, and not from a later change', async () => {
    const { acceptor, peer, advance } = await pair();
    await advance(5000);
    acceptor.update({ timeouts: { idle: 1000 } });
    await advance(500);
    acceptor.update({ timeouts: { idle: 900 } });
    await advance(399);
    expect(peer.state).to.equal('active.open');
    await advance(1);
    expect(peer.outcome).to.include({ cause: 'idle-timeout' });
  });

  it('does not lengthen a linger when the idle timeout is turned on', async () => {
    const { acceptor, peer, advance } = await pair({ handler: () => 'bye' });
    await advance(4000);
    acceptor.update({ timeouts: { idle: 1000 } });
    await advance(1000);
    expect(peer.outcome).to.include({ ending: 'linger-timeout' });
  });

  it('starts a client that waited outside the async context that freed its slot', async () => {
    const storage = new AsyncLocalStorage();
    const seen = [];
    const handler = () => void seen.push(storage.getStore());
    const { join } = await stage({ handler, maxConnections: 1, queue: { max: 1 } });
    const first = await join();
    await join();
    storage.run('the first', () => first.connection.abort());
    storage.disable();
    expect(seen).to.deep.equal([undefined, undefined]);
  });
});
