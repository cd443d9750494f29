import { compose, PassThrough } from 'node:stream';
import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { filter, firstValueFrom, take, takeUntil } from 'rxjs';
import { lineHandlers } from '../../support/line-handlers.ts';
import { STAND_IN_TLS } from '../../support/probe.ts';
import { deferred } from '../../support/waiting.ts';
import { chunksOfLines, leave, LINE } from './leaving.ts';
import { KIB, pair, record, stage } from './stage.ts';

const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
const neverReads = () => new Promise(() => undefined);

describe('the input that a transport salvages at a reset', () => {
  it('is delivered, and is whole only with its FIN', async () => {
    for (const [fin, end] of [
      [true, 'complete'],
      [false, 'ERR_CONNECTION_RESET'],
    ]) {
      const { connection, peer, advance } = await pair();
      const seen = record(connection.data$);
      connection.data$.subscribe({ next: () => connection.write('answer'), error() {} });
      await advance();
      leave(peer, ['last'], fin);
      await advance();
      expect([[...seen], peer.outcome.bytesWritten]).to.deep.equal([['last', end], 0]);
    }
  });

  for (const [kind, make] of Object.entries(lineHandlers)) {
    it(`reaches ${kind} whether it just fits in maxBuffered, or is larger`, async () => {
      for (const count of [5, 10]) {
        let handled = 0;
        const handler = make(async (line) => (handled++, line));
        const { acceptor, peer, advance } = await pair({ handler, maxBuffered: 5 * 64 * KIB });
        leave(peer, chunksOfLines(count));
        await advance(1000);
        expect([handled, peer.outcome.cause]).to.deep.equal([count * 64, 'reset']);
        expect(acceptor.stats).to.include({ bytesDiscarded: 0, bytesBuffered: 0, working: 0 });
      }
    });
  }

  it('is charged to the byte, with what was held and without the output that cannot leave', async () => {
    const { acceptor, connection, peer, advance, join } = await pair(
      { handler: neverReads, tcp, maxBuffered: 9000 },
      ['pause'],
    );
    const other = await join([{ write: 'x'.repeat(1000) }]);
    for (const length of [300, 200]) await advance(0, peer.write('x'.repeat(length)));
    await advance(0, connection.write(Buffer.alloc(7000)));
    leave(peer, ['x'.repeat(2000), 'x'.repeat(1000)]);
    expect([acceptor.stats.bytesBuffered, other.state]).to.deep.equal([1000 + 3500, 'active.open']);
    expect(peer.outcome).to.include({ cause: 'reset', bytesRead: 3500, bytesDiscarded: 0 });
  });

  it('may pass maxBuffered for one connection at a time, and the rest is counted', async () => {
    const { acceptor, join, advance } = await stage({ handler: neverReads, maxBuffered: 100 });
    const peers = [await join(), await join(), await join()];
    for (const peer of peers) await advance(1, leave(peer, ['x'.repeat(1000)]));
    expect(acceptor.stats).to.include({ bytesBuffered: 1000, bytesDiscarded: 2000 });
  });

  it('costs no other connection its place, if a reader takes it at once', async () => {
    const { join, advance } = await stage({ tcp, maxBuffered: 100 });
    const [stalled, leaving] = [await join(['pause']), await join()];
    await advance(10, stalled.connection.write(Buffer.alloc(10 * KIB)));
    const seen = record(leaving.connection.data$);
    await advance(0, leave(leaving, [LINE]));
    expect([[...seen], stalled.state]).to.deep.equal([[LINE, 'complete'], 'active.open']);
  });

  it('passes maxBuffered beside a single write that does, whichever comes first', async () => {
    for (const writesFirst of [true, false]) {
      const { acceptor, join, advance } = await stage({ handler: neverReads, tcp, maxBuffered: 100 });
      const [stalled, leaving] = [await join(['pause']), await join()];
      const steps = [() => stalled.connection.write(Buffer.alloc(10 * KIB)), () => leave(leaving, [LINE])];
      for (const step of writesFirst ? steps : steps.reverse()) await advance(10, step());
      expect([stalled.state, acceptor.stats.bytesDiscarded]).to.deep.equal(['active.open', 0]);
    }
  });

  it("is not exempt twice, behind its own connection's large write", async () => {
    const { join, advance } = await stage({ handler: neverReads, tcp, maxBuffered: 100 });
    const [leaving, other] = [await join(['pause', { write: 'x' }]), await join()];
    await advance(10, leaving.connection.write(Buffer.alloc(10 * KIB)));
    await advance(10, leave(leaving, [LINE]));
    await advance(10, other.write('x'.repeat(200)));
    expect(other.outcome).to.include({ cause: 'overload' });
  });

  it('keeps its exemption from a greater burden', async () => {
    const { acceptor, join, advance } = await stage({ handler: neverReads, maxBuffered: 100 });
    const [first, next] = [await join(), await join()];
    await advance(0, leave(first, ['x'.repeat(101)]));
    await advance(0, leave(next, [LINE]));
    expect(acceptor.stats).to.include({ bytesBuffered: 101, bytesDiscarded: KIB });
  });

  it("leaves the exemption of its connection's large write to others", async () => {
    const { join, advance } = await stage({ handler: neverReads, tcp, maxBuffered: 100 });
    const [leaving, next] = [await join(['pause', { write: 'x' }]), await join(['pause'])];
    await advance(10, leaving.connection.write(Buffer.alloc(10 * KIB)));
    await advance(10, leave(leaving, ['y']));
    await advance(10, next.connection.write(Buffer.alloc(10 * KIB)));
    expect(next.state).to.equal('active.open');
  });

  it('leaves its own exemption to the next, once its rest fits', async () => {
    const { acceptor, join, advance } = await stage({ handler: neverReads, maxBuffered: 100 });
    const [first, next] = [await join(), await join()];
    await advance(0, leave(first, [`${LINE}rest`]));
    await advance(0, record(first.connection.messages(lines()).pipe(take(1))));
    await advance(0, leave(next, [LINE]));
    expect(acceptor.stats).to.include({ bytesBuffered: 4 + KIB, bytesDiscarded: 0 });
  });

  it('reaches a reader that stops at the close', async () => {
    const { connection, peer, advance } = await pair();
    const closed$ = connection.state$.pipe(filter((state) => state === 'closed'));
    const seen = record(connection.data$.pipe(takeUntil(closed$)));
    await advance();
    await advance(0, leave(peer, ['last'], false));
    expect(seen[0]).to.equal('last');
  });

  it('draws no answers that could pass maxOutput', async () => {
    const { connection, peer, advance } = await pair({ maxOutput: 10 });
    const seen = record(connection.data$);
    const next = (chunk) => chunk.forEach(() => connection.write('a long answer'));
    connection.data$.subscribe({ next, error() {} });
    await advance();
    await advance(0, leave(peer, ['abc']));
    expect([[...seen], peer.outcome.cause]).to.deep.equal([['abc', 'complete'], 'reset']);
  });

  it('is counted in full during a handshake, and after a close', async () => {
    const [securing, closing] = [await pair(), await pair()];
    void securing.connection.startTls(STAND_IN_TLS);
    closing.connection.close();
    for (const { peer } of [securing, closing]) {
      leave(peer, ['a', 'b']);
      expect(peer.outcome).to.include({ bytesRead: 2, bytesDiscarded: 2 });
    }
    expect(securing.peer.outcome.cause).to.equal('reset');
  });
});

