import { expect } from 'chai';
import { KiB, MiB } from '../../support/bytes.ts';
import { stage } from './stage.ts';

async function crowd(join, count, steps) {
  const peers = [];
  while (peers.length < count) peers.push(await join(steps));
  return peers;
}

describe('a burst of writes in one tick, past maxBuffered', () => {
  it('cuts nobody whose kernel has room', async () => {
    const { acceptor, join, advance } = await stage({ maxBuffered: 100 * KiB });
    const peers = await crowd(join, 20);
    const rounds = ['a', 'b', 'c'].map((letter) => letter.repeat(10 * KiB));
    for (const text of rounds) {
      for (const { connection } of peers) {
        connection.write(text);
        expect(acceptor.stats.bytesBuffered).to.be.at.most(100 * KiB);
      }
    }
    for (const { connection } of peers) connection.close();
    await advance();
    expect(peers.map(({ text, ended }) => text === rounds.join('') && ended)).to.deep.equal(
      Array(20).fill('fin'),
    );
  });

  it('cuts those whose kernel is full, though the reader beside them was written more', async () => {
    const { join, advance } = await stage({ maxBuffered: 100 * KiB });
    const stalled = await crowd(join, 4, ['pause']);
    for (const { connection } of stalled) await advance(0, connection.write(Buffer.alloc(128 * KiB - 1)));
    const reader = await join();
    reader.connection.write(Buffer.alloc(60 * KiB));
    for (const { connection } of stalled) connection.write(Buffer.alloc(40 * KiB));
    await advance();
    expect([reader.bytes.length, reader.outcome]).to.deep.equal([60 * KiB, undefined]);
    expect(stalled.filter(({ outcome }) => outcome?.cause === 'overload')).to.have.length(2);
  });

  it('keeps a FIN behind the bytes, and wakes a writer that waits for room', async () => {
    const tcp = { sendBuffer: MiB, receiveBuffer: MiB };
    const { join, advance } = await stage({ tcp, maxBuffered: 250 * KiB });
    const [waits, closes, last] = await crowd(join, 3);
    void waits.connection.write(Buffer.alloc(100 * KiB)).then(() => waits.connection.close('!'));
    closes.connection.close(Buffer.alloc(140 * KiB));
    last.connection.close(Buffer.alloc(20 * KiB));
    await advance();
    expect([waits, closes, last].map(({ bytes, ended }) => [bytes.length, ended])).to.deep.equal([
      [100 * KiB + 1, 'fin'],
      [140 * KiB, 'fin'],
      [20 * KiB, 'fin'],
    ]);
  });
});
