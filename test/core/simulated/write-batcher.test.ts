import { expect } from 'chai';
import { KIB, stage } from './stage.ts';

/** Four connections, a log of what reaches their transports, and a way to let time pass inside one turn. */
async function crowd() {
  const server = await stage({ tcp: { sendBuffer: 64 * KIB } });
  await server.advance(10);
  const log = [];
  const peers = [];
  for (const name of 'abcd') {
    const peer = await server.join();
    const write = peer.transport.write.bind(peer.transport);
    peer.transport.write = (chunks) => write(log.push(name) && chunks);
    peers.push(peer);
  }
  const now = server.clock.now.bind(server.clock);
  let spent = 0;
  server.clock.now = () => now() + spent;
  /** Writes, lets the tick end, and gives the log so far. */
  const write = async (peer, chunk = 'x', after = 0) => {
    spent += after;
    peer.connection.write(chunk);
    await new Promise((resolve) => process.nextTick(resolve));
    return log.join('');
  };
  return { ...server, peers, log, write };
}

describe('the writes of many connections', () => {
  it('leave at once while one connection writes alone', async () => {
    const { peers, write } = await crowd();
    expect(await write(peers[0])).to.equal('a');
    expect(await write(peers[0])).to.equal('aa');
  });

  it('leave at once while they are far apart', async () => {
    const { peers, write } = await crowd();
    await write(peers[0]);
    expect(await write(peers[1], 'x', 0.2)).to.equal('ab');
  });

  it('wait for the end of the turn when they come close together, and leave in order', async () => {
    const { peers, write, advance, log } = await crowd();
    await write(peers[0]);
    await write(peers[2]);
    await write(peers[1], 'one ', 0.5);
    expect(await write(peers[1], 'two')).to.equal('a');
    await advance();
    expect(log.join('')).to.equal('acb');
    expect(peers.map(({ text }) => text)).to.deep.equal(['x', 'one two', 'x', '']);

    await write(peers[3]);
    await advance();
    expect(log.join('')).to.equal('acbd');
  });

  it('leave within the turn once the first has waited a millisecond', async () => {
    const { peers, write } = await crowd();
    await write(peers[0]);
    await write(peers[1]);
    expect(await write(peers[2], 'x', 0.5)).to.equal('a');
    expect(await write(peers[3], 'x', 0.5)).to.equal('abcd');
  });

  it('share one deferred task and one exit listener, and leave when that is called', async () => {
    const { peers, write, clock, log, advance } = await crowd();
    for (const turn of [1, 2]) {
      const { pending } = clock;
      const listeners = process.listenerCount('exit');
      await write(peers[0], 'x', 1);
      const sent = clock.pending;
      await write(peers[1]);
      await write(peers[2]);
      expect(clock.pending).to.equal(sent + 1);
      if (turn === 2) expect(process.listenerCount('exit')).to.equal(listeners);
      process.listeners('exit').findLast(({ name }) => name === 'flushAll')();
      expect(log.splice(0).join('')).to.equal('abc');
      await advance();
      expect(clock.pending).to.equal(pending);
    }
  });

  it('do not hold back 16 KiB', async () => {
    const { peers, write } = await crowd();
    await write(peers[0]);
    await write(peers[1], Buffer.alloc(16 * KIB - 1));
    expect(await write(peers[2], Buffer.alloc(16 * KIB))).to.equal('ac');
  });

  it('keep the FIN behind what waits, and count what an abort drops', async () => {
    const { peers, write, advance } = await crowd();
    const [first, closing, aborting] = peers;
    await write(first);
    await write(closing, 'last ');
    await write(aborting, 'lost');
    closing.connection.close('word');
    aborting.connection.abort();
    await advance();
    expect(closing).to.include({ text: 'last word', ended: 'fin' });
    expect(aborting).to.include({ text: '', ended: 'reset' });
    expect(aborting.outcome).to.include({ bytesWritten: 0, bytesUnsent: 4 });
  });
});