describe('input that is left when the socket has closed', () => {
  const ways = {
    close: (connection) => connection.close('denied'),
    abort: (connection) => connection.abort(),
    startTls: (connection) => void connection.startTls(STAND_IN_TLS),
  };

  for (const [way, giveUp] of Object.entries(ways)) {
    it(`is dropped and counted at ${way}, with or without a FIN behind it`, async () => {
      for (const fin of [true, false]) {
        const seen = [];
        const handler = respond(lines(), (line, connection) => (seen.push(line), giveUp(connection)));
        const { acceptor, peer, advance, faults } = await pair({ handler });
        await advance(0, leave(peer, ['a\nb', '\nc\n'], fin));
        expect([seen, faults, peer.outcome.bytesDiscarded]).to.deep.equal([['a'], [], 4]);
        expect(acceptor.stats).to.include({ bytesDiscarded: 4, bytesBuffered: 0, working: 0 });
      }
    });

    it(`stays readable after ${way}, if both sides had sent FIN`, async () => {
      const { connection, advance } = await pair({}, [{ write: 'a' }, 'end']);
      await advance(0, connection.end());
      giveUp(connection);
      const rest = record(connection.data$);
      await advance();
      expect([connection.state, ...rest]).to.deep.equal(['closed', 'a', 'complete']);
    });
  }

  for (const [kind, source] of [
    ['messages', (input) => input],
    ['mapAsync', (input) => input.mapAsync(async (line) => line)],
  ]) {
    it(`is dropped and counted when a subscriber to ${kind} throws`, async () => {
      const { connection, peer, advance, faults } = await pair();
      const seen = [];
      const next = (line) => {
        seen.push(line);
        throw new Error('denied');
      };
      source(connection.messages(lines())).subscribe({ next, error() {} });
      await advance(0, leave(peer, ['a\nb\nc\n']));
      expect([seen, faults.length, peer.outcome.bytesDiscarded]).to.deep.equal([['a'], 1, 4]);
    });
  }

  it('outlasts a stream that the runtime stops, which is no fault', async () => {
    const handler = () => compose(new PassThrough(), new PassThrough());
    const { connection, peer, advance, faults } = await pair({ handler });
    await advance(10, leave(peer, ['a']));
    const seen = record(connection.data$);
    await advance();
    expect([[...seen], faults]).to.deep.equal([['a', 'complete'], []]);
  });

  it("outlasts a fault that is not its reader's", async () => {
    async function handler(connection) {
      await firstValueFrom(connection.data$.mapAsync(async (chunk) => chunk));
      await connection.closed;
      throw new Error('gone');
    }
    const { connection, peer, advance, faults } = await pair({ handler }, [{ write: 'first' }]);
    await advance(0, leave(peer, ['a']));
    const seen = record(connection.data$);
    await advance();
    expect([[...seen], faults.length]).to.deep.equal([['a', 'complete'], 1]);
  });

  it('goes on to a reader whose handler only waited for the close', async () => {
    const gate = deferred();
    let seen;
    const handler = async (connection) => {
      seen = record(connection.messages(lines()).mapAsync((line) => gate.promise.then(() => line)));
      await connection.closed;
    };
    const { peer, advance } = await pair({ handler });
    await advance(0, leave(peer, ['a\nb\n']));
    await advance(0, gate.resolve());
    expect([...seen]).to.deep.equal(['a', 'b', 'complete']);
  });

  it('stays readable after end', async () => {
    const { connection, peer, advance } = await pair();
    await advance(0, leave(peer, ['a']));
    connection.end();
    const seen = record(connection.data$);
    await advance();
    expect([...seen]).to.deep.equal(['a', 'complete']);
  });
});
