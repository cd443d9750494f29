import { expect } from 'chai';
import { lengthPrefixed, lines, respond } from 'lastword';
import { first, map } from 'rxjs';
import { KIB, pair, record, stage, track } from './stage.ts';

const MIB = 1024 * KIB;
const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
const causes = (peers) => peers.map(({ outcome }) => outcome?.cause);

describe('maxOutput', () => {
  it('cuts at the write that finds more queued, and update changes it', async () => {
    const { acceptor, connection, peer, advance } = await pair({ tcp, maxOutput: 100 * KIB }, ['pause']);
    await advance(0, connection.write(Buffer.alloc(50 * KIB)));
    expect([connection.bytesQueued, acceptor.stats.bytesQueued]).to.deep.equal([50 * KIB, 50 * KIB]);
    acceptor.update({ maxOutput: 10 * KIB });
    expect([acceptor.stats.maxOutput, peer.state]).to.deep.equal([10 * KIB, 'active.open']);
    connection.write('x');
    expect([peer.outcome.cause, connection.bytesQueued]).to.deep.equal(['write-overflow', 0]);
  });

  it('never cuts a writer that waits for room, however small it is', async () => {
    const handler = async function* () {
      for (let count = 0; count < 100; count++) yield Buffer.alloc(KIB);
    };
    const { peer } = await pair({ tcp, maxOutput: 10, handler });
    expect([peer.bytes.length, peer.ended]).to.deep.equal([100 * KIB, 'fin']);
  });
});

describe('maxBuffered', () => {
  it('cuts those who have stalled, and never the reader beside them', async () => {
    const { acceptor, join, advance } = await stage({ maxBuffered: MIB });
    const stalled = [];
    while (stalled.length < 20) stalled.push(await join(['pause']));
    const reader = await join();
    for (let round = 0; round < 100; round++) {
      for (const { connection } of [...stalled, reader]) {
        connection.write(Buffer.alloc(20 * KIB));
        expect(acceptor.stats.bytesBuffered).to.be.at.most(MIB);
      }
      await advance(1);
    }
    expect(causes(stalled)).to.deep.equal(Array(20).fill('overload'));
    expect([reader.bytes.length, acceptor.stats.bytesBuffered]).to.deep.equal([2000 * KIB, 0]);
  });

  it('cuts the one who holds most, of those who have stalled as long', async () => {
    const { acceptor, join, advance } = await stage({ tcp });
    const peers = [await join(['pause']), await join(['pause']), await join(['pause'])];
    [100, 700, 200].forEach((size, index) => peers[index].connection.write(Buffer.alloc(size * KIB)));
    await advance(1000);
    acceptor.update({ maxBuffered: 500 * KIB });
    expect(causes(peers)).to.deep.equal([undefined, 'overload', undefined]);
    expect(peers[1].outcome).to.include({ ending: 'aborted', bytesUnsent: 700 * KIB });
  });

  it('lets one write through that is larger than the whole bound', async () => {
    const { peer, connection, join, advance } = await pair({ maxBuffered: MIB }, ['pause']);
    connection.write(Buffer.alloc(3 * MIB - 1));
    connection.close('!');
    (await join()).connection.write('another');
    await advance(0, peer.resume());
    expect([peer.bytes.length, peer.ended]).to.deep.equal([3 * MIB, 'fin']);
  });

  it('by default cuts nobody for one buffer that is written to many', async () => {
    const shared = Buffer.allocUnsafe(1024 * MIB);
    const { acceptor, join } = await stage({ tcp, handler: () => shared });
    const peers = [];
    while (
      acceptor.stats.bytesQueued <= acceptor.stats.maxBuffered + 2 * shared.length &&
      peers.length < 1000
    )
      peers.push(await join(['pause']));
    expect(causes(peers).filter(Boolean)).to.deep.equal([]);
  });

  it('keeps no large buffer alive for the few bytes behind a frame', async () => {
    const codec = lengthPrefixed();
    const write = Buffer.concat([codec.encode(Buffer.alloc(1_000_000)), Buffer.from('x')]);
    const { connection, advance } = await pair({}, [{ write }]);
    record(
      connection.messages(codec).pipe(
        first(),
        map(() => 'frame'),
      ),
    );
    await advance();
    const rest = record(connection.data$.pipe(map(({ buffer }) => buffer.byteLength)));
    await advance();
    expect(Number(rest[0])).to.be.at.most(16 * KIB);
  });

  it('counts one that it cuts in a drain once, though its handler works on', async () => {
    const { acceptor, connection, advance } = await pair(
      { tcp, handler: () => new Promise(() => undefined) },
      ['pause'],
    );
    connection.write(Buffer.alloc(MIB));
    const closing = track(acceptor.close({ timeout: 10, waitForHandlers: true }));
    await advance(10, acceptor.update({ maxBuffered: KIB }));
    expect(closing.value).to.deep.equal({ finished: 0, cut: 1 });
  });

  it('bounds half-read frames, and a whole one still gets through', async () => {
    const codec = lengthPrefixed({ maxLength: 256 * KIB });
    const frame = codec.encode(Buffer.alloc(256 * KIB));
    const handler = respond(codec, (body) => String(body.length));
    const { acceptor, join, advance } = await stage({ maxBuffered: MIB, handler });
    const stalled = [];
    while (stalled.length < 20) {
      stalled.push(await join([{ write: frame.subarray(0, -1) }]));
      expect(acceptor.stats.bytesBuffered).to.be.within(256 * KIB, MIB);
      await advance(10);
    }
    expect((await join([{ write: frame }])).text).to.include('262144');
    expect(causes(stalled).slice(0, 17)).to.deep.equal(Array(17).fill('overload'));
    expect(stalled[0].outcome.bytesDiscarded).to.equal(frame.length - 1);
  });

  it('covers the input of handlers whose peer has gone', async () => {
    const handler = respond(lines(), () => new Promise(() => undefined));
    const { acceptor, join, advance } = await stage({ maxBuffered: 100 * KIB, handler });
    const peers = [];
    while (peers.length < 10) {
      peers.push(await join([{ write: 'x\n'.repeat(15 * KIB) }, { wait: 1 }, 'reset']));
      await advance(10);
      expect(acceptor.stats.bytesBuffered).to.be.within(1, 100 * KIB);
    }
    expect(peers[0].outcome).to.include({ cause: 'reset', bytesDiscarded: 30 * KIB - 2 });
  });
});

