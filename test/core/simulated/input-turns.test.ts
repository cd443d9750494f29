import { expect } from 'chai';
import { lines, skipBytes } from 'lastword';
import { concatMap, lastValueFrom, Subject, takeLast } from 'rxjs';
import { channelOf } from '#src/core/connection/handler-channel.js';
import { pair, record, stage } from './stage.ts';

/** A reader of lines, as a handler would attach it. */
function readerOn(channel, more) {
  const seen = [];
  const reader = {
    seen,
    decoder: lines(),
    ready: true,
    next: (line) => seen.push(line),
    complete: () => seen.push('complete'),
    error: ({ code }) => seen.push(code),
    ...more,
  };
  channel.attach(reader);
  return reader;
}

describe('a simulated reader of input', () => {
  it('is not given the next message from inside its work on one', async () => {
    const { connection, peer, advance } = await pair();
    const calls = [];
    connection.messages(lines()).subscribe((line) => {
      calls.push(`begin ${line}`);
      connection.end();
      calls.push(`end ${line}`);
    });
    await advance(0, peer.write('a\nb\n'));
    expect(calls).to.deep.equal(['begin a', 'end a', 'begin b', 'end b']);
  });

  it('hears of its own cut once its work on the chunk is over', async () => {
    const { connection, peer, advance } = await pair();
    const calls = [];
    connection.data$.subscribe({
      next: () => (connection.abort(), calls.push('aborted')),
      error: ({ code }) => calls.push(code),
    });
    await advance(0, peer.write('a'));
    expect(calls).to.deep.equal(['aborted', 'ERR_CONNECTION_CLOSED']);
  });

  it('is not timed for a frame once it has left', async () => {
    const { connection, advance } = await pair({ timeouts: { frame: 10 } }, [{ write: 'half' }]);
    const seen = record(connection.messages(lines()));
    await advance(5);
    await advance(100, seen.stop());
    expect(connection.state).to.equal('active.open');
  });

  it('restarts timeouts.read with each chunk that it takes at once', async () => {
    const { connection, peer, advance } = await pair({ timeouts: { read: 100 } });
    record(connection.data$);
    for (let count = 0; count < 3; count++) await advance(90, peer.write('a'));
    expect(connection.state).to.equal('active.open');
  });

  it('keeps its input after the close, however slow, while a promise awaits it', async () => {
    const seen = [];
    const work = (line) => server.clock.sleep(40_000).then(() => seen.push(line));
    const server = await stage({
      handler: async (connection) => void (await lastValueFrom(connection.messages(lines()).mapAsync(work))),
    });
    await server.join([{ write: 'a\nb\nc\n' }, { wait: 1 }, 'reset']);
    await server.advance(130_000);
    expect([seen, server.acceptor.stats.bytesDiscarded]).to.deep.equal([['a', 'b', 'c'], 0]);
  });

  it('makes a drain due only once it has taken what was held', async () => {
    const { connection, acceptor, advance } = await pair({}, [{ write: 'a\nb\n' }]);
    const channel = channelOf(connection);
    channel.onDrain(
      () => undefined,
      () => true,
    );
    await advance(0, void acceptor.close());
    expect(channel.drain).to.equal('begun');
    await advance(0, readerOn(channel));
    expect(channel.drain).to.equal('due');
  });
});

describe('input that passes through a simulated connection without being held', () => {
  /** A frame is one byte of length, and so many that are given up. */
  const dropping = {
    maxFrameLength: 1,
    decode: ([size]) =>
      size === undefined
        ? undefined
        : { message: undefined, length: 1, discarded: true, tail: skipBytes(size) },
  };

  it('counts as discarded with its header, if the decoder gives it up', async () => {
    const { connection, peer, advance } = await pair();
    record(connection.messages(lines({ maxLength: 3, skipTooLong: true })));
    for (const text of ['long', 'er\nok\n']) await advance(0, peer.write(text));
    connection.abort();
    expect(peer.outcome).to.include({ bytesRead: 10, bytesDiscarded: 7 });
  });

  it('is taken to its end in the tick in which it comes', async () => {
    const { connection, peer, advance, acceptor } = await pair();
    record(connection.messages(dropping));
    await advance(0, peer.write(Buffer.of(2, 0, 0, 3, 0)));
    expect(acceptor.stats).to.include({ bytesBuffered: 0, bytesDiscarded: 5 });
  });

  it('is truncated by a FIN in its middle', async () => {
    const { connection, peer, advance } = await pair();
    const seen = record(connection.messages(skipBytes(10)));
    await advance(0, peer.write('abc'));
    await advance(0, peer.end());
    expect([...seen]).to.deep.equal(['ERR_FRAME_TRUNCATED']);
  });

  it('is timed from its first byte', async () => {
    const { connection, peer, advance } = await pair({ timeouts: { frame: 100 } });
    record(connection.messages(skipBytes(10)));
    for (let count = 0; count < 3; count++) await advance(40, peer.write('a'));
    expect(peer.outcome.cause).to.equal('frame-timeout');
  });
});

describe('a simulated reader that lends its input', () => {
  async function lending(count) {
    const server = await pair();
    const channel = channelOf(server.connection);
    const readers = [];
    while (readers.length < count) await server.advance(0, readers.push(readerOn(channel, { lends: true })));
    const send = (text) => server.advance(0, server.peer.write(text));
    return { channel, readers, send };
  }

  it('gets it back, the latest first', async () => {
    const { channel, readers, send } = await lending(3);
    for (const index of [2, 1, 0]) {
      await send(`${index}\n`);
      channel.detach(readers[index]);
    }
    await send('nobody\n');
    expect([readers.map(({ seen }) => seen), channel.bytesWaiting]).to.deep.equal([[['0'], ['1'], ['2']], 7]);
  });

  it('is passed over if it has left meanwhile', async () => {
    const { channel, readers, send } = await lending(3);
    for (const index of [1, 2]) channel.detach(readers[index]);
    await send('a\n');
    expect(readers.map(({ seen }) => seen)).to.deep.equal([['a'], [], []]);
  });

  it('keeps it if the borrower leaves before its turn', async () => {
    const { channel, readers, send } = await lending(1);
    channel.detach(readerOn(channel));
    await send('a\n');
    expect(readers[0].seen).to.deep.equal(['a']);
  });
});

describe('replies to plain input whose simulated peer has gone', () => {
  for (const [name, wait] of [
    ['as it came', 2],
    ['after it was held', 0],
  ]) {
    it(`may give eight chunks for each eight bytes that were read ${name}`, async () => {
      const feed = new Subject();
      const handler = async ({ data$ }) => {
        await server.clock.sleep(1);
        return data$.pipe(
          takeLast(1),
          concatMap(() => feed),
        );
      };
      const server = await stage({ handler });
      await server.join([{ wait }, { write: 'x'.repeat(24) }, 'end', { wait: 5 }, 'close']);
      await server.advance(10);
      let chunks = 0;
      for (; feed.observed && chunks < 100; chunks++) await server.advance(0, feed.next('y'));
      expect(chunks).to.equal(24);
    });
  }
});
