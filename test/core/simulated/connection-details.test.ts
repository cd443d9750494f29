import { expect } from 'chai';
import { fixedLength, fromMachine, lines, OptionError, setupProtocol, StateError } from 'lastword';
import { first } from 'rxjs';
import { channelOf, isClosed } from '#src/core/connection/handler-channel.js';
import { afterTest } from '../../support/cleanup.ts';
import { STAND_IN_TLS } from '../../support/probe.ts';
import { KIB, pair, record, stage, track } from './stage.ts';

const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
const MIB = 1024 * KIB;

function replace(object, name, value) {
  const original = object[name];
  object[name] = value;
  afterTest(() => (object[name] = original));
}

describe('the options of a simulated connection', () => {
  it('reach the socket, with their defaults', async () => {
    const asked = [];
    for (const options of [{}, { noDelay: false, keepAlive: false }, { keepAliveInitialDelay: 5 }]) {
      const { rig, acceptor, advance } = await stage({ opens: false, onFailure: 'close', ...options });
      rig.seams.network.listen = async ({ noDelay, keepAlive }) =>
        Promise.reject(asked.push([noDelay, keepAlive]));
      await advance(0, track(acceptor.open()));
    }
    expect(asked).to.deep.equal([
      [true, 60_000],
      [false, false],
      [true, 5],
    ]);
  });

  it('tell a handler whether maxOutput was given', async () => {
    const policies = [];
    for (const options of [{}, { maxOutput: 5 }])
      policies.push(channelOf((await pair(options)).connection).settings.policy);
    expect(policies.map(({ limitsOutput, onFailure }) => [limitsOutput, onFailure])).to.deep.equal([
      [false, 'close'],
      [true, 'close'],
    ]);
  });

  it('name a wrong inspector, and a wrong farewell', async () => {
    expect(await stage({ inspect: 1 }).catch((error) => error.message)).to.include(
      'use a function or an observer',
    );
    const { advance, faults } = await pair({ timeouts: { idle: 5 }, farewell: () => 7 });
    await advance(5);
    expect(faults[0].stage).to.equal('serve');
    expect(faults[0].error)
      .to.be.instanceOf(OptionError)
      .and.have.property('message')
      .that.includes('farewell');
  });

  it('ask for no farewell where none can be sent', async () => {
    const asked = [];
    const options = {
      tcp,
      farewell: (_, cause) => void asked.push(cause),
      timeouts: { idle: 50, write: 10 },
    };
    const [stalled, ended, securing] = [
      await pair(options, ['pause']),
      await pair(options),
      await pair(options),
    ];
    stalled.connection.write(Buffer.alloc(50 * KIB));
    ended.connection.end();
    securing.rig.handshake = () => ({ after: Infinity });
    void securing.connection.startTls(STAND_IN_TLS);
    for (const { advance } of [stalled, ended, securing]) await advance(100);
    expect([asked, stalled.peer.state]).to.deep.equal([[], 'closed']);
  });
});

describe('late input in a simulated drain', () => {
  it('resets a sender that was never written to, and no other', async () => {
    const states = [];
    for (const [drains, lastChunk, closes] of [
      [true, '', true],
      [true, 'bye', true],
      [false, '', true],
      [true, '', false],
    ]) {
      const { acceptor, connection, peer, advance } = await pair();
      if (drains) void acceptor.close();
      if (closes) connection.close(lastChunk);
      await advance();
      await advance(0, peer.write('late'));
      states.push(peer.state);
    }
    expect(states).to.deep.equal(['closed', 'draining.lingering', 'draining.lingering', 'active.open']);
  });
});

describe('the protocol states of a simulated connection', () => {
  it('reach early and late subscribers until they leave, and end with the handler', async () => {
    const states = { a: { on: { message: 'b' } }, b: { on: { message: 'c' } }, c: { on: { message: 'a' } } };
    const machine = fromMachine(setupProtocol(lines()).createMachine({ initial: 'a', states }));
    let early;
    const handler = (own) => ((early = record(own.protocolState$)), machine(own));
    const { connection, peer, advance } = await pair({ handler }, [{ write: '\n' }]);
    const [late, leaving] = [record(connection.protocolState$), record(connection.protocolState$)];
    leaving.stop();
    await advance(0, peer.write('\n'));
    expect([[...early], [...leaving]]).to.deep.equal([['a', 'b', 'c'], ['b']]);
    await advance(0, peer.end());
    expect([...late]).to.deep.equal(['b', 'c', 'complete']);
  });
});