describe('maxConnectionsPerAddress', () => {
  const refusalOf = async (options, first, second) => {
    const { join } = await stage({ maxConnectionsPerAddress: 1, ...options });
    await join([], first);
    return (await join([], second)).refusal;
  };

  for (const [ipv6Prefix, first, second, same] of [
    [undefined, '127.0.0.2', '::ffff:127.0.0.2', true],
    [64, '::ffff:127.0.0.2', '::ffff:127.0.0.3', false],
    [undefined, '2001:db8::1', '2001:db8::2', false],
    [64, '2001:db8::1', '2001:db8:0:0:ffff:1:2:3', true],
    [64, '2001:db8::1', '2001:db8:0:1::1', false],
    [56, '2001:db8:0:ff::1', '2001:db8::', true],
    [56, '2001:db8:0:100::1', '2001:db8::', false],
    [64, 'fe80::1%eth0', 'fe80::1.2.3.4', true],
  ]) {
    it(`counts ${first} and ${second} ${same ? 'as one' : 'apart'} with ipv6Prefix ${ipv6Prefix}`, async () => {
      expect(await refusalOf({ ipv6Prefix }, first, second)).to.equal(same ? 'address-limit' : undefined);
    });
  }

  it('counts those who are there anew when the prefix changes', async () => {
    const { acceptor, join } = await stage({ maxConnectionsPerAddress: 1 });
    await join([], '2001:db8::1');
    acceptor.update({ ipv6Prefix: 64 });
    expect((await join([], '2001:db8::2')).refusal).to.equal('address-limit');
  });
});
