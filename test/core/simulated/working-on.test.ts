import { expect } from 'chai';
import { fixedLength, lines, OptionError, respond, skipBytes, StateError } from 'lastword';
import { concatMap, firstValueFrom, NEVER, Observable } from 'rxjs';
import { CHANNEL, channelOf } from '#src/core/connection/handler-channel.js';
import { deferred } from '../../support/waiting.ts';
import { KIB, pair, record, stage, track } from './stage.ts';

const STALLED = 30_000;
const THREE_LINES = { write: 'a\nb\nc\n' };
const RESETS = [THREE_LINES, { wait: 1 }, 'reset'];
const forEver = () => new Promise(() => undefined);

/** A connection that has closed at 1 ms, with three lines sent. */
async function left(handler, steps = RESETS, options = {}) {
  const server = await stage({ handler: (connection) => handler(connection, server.clock), ...options });
  const peer = await server.join(steps);
  await server.advance(1);
  expect(peer.state).to.equal('closed');
  const counts = () => [server.acceptor.stats.working, server.acceptor.stats.bytesDiscarded];
  return { ...server, peer, counts };
}

describe('a handler whose simulated socket has closed', () => {
  it('is waited for, though the socket closed before it began', async () => {
    for (const abortsIn of ['event', 'make']) {
      const work = deferred();
      const make = (connection) => (connection.abort(), () => work.promise);
      const { acceptor, join, advance } = await stage({ handler: { make } });
      acceptor.events$.subscribe(({ type, connection }) => {
        if (abortsIn === 'event' && type === 'connection.activated') connection.abort();
      });
      await join();
      const drain = track(acceptor.close({ waitForHandlers: true }));
      await advance(100);
      expect([drain, acceptor.stats.working]).to.deep.equal([{}, 1]);
      await advance(0, work.resolve());
      expect([drain.value, acceptor.stats.working]).to.deep.equal([{ finished: 1, cut: 0 }, 0]);
    }
  });

  it('has its input counted after 30 s without reading, and can still read it', async () => {
    const { advance, counts, peer, ofType, acceptor } = await left(forEver);
    await advance(STALLED - 1);
    expect([counts(), acceptor.stats.bytesBuffered]).to.deep.equal([[1, 0], 6]);
    await advance(1);
    expect([counts(), acceptor.stats.bytesBuffered, peer.outcome.bytesDiscarded]).to.deep.equal([
      [1, 6],
      0,
      6,
    ]);
    const late = record(peer.connection.messages(lines()));
    await advance();
    expect([late.slice(0, 3), counts()]).to.deep.equal([
      ['a', 'b', 'c'],
      [1, 0],
    ]);
    expect(ofType('connection.discarded').map(({ bytes }) => bytes)).to.deep.equal([6]);
  });

  it('keeps its input however slow it is, if it is a loop', async () => {
    const seen = [];
    const { advance, counts, rig } = await left(async (connection, clock) => {
      for await (const line of connection.messages(lines())) await clock.sleep(2 * STALLED, seen.push(line));
    });
    expect(rig.timers.size).to.equal(0);
    await advance(2 * STALLED - 2);
    expect(counts()).to.deep.equal([1, 0]);
    await advance(5 * STALLED);
    expect([seen, counts()]).to.deep.equal([
      ['a', 'b', 'c'],
      [0, 0],
    ]);
  });

  it('has what it leaves counted when it breaks out of its loop', async () => {
    const { advance, counts } = await left(async (connection, clock) => {
      for await (const line of connection.messages(lines())) if (await clock.sleep(5).then(() => line)) break;
      await forEver();
    });
    await advance(STALLED + 1);
    expect(counts()).to.deep.equal([1, 4]);
  });

  it('needs no timer if it is a promise and no input is left', async () => {
    const { rig, counts } = await left(forEver, [{ wait: 1 }, 'reset']);
    expect([rig.timers.size, counts()]).to.deep.equal([0, [1, 0]]);
  });

  it('is given 30 s for each message if it is a stream, and then its reader fails', async () => {
    let seen;
    const { advance, counts } = await left((connection, clock) => {
      const work = (line) => (line === 'a' ? clock.sleep(20_000).then(() => line) : forEver());
      seen = record(connection.messages(lines()).mapAsync(work));
    });
    await advance(20_000 + STALLED - 2);
    expect([[...seen], counts()]).to.deep.equal([['a'], [1, 0]]);
    await advance(1);
    expect(counts()[1]).to.equal(2);
  });

  it('is not stopped while its reply gives an answer for each message that it has queued', async () => {
    const seen = [];
    const { advance, counts } = await left(
      (connection, clock) => {
        connection.end();
        const work = (line) => clock.sleep(20_000).then(() => (seen.push(line), line));
        return connection.messages(lines()).pipe(concatMap(work));
      },
      [THREE_LINES, 'end'],
    );
    await advance(60_000);
    expect([seen, counts()]).to.deep.equal([
      ['a', 'b', 'c'],
      [0, 0],
    ]);
  });

  it('is stopped after 30 s if its reply stays silent behind both FINs', async () => {
    let stoppedAt;
    const { advance, counts } = await left(
      (connection, clock) => (connection.end(), new Observable(() => () => (stoppedAt = clock.now()))),
      ['end'],
    );
    await advance(STALLED);
    expect([stoppedAt, counts()]).to.deep.equal([STALLED, [0, 0]]);
  });

  it('is stopped at once if this side cut the connection behind its FIN', async () => {
    const { connection, advance, acceptor } = await pair({ handler: (own) => (own.end(), NEVER) });
    connection.abort();
    await advance();
    expect(acceptor.stats.working).to.equal(0);
  });

  it('has its input counted when the acceptor closes, unless it is reading', async () => {
    const idle = await left(forEver);
    const reading = await left(async (connection) => {
      for await (const line of connection.messages(lines())) await forEver(line);
    });
    for (const { acceptor, advance } of [idle, reading]) await advance(0, void acceptor.close());
    expect([idle.counts(), reading.counts()]).to.deep.equal([
      [1, 6],
      [1, 0],
    ]);
  });

  it('loses its input when the memory is needed', async () => {
    const { acceptor, advance, counts, peer } = await left(forEver);
    acceptor.update({ maxBuffered: 1 });
    const late = record(peer.connection.data$);
    await advance();
    expect([counts(), [...late]]).to.deep.equal([[1, 6], ['ERR_CONNECTION_RESET']]);
  });

  it('leaves the input to a user who was handed the connection, uncounted', async () => {
    const { counts, peer, advance } = await left(() => undefined);
    expect(counts()).to.deep.equal([0, 0]);
    const late = record(peer.connection.data$);
    await advance();
    expect(late[0]).to.equal('a\nb\nc\n');
  });
});

