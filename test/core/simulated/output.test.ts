import { expect } from 'chai';
import { connect, listen } from 'lastword';
import { Observable } from 'rxjs';
import { isPattern, pattern } from '../../support/pattern.ts';
import { Rig } from '../../support/probe.ts';
import { KIB, pair, record, track } from './stage.ts';

const MARK = 256 * KIB;
const ROOMY = { tcp: { sendBuffer: 4096 * KIB, receiveBuffer: 4096 * KIB } };

/** Notes the sizes of the chunks in each call of the transport's `write`. */
function watchWrites({ transport }) {
  const calls = [];
  const write = transport.write.bind(transport);
  transport.write = (chunks) => write(calls.push(chunks.map(({ length }) => length)) && chunks);
  return calls;
}

describe('output on a simulated connection', () => {
  it('takes strings, Buffers and other byte arrays, and keeps their order', async () => {
    const { connection, peer, advance } = await pair();
    const view = new TextEncoder().encode('-view-').subarray(1, 5);
    for (const chunk of ['é', view, '\ud83d', '\ude00', Buffer.from('!'), '']) connection.write(chunk);
    connection.close('.');
    await advance(peer.end());
    expect(peer.text).to.equal('éview😀!.');
    expect(peer.outcome).to.include({ bytesWritten: 12, bytesUnsent: 0 });
  });

  const batches = {
    'nothing for empty writes': [[0, 0], []],
    'small chunks as one': [[1, 2, 3], [[6]]],
    'large chunks apart': [[16 * KIB, 16 * KIB], [[16 * KIB, 16 * KIB]]],
    'a huge chunk in slices': [[2 * MARK + 1], [[MARK], [MARK], [1]]],
    'a slice that ends inside a chunk': [
      [MARK - 1, 3, 4],
      [[MARK - 1, 1], [6]],
    ],
    'a slice that ends with a chunk': [
      [MARK / 2, MARK / 2, 5],
      [[MARK / 2, MARK / 2], [5]],
    ],
    'each 1,024 small chunks joined as they come': [
      [...Array(2048).fill(32), 64 * KIB],
      [[32 * KIB, 32 * KIB, 64 * KIB]],
    ],
  };
  for (const [name, [sizes, expected]] of Object.entries(batches)) {
    it(`hands the transport ${name}`, async () => {
      const { connection, peer, advance } = await pair(ROOMY);
      const calls = watchWrites(peer);
      const total = sizes.reduce((from, size) => (connection.write(pattern(size, from)), from + size), 0);
      await advance();
      expect(calls).to.deep.equal(expected);
      expect(peer.bytes).to.have.length(total).and.satisfy(isPattern);
    });
  }

  it('counts only the small chunks that are still queued towards a join', async () => {
    const { connection, peer, advance } = await pair(ROOMY);
    for (let at = 0; at < 1023; at++) connection.write(pattern(1, at));
    await advance();
    const calls = watchWrites(peer);
    for (let at = 0; at < 1024; at++) connection.write(pattern(32));
    connection.write(pattern(64 * KIB));
    await advance();
    expect(calls).to.deep.equal([[32 * KIB, 64 * KIB]]);
  });

  it('never joins a large chunk into a run of small ones', async () => {
    const { connection, peer, advance } = await pair(ROOMY);
    const calls = watchWrites(peer);
    for (let at = 0; at < 1023; at++) connection.write(pattern(1));
    for (let count = 0; count < 2; count++) connection.write(pattern(16 * KIB));
    await advance();
    expect(calls).to.deep.equal([[1023 + 32 * KIB]]);
  });

  it('delivers input with exactly the high-water mark queued', async () => {
    const { connection, peer } = await pair({}, ['pause']);
    const seen = record(connection.data$);
    connection.write(pattern(MARK));
    peer.transport.events.onData(Buffer.from('a'));
    expect(seen).to.deep.equal(['a']);
  });

  it('encodes text in pieces of 16 KiB', async () => {
    const { connection, peer, advance } = await pair(ROOMY);
    const calls = watchWrites(peer);
    for (let count = 0; count < 4; count++) connection.write('x'.repeat(8 * KIB));
    await advance();
    expect(calls).to.deep.equal([[16 * KIB, 16 * KIB]]);
  });

  it('keeps thousands of small writes in order behind a peer that reads in fits', async () => {
    const { connection, peer, advance } = await pair({ tcp: { sendBuffer: 512, receiveBuffer: 512 } });
    for (let at = 0; at < 5000; at++) {
      connection.write(pattern(3, at * 3));
      if (at % 700 === 0) await advance(at % 2100 === 0 ? peer.resume() : peer.pause());
    }
    connection.close();
    await advance(peer.resume());
    expect(peer.bytes).to.have.length(15_000).and.satisfy(isPattern);
  });

  it('sends the answer to a chunk before the tick is over', async () => {
    const { peer, advance } = await pair({ handler: ({ data$ }) => data$ });
    const calls = watchWrites(peer);
    peer.transport.events.onData(Buffer.from('abc'));
    expect(calls).to.deep.equal([[3]]);
    await advance();
  });

  it('asks a writer to wait above the high-water mark, and tells it when there is room', async () => {
    const { connection, peer, advance } = await pair({}, ['pause']);
    const writes = [MARK, 1, 1].map((size) => track(connection.write(pattern(size))));
    await advance();
    expect(writes).to.deep.equal([{ value: true }, {}, {}]);
    await advance(peer.resume());
    expect(writes).to.deep.equal(Array(3).fill({ value: true }));
  });

  it('tells a writer that waits, and a later one, when the bytes are dropped', async () => {
    const { connection, peer, advance } = await pair({}, ['pause']);
    const writes = [track(connection.write(pattern(3 * MARK)))];
    await advance();
    connection.write('text');
    connection.abort();
    writes.push(track(connection.write('late')));
    await advance();
    expect(writes).to.deep.equal([{ value: false }, { value: false }]);
    expect(peer.outcome).to.include({ bytesWritten: 0, bytesUnsent: 3 * MARK + 4 });
  });

  it('aborts on a write that finds more than 64 MiB queued, unless it is closing', async () => {
    const block = pattern(1024 * KIB);
    for (const closes of [false, true]) {
      const { connection, peer, advance } = await pair({}, ['pause']);
      for (let count = 0; count < 64; count++) connection.write(block);
      connection.write('x');
      expect(peer.state).to.equal('active.open');
      if (closes) connection.close();
      await advance(void connection.write('y'));
      expect(peer.outcome?.cause).to.equal(closes ? undefined : 'write-overflow');
    }
  });

  it('withholds input while more than the high-water mark is queued', async () => {
    const { connection, peer, advance } = await pair({}, ['pause']);
    const seen = record(connection.data$);
    connection.write(pattern(MARK));
    await advance(peer.write('a'));
    connection.write(pattern(MARK));
    await advance(peer.write('b'));
    expect(seen).to.deep.equal(['a']);
    await advance(peer.resume());
    expect(seen).to.deep.equal(['a', 'b']);
  });

  it('goes on reading when the writer waits for room, or can write no more', async () => {
    const streams = await pair(
      {
        handler: async function* () {
          yield pattern(3 * MARK);
        },
      },
      ['pause'],
    );
    const ended = await pair({}, ['pause']);
    ended.connection.write(pattern(3 * MARK));
    ended.connection.end();
    for (const { connection, peer, advance } of [streams, ended]) {
      const seen = record(connection.data$);
      await advance(peer.write('a'));
      expect(seen).to.deep.equal(['a']);
    }
  });

  it('lets a client read however much it has queued, so that an echo does not deadlock', async () => {
    const { seams, clock } = new Rig();
    await listen({ ...seams, port: 7000, handler: ({ data$ }) => data$ });
    const made = track(connect({ ...seams, port: 7000 }));
    await clock.advance();
    let length = 0;
    made.value.data$.subscribe((chunk) => (length += chunk.length));
    made.value.write(pattern(6 * MARK));
    await clock.advance();
    expect([length, made.value.remote.port]).to.deep.equal([6 * MARK, 7000]);
  });

  it('counts each slice that a slow reader takes as progress', async () => {
    const options = { handler: () => pattern(4 * MARK), timeouts: { write: 10 }, tcp: { delays: [2] } };
    const { peer, advance } = await pair(options, ['readToEnd', 'end']);
    await advance(100);
    expect(peer.outcome).to.include({ ending: 'clean', bytesWritten: 4 * MARK });
  });

  it('stops a reply once the connection closes, and reports a fault in stopping it', async () => {
    const reply = new Observable(() => () => expect.fail('teardown'));
    const { connection, peer, advance, faults } = await pair({ handler: () => reply });
    await advance(peer.write('a'));
    expect(faults).to.deep.equal([]);
    await advance(connection.close());
    await advance(peer.end());
    expect(faults.map(({ error }) => error.message).join()).to.match(/teardown/);
    expect(faults).to.have.length(1);
  });

  it('lets a reply that still reads finish its input after both FINs', async () => {
    const seen = [];
    const handler = (connection) => {
      connection.end();
      return connection.data$.mapAsync((chunk) =>
        server.clock.sleep(5).then(() => (seen.push(`${chunk}`), '')),
      );
    };
    const server = await pair({ handler, tcp: { segmentSizes: [1] } });
    server.peer.write('ab');
    server.peer.end();
    await server.advance(10);
    expect(seen).to.deep.equal(['a', 'b']);
  });
});
