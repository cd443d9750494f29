import { expect } from 'chai';
import { channelOf } from '#src/core/connection/handler-channel.js';
import { KIB, pair, record, stage, track } from './stage.ts';

const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
const isOpen = ({ state }) => state !== 'closed';

describe('output that the kernel would take, in simulation', () => {
  it("is sent early, and nobody is cut for it, if it is the writer's own", async () => {
    const { join } = await stage({ maxBuffered: 10 * KIB });
    const [other, writer] = [await join(), await join()];
    other.connection.write('waits for its tick');
    for (let count = 0; count < 2; count++) writer.connection.write(Buffer.alloc(6 * KIB));
    expect([writer.connection.bytesQueued, other.connection.bytesQueued]).to.deep.equal([0, 18]);
    expect([other, writer].map(isOpen)).to.deep.equal([true, true]);
  });

  it("is sent early, and nobody is cut for it, if it is another's", async () => {
    const { join, advance } = await stage({ tcp, maxBuffered: 10 * KIB });
    const [stalled, reader, holder] = [await join(['pause']), await join(), await join([{ write: 'x' }])];
    await advance(0, stalled.connection.write(Buffer.alloc(9 * KIB)));
    reader.connection.write('x'.repeat(500));
    stalled.connection.write(Buffer.alloc(KIB - 1));
    expect([[stalled, reader, holder].map(isOpen), reader.connection.bytesQueued]).to.deep.equal([
      [true, true, true],
      0,
    ]);
  });

  it('is sent early only up to its FIN', async () => {
    const { acceptor, connection, peer, advance } = await pair();
    connection.end('last words');
    acceptor.update({ maxBuffered: 1 });
    expect([connection.bytesQueued, peer.transport.finSent]).to.deep.equal([0, false]);
    await advance();
    expect([peer.text, peer.ended]).to.deep.equal(['last words', 'fin']);
  });
});

describe('the memory that simulated connections hold', () => {
  it('spares a write above the bound only if it is above it', async () => {
    const { connection, advance } = await pair({ tcp, maxBuffered: 10 * KIB }, ['pause']);
    await advance(0, connection.write(Buffer.alloc(5 * KIB)));
    connection.write(Buffer.alloc(10 * KIB));
    expect(connection.state).to.equal('closed');
  });

  it('leaves the room for a write above the bound with the peer that is less of a burden', async () => {
    const { join, advance } = await stage({ tcp, maxBuffered: 10 * KIB });
    const [small, large] = [await join(['pause']), await join(['pause'])];
    await advance(0, small.connection.write(Buffer.alloc(20 * KIB)));
    large.connection.write(Buffer.alloc(200 * KIB));
    expect([small, large].map(isOpen)).to.deep.equal([true, false]);
  });

  it('weighs a peer with a write above the bound by what it holds besides', async () => {
    const { acceptor, join, advance } = await stage({ tcp, maxBuffered: 50 * KIB });
    const [large, other] = [await join(['pause']), await join(['pause'])];
    for (const size of [200, 10]) large.connection.write(Buffer.alloc(size * KIB));
    await advance(100, other.connection.write(Buffer.alloc(30 * KIB)));
    acceptor.update({ maxBuffered: 35 * KIB });
    expect([large, other].map(isOpen)).to.deep.equal([true, false]);
  });

  it('counts input as old though the server has just written to its peer', async () => {
    const { acceptor, join, advance } = await stage();
    const old = await join([{ write: 'x'.repeat(1000) }]);
    await advance(1000);
    const fresh = await join([{ write: 'x'.repeat(3000) }]);
    await advance(10);
    await advance(0, old.connection.write('beat'));
    acceptor.update({ maxBuffered: 3500 });
    expect([old, fresh].map(isOpen)).to.deep.equal([false, true]);
  });

  it('counts input as fresh from the moment that more of it comes', async () => {
    const { acceptor, join, advance } = await stage();
    const sender = await join([{ write: 'x'.repeat(1000) }]);
    await advance(1000);
    const silent = await join([{ write: 'x'.repeat(500) }]);
    await advance(100);
    acceptor.update({ maxBuffered: 2200 });
    await advance(0, sender.write('x'.repeat(10)));
    expect([sender, silent].map(isOpen)).to.deep.equal([true, false]);
  });

  it('cuts the greater of two that have only just begun to hold', async () => {
    const { acceptor, join, advance } = await stage({ tcp });
    const [writer, sender] = [await join(['pause']), await join([{ write: 'x'.repeat(500) }])];
    await advance(0, writer.connection.write(Buffer.alloc(10 * KIB)));
    acceptor.update({ maxBuffered: 10 * KIB });
    expect([writer, sender].map(isOpen)).to.deep.equal([false, true]);

    const [small, large] = [
      await join([{ write: 'x'.repeat(100) }]),
      await join([{ write: 'x'.repeat(900) }]),
    ];
    acceptor.update({ maxBuffered: 1200 });
    expect([sender, small, large].map(isOpen)).to.deep.equal([true, true, false]);
  });
});