describe("what a simulated connection's channel tells", () => {
  it('is its host, its peer, its transitions and its end', async () => {
    const { connection, peer, clock, advance } = await pair({}, [{ write: 'a' }]);
    const channel = channelOf(connection);
    expect([channel.host.clock.now(), channel.socketPeer, channel.drain]).to.deep.equal([
      clock.now(),
      peer.local,
      'none',
    ]);
    channel.host = 'another';
    expect(() => channel.outcome()).to.throw(StateError, 'has not closed');
    const told = [];
    channel.when(isClosed, () => told.push('closed'));
    channel.afterClose('released', () => told.push('released'));
    expect([channelOf(connection).host, told]).to.deep.equal(['another', []]);
    await advance(0, peer.reset());
    expect([told, channel.inputLeft]).to.deep.equal([['closed', 'released'], 'some']);
    expect([connection.signal.reason, new Error('other')].map((error) => channel.isEnd(error))).to.deep.equal(
      [true, false],
    );
  });

  it('is whether a write was queued, and whether there is room', async () => {
    const { connection, advance } = await pair({ tcp, maxOutput: 10 * KIB }, ['pause']);
    const channel = channelOf(connection);
    expect([channel.write(Buffer.alloc(10 * KIB), true), channel.room(), channel.output.total]).to.deep.equal(
      [true, undefined, 10 * KIB],
    );
    await advance(0, channel.write('x', true));
    expect([channel.write('x'), channel.write('x', true), connection.state]).to.deep.equal([
      false,
      false,
      'closed',
    ]);
  });

  it('is that work which ended by itself was finished', async () => {
    const { connection, acceptor, advance } = await pair();
    channelOf(connection).beginWork();
    const closed = track(acceptor.close({ waitForHandlers: true }));
    connection.abort();
    await advance(0, channelOf(connection).endWork());
    expect(closed.value).to.deep.equal({ finished: 1, cut: 0 });
  });
});

describe('held input on a simulated connection', () => {
  it('comes before a chunk that arrives in the tick of the subscription', async () => {
    const { connection, peer, advance } = await pair({}, [{ write: 'held ' }]);
    const seen = record(connection.data$);
    await advance(0, peer.transport.onData(Buffer.from('new')));
    expect(seen.join('')).to.equal('held new');
  });

  it('takes room that doubles, but no more than a frame that has begun can need', async () => {
    const charges = [];
    for (const codec of [undefined, fixedLength(250)]) {
      const { connection, peer, advance, acceptor } = await pair();
      if (codec) record(connection.messages(codec));
      for (const size of [100, 100, 20, 20]) {
        await advance(0, peer.write(Buffer.alloc(size)));
        charges.push(acceptor.stats.bytesBuffered);
      }
    }
    expect(charges).to.deep.equal([100, 300, 300, 300, 100, 250, 250, 250]);
  });

  it('is not copied while it is most of its buffer, or that is small', async () => {
    for (const [size, taken] of [
      [40 * KIB, 1],
      [16 * KIB, 16 * KIB - 1],
    ]) {
      const { connection, peer, advance } = await pair();
      const chunk = Buffer.alloc(size);
      peer.transport.onData(chunk);
      await advance(0, record(connection.messages(fixedLength(taken)).pipe(first())));
      const rest = track(connection[Symbol.asyncIterator]().next());
      await advance();
      expect(rest.value.value.buffer === chunk.buffer).to.equal(true);
    }
  });

  it('is counted as discarded once the connection closes, with what follows', async () => {
    const { connection, peer, advance, acceptor } = await pair();
    connection.close();
    await advance(0, peer.write('late'));
    expect(acceptor.stats).to.include({ bytesDiscarded: 4, bytesBuffered: 0 });
  });
});

describe('the memory of a simulated acceptor', () => {
  it("is bounded by default at a quarter of the process's limit, and only once the process takes that much", async () => {
    let rss = 0;
    replace(process, 'constrainedMemory', () => 400 * KIB);
    replace(process.memoryUsage, 'rss', () => rss);
    const { acceptor, connection, advance } = await pair({ tcp }, ['pause']);
    const states = [];
    for (rss of [0, 0, 100 * KIB, 100 * KIB + 1]) {
      await advance(1, connection.write(Buffer.alloc(60 * KIB)));
      states.push(connection.state === 'closed');
    }
    expect([acceptor.stats.maxBuffered, states]).to.deep.equal([100 * KIB, [false, false, false, true]]);
  });

  it('spares a peer that has read megabytes, before one that holds less and has read little', async () => {
    const { acceptor, join, advance } = await stage();
    const [reader, other] = [await join(), await join()];
    reader.connection.write(Buffer.alloc(7 * MIB));
    await advance(0, other.connection.write(Buffer.alloc(100 * KIB)));
    for (const [peer, size] of [
      [reader, MIB],
      [other, MIB / 2],
    ]) {
      peer.pause();
      peer.connection.write(Buffer.alloc(size));
    }
    await advance(100);
    acceptor.update({ maxBuffered: acceptor.stats.bytesBuffered - 1 });
    expect([reader.state, other.state]).to.deep.equal(['active.open', 'closed']);
  });

  it('leaves a write above the bound out of the count only as far as it is still held', async () => {
    const { acceptor, join, advance } = await stage({ tcp, maxBuffered: 50 * KIB });
    const [large, idle, small] = [await join(['pause']), await join(), await join(['pause'])];
    await advance(1000, large.connection.write(Buffer.alloc(200 * KIB)));
    for (let count = 0; count < 2; count++) await advance(1, small.connection.write(Buffer.alloc(40 * KIB)));
    expect([large.state, idle.state, small.state]).to.deep.equal(['active.open', 'active.open', 'closed']);
    expect(acceptor.stats.bytesBuffered).to.be.above(50 * KIB);
  });

  it('cuts no large holder for the margin alone', async () => {
    const { acceptor, join } = await stage();
    const peers = [await join([{ write: 'x'.repeat(990) }]), await join([{ write: 'x'.repeat(990) }])];
    acceptor.update({ maxBuffered: 1000 });
    expect(peers.map(({ state }) => state)).to.deep.equal(['active.open', 'closed']);
  });
});