describe('a body behind a header, in simulation', () => {
  const withBody = (read) =>
    respond(lines(), (size, connection) =>
      read(connection.messages((size > 5 ? skipBytes : fixedLength)(Number(size)))),
    );

  it('is read or passed over inside an answer, however it is split, and may be empty', async () => {
    for (const segmentSizes of [[1], [4], [100]]) {
      const handler = withBody((body) => firstValueFrom(body).then((got) => `<${got}>`));
      const { peer } = await pair({ handler, tcp: { segmentSizes } }, [
        { write: '2\nab7\n12345670\n' },
        'end',
      ]);
      expect([peer.text, peer.outcome.bytesDiscarded]).to.deep.equal(['<ab>\n<7>\n<>\n', 0]);
    }
  });

  it('fails its reader if the answer does not wait for it', async () => {
    let body;
    const handler = withBody(async (stream) => {
      body = track(firstValueFrom(stream));
      await server.clock.sleep(1);
      return 'early';
    });
    const server = await stage({ handler });
    await server.join([{ write: '2\n' }]);
    await server.advance(1);
    expect(body.error).to.be.instanceOf(StateError);
    expect(body.error.message).to.include('ended while it was still reading. Await what you read');
  });

  it('cannot be read inside mapAsync', async () => {
    const { connection, advance } = await pair({}, [{ write: '2\nab' }]);
    const seen = record(connection.messages(lines()).mapAsync(() => firstValueFrom(connection.data$)));
    await advance();
    expect(seen).to.deep.equal(['ERR_INVALID_STATE']);
  });
});