describe("the details of a simulated channel's output", () => {
  it('withhold input behind a writer that is not paced, and no other', async () => {
    const heard = [];
    for (const paced of [[], [true]]) {
      const { connection, peer, advance } = await pair({ tcp, maxOutput: 10 * KIB }, ['pause']);
      const seen = record(connection.data$);
      channelOf(connection).write(Buffer.alloc(20 * KIB), ...paced);
      await advance(0, peer.write('a'));
      heard.push(seen.join());
    }
    expect(heard).to.deep.equal(['', 'a']);
  });

  it('say that there will be no room once it is dropped', async () => {
    const { connection, advance } = await pair({ tcp, maxOutput: 10 * KIB }, ['pause']);
    const channel = channelOf(connection);
    channel.write(Buffer.alloc(20 * KIB), true);
    connection.abort();
    const room = track(channel.room());
    await advance();
    expect(room).to.deep.equal({ value: false });
  });

  it('say that a write which the bound cuts was not queued', async () => {
    const { connection, advance } = await pair({ tcp, maxBuffered: 10 * KIB }, ['pause']);
    const channel = channelOf(connection);
    const first = channel.write(Buffer.alloc(8 * KIB));
    await advance();
    expect([first, channel.write(Buffer.alloc(8 * KIB))]).to.deep.equal([true, false]);
  });

  it('let an empty write pass behind one that is over the cap', async () => {
    const { connection } = await pair({ tcp, maxOutput: KIB }, ['pause']);
    for (const chunk of [Buffer.alloc(8 * KIB), '']) connection.write(chunk);
    expect(connection.state).to.equal('active.open');
  });

  it('hand a lone small chunk to the transport without a copy, also ahead of a FIN', async () => {
    const { connection, peer, advance } = await pair();
    const chunk = Buffer.alloc(10);
    await advance(0, connection.end(chunk));
    expect(peer.transport.lastWrite[0].buffer).to.equal(chunk.buffer);
  });

  it('leave input to no handler once this side has aborted or timed out behind its FIN', async () => {
    const left = [];
    for (const cut of [({ connection }) => connection.abort(), ({ advance }) => advance(10)]) {
      const server = await pair({ tcp, timeouts: { write: 10 } }, ['pause', { write: 'a' }, 'end']);
      server.connection.end(Buffer.alloc(50 * KIB));
      await server.advance();
      const channel = channelOf(server.connection);
      left.push(channel.inputLeft);
      await cut(server);
      left.push(channel.inputLeft);
    }
    expect(left).to.deep.equal(['all', 'none', 'all', 'none']);
  });

  it('let a one-way sender be heard for as long as its input waits', async () => {
    const { connection, advance } = await pair({}, [{ write: 'unread' }]);
    let isQuiet = false;
    channelOf(connection).hearOut(() => (isQuiet = true));
    await advance(3000);
    expect(isQuiet).to.equal(false);
    await advance(3000, record(connection.data$));
    expect(isQuiet).to.equal(true);
  });
});
