import { createInterface } from 'node:readline';
import { expect } from 'chai';
import { toSocket } from 'lastword/node';
import { chunksOfLines, leave, LINE } from '../../core/simulated/leaving.ts';
import { KIB, pair } from '../../core/simulated/stage.ts';
import { deferred } from '../../support/waiting.ts';

describe('the last input of a peer that has left a simulated socket', () => {
  it('comes ahead of the error, if there was no FIN', async () => {
    const { connection, peer, advance } = await pair();
    const heard = [];
    toSocket(connection)
      .on('data', (chunk) => heard.push(String(chunk)))
      .on('error', ({ code }) => heard.push(code));
    await advance();
    await advance(0, leave(peer, ['last'], false));
    expect(heard).to.deep.equal(['last', 'ECONNRESET']);
  });

  it("stays charged, but for one of Node's reads, while a socket does not read it", async () => {
    const { acceptor, connection, peer, advance } = await pair();
    const socket = toSocket(connection).on('readable', () => undefined);
    await advance();
    await advance(0, leave(peer, chunksOfLines(5)));
    expect([socket.readableLength, acceptor.stats.bytesBuffered]).to.deep.equal([64 * KIB, 4 * 64 * KIB]);
    expect(socket.read(1).buffer.byteLength).to.equal(64 * KIB);
  });

  it('is delivered or counted when the answer to its first part fails a socket', async () => {
    const { acceptor, connection, peer, advance } = await pair();
    let heard = 0;
    const socket = toSocket(connection).on('data', (chunk) => (heard += chunk.length));
    socket.pipe(socket);
    await advance();
    await advance(0, leave(peer, [LINE.repeat(70)], false));
    expect([heard, acceptor.stats.bytesDiscarded]).to.deep.equal([64 * KIB, 6 * KIB]);
  });

  it("reaches a socket's listener that answers each chunk", async () => {
    const { connection, peer, advance } = await pair();
    const [heard, written] = [[], []];
    const socket = toSocket(connection).on('data', (chunk) => {
      heard.push(chunk.length);
      socket.write('k', (error) => written.push(error?.code));
    });
    await advance();
    await advance(0, leave(peer, [LINE.repeat(70)], false));
    expect([heard, written]).to.deep.equal([
      [64 * KIB, 6 * KIB],
      ['ECONNRESET', 'ECONNRESET'],
    ]);
  });

  it('is finished by a reply that had taken it all, though its socket then destroys itself', async () => {
    const stored = [];
    const gate = deferred();
    async function* handler(connection) {
      for await (const line of createInterface({ input: toSocket(connection) }))
        yield String(stored.push(await gate.promise.then(() => line)));
    }
    const { peer, advance } = await pair({ handler });
    await advance(10, leave(peer, ['a\nb\nc\n']));
    await advance(10, gate.resolve());
    expect(stored).to.deep.equal(['a', 'b', 'c']);
  });

  it("is dropped and counted when a socket's listener throws", async () => {
    const { acceptor, connection, peer, advance, faults } = await pair();
    const socket = toSocket(connection).pause();
    socket.on('data', () => {
      throw new Error('denied');
    });
    await advance(0, leave(peer, chunksOfLines(5)));
    await advance(0, socket.resume());
    expect([faults.length, socket.readableEnded, socket.destroyed]).to.deep.equal([1, false, true]);
    expect(acceptor.stats.bytesDiscarded).to.equal(4 * 64 * KIB);
  });

  it("is dropped and counted in a socket's own buffer too, at such a throw", async () => {
    const { acceptor, connection, peer, advance } = await pair();
    const socket = toSocket(connection).pause();
    socket.on('data', () => {
      throw new Error('denied');
    });
    await advance(0, leave(peer, ['bad\ncmd\n']));
    await advance(0, socket.read(4));
    expect(socket.destroyed).to.equal(true);
    expect(acceptor.stats).to.include({ bytesDiscarded: 4, working: 0 });
  });
});