describe('the channel of a simulated connection', () => {
  it('is refused to what is no connection, and to another interface', async () => {
    const { connection } = await pair();
    expect(connection[CHANNEL](-1)).to.equal(undefined);
    expect(() => channelOf({})).to.throw(OptionError, /^Invalid connection .*from this version of lastword/);
    expect(connection[Symbol.for('lastword.channel')]).to.be.a('function');
  });

  it('counts the traffic of a handler that takes the socket over', async () => {
    const { connection, peer, advance, acceptor } = await pair({}, [{ write: 'held' }]);
    const channel = channelOf(connection);
    expect([String(channel.takeInput()), acceptor.stats.bytesBuffered]).to.deep.equal(['held', 0]);
    channel.countTraffic(10, 20, 30);
    channel.keepError('kept');
    connection.abort();
    await advance();
    expect(channel.outcome()).to.deep.equal(peer.outcome);
    expect(peer.outcome).to.include({ bytesRead: 10, bytesWritten: 20, bytesUnsent: 30, error: 'kept' });
  });

  it('reports an error that it keeps only if that has a stage', async () => {
    const { connection, faults } = await pair();
    channelOf(connection).keepError('quiet');
    channelOf(connection).keepError('loud', 'make');
    expect(faults.map(({ error, stage: at }) => [error, at])).to.deep.equal([['loud', 'make']]);
  });

  it('counts work that was lost as cut in a drain', async () => {
    const { connection, acceptor, advance } = await pair();
    const channel = channelOf(connection);
    channel.beginWork();
    const closed = track(acceptor.close({ waitForHandlers: true }));
    connection.abort();
    channel.endWork(true);
    await advance();
    expect(closed.value).to.deep.equal({ finished: 0, cut: 1 });
  });

  it('tells when the input is released, and when the handler has finished', async () => {
    const { peer, advance } = await left((_, clock) => clock.sleep(2 * STALLED));
    const told = [];
    for (const until of ['finished', 'released'])
      channelOf(peer.connection).afterClose(until, () => told.push(until));
    const seen = [];
    for (const ms of [0, STALLED, STALLED]) seen.push(await advance(ms).then(() => told.join()));
    expect(seen).to.deep.equal(['', 'released', 'released,finished']);
  });

  it('lets a reply that runs elsewhere send the last chunk, and counts what it holds', async () => {
    const { connection, peer, advance } = await pair();
    const calls = [];
    channelOf(connection).setReply({
      stop() {},
      bytesQueued: () => 7,
      finish: (...given) => calls.push(given),
    });
    connection.close('last');
    const written = track(connection.write('too late'));
    await advance();
    expect([calls, written.value, connection.bytesQueued, peer.text]).to.deep.equal([
      [['close', 'last']],
      false,
      7,
      '',
    ]);
  });

  it('puts off timeouts.idle only when told so', async () => {
    const states = [];
    for (const timeout of ['read', 'idle']) {
      const { connection, advance } = await pair({ timeouts: { idle: 100 } });
      await advance(50);
      channelOf(connection).postpone(timeout);
      await advance(50);
      states.push(connection.state);
    }
    expect(states).to.deep.equal(['closed', 'active.open']);
  });

  it('starts TLS on an open connection, and closes one whose peer has left', async () => {
    const states = [];
    for (const steps of [[], ['end']]) {
      const { connection } = await pair({}, steps);
      channelOf(connection).startTls({ side: 'server', options: {} });
      states.push(connection.state);
    }
    expect(states).to.deep.equal(['active.securing', 'draining.flushing']);
  });

  it('awaits a first request for as long as it is told to, and a handler that is not its reader hears of that late', async () => {
    const toldAt = async (peersTurn, steps) => {
      const { connection, acceptor, advance, clock } = await pair({}, steps);
      const channel = channelOf(connection);
      let dueAt;
      const changed = () =>
        (dueAt ??=
          channel.drain === 'none' || (peersTurn && channel.drain !== 'due') ? undefined : clock.now());
      channel.onDrain(changed, () => peersTurn);
      channel.awaitFirstRequest(3000);
      void acceptor.close();
      await advance(4000);
      return dueAt;
    };
    const speaks = [{ wait: 250 }, { write: 'a' }];
    expect([await toldAt(true), await toldAt(false), await toldAt(false, speaks)]).to.deep.equal([
      3000, 3000, 300,
    ]);
  });
});

describe('whom maxBuffered cuts first', () => {
  const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
  const holders = {
    output: ({ connection }, size) => connection.write(Buffer.alloc(size)),
    input: (peer, size) => peer.write(Buffer.alloc(size)),
    'bytes in its handler'({ connection }, size) {
      channelOf(connection).account(size);
      channelOf(connection).settle();
    },
  };
  for (const [kind, hold] of Object.entries(holders)) {
    it(`is the one that has held ${kind} for longer, though another holds more`, async () => {
      const { acceptor, join, advance } = await stage({ tcp });
      await advance(5000);
      const [old, fresh] = [await join(['pause']), await join(['pause'])];
      await advance(1000, hold(old, 10 * KIB));
      await advance(10, hold(fresh, 30 * KIB));
      acceptor.update({ maxBuffered: acceptor.stats.bytesBuffered - 1 });
      expect([old.state, fresh.state]).to.deep.equal(['closed', 'active.open']);
    });
  }

  it('are the newest of equals, until a sixteenth is free, and nobody at exactly the bound', async () => {
    const { acceptor, join } = await stage();
    const peers = [];
    while (peers.length < 20) peers.push(await join([{ write: 'x'.repeat(100) }]));
    const cut = () => peers.flatMap(({ state }, index) => (state === 'closed' ? index : []));
    acceptor.update({ maxBuffered: 2000 });
    expect(cut()).to.deep.equal([]);
    acceptor.update({ maxBuffered: 1999 });
    expect(cut()).to.deep.equal([18, 19]);
  });

  it('lets a second write above the bound through once the first has left', async () => {
    const { join, advance } = await stage({ maxBuffered: 100 * KIB });
    for (const peer of [await join(), await join()]) {
      await advance(0, peer.connection.write(Buffer.alloc(500 * KIB)));
      expect(peer.bytes.length).to.equal(500 * KIB);
    }
  });

  it('is a stalled peer with a write above the bound, when another is given one', async () => {
    const { join, advance } = await stage({ maxBuffered: 100 * KIB });
    const [stalled, reader] = [await join(['pause']), await join()];
    await advance(1000, stalled.connection.write(Buffer.alloc(500 * KIB)));
    await advance(0, reader.connection.write(Buffer.alloc(500 * KIB)));
    expect([stalled.state, reader.bytes.length]).to.deep.equal(['closed', 500 * KIB]);
  });
});
