import { once } from 'node:events';
import net from 'node:net';
import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { KiB, liveMemory, MiB, pattern } from '../../support/bytes.ts';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { openDescriptors } from '../../support/descriptors.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, tcp, transports } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

const upload = pattern(10 * MiB);
const answer = pattern(256 * KiB);

/** Writes 10 MiB before it reads, and says whether it then got the whole answer and EOF. */
async function getsAnswer(client) {
  await client.write(upload);
  client.socket.resume();
  const ending = await client.ended;
  client.end();
  return ending === 'fin' && client.bytes.equals(answer);
}

describe('the control: a plain node:net server that writes and closes', () => {
  it('loses its answer to a client that writes 10 MiB before it reads', async () => {
    const server = net.createServer((socket) => {
      socket.on('error', () => undefined);
      socket.once('data', () => socket.write(answer, () => socket.destroy()));
    });
    afterTest(() => server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    let answered = 0;
    for (let round = 0; round < 20; round++) {
      if (await getsAnswer(await dial(server.address(), { paused: true }))) answered++;
    }
    expect(answered).to.be.below(10);
  });
});

for (const transport of transports) {
  describe(`the lingering close on ${transport.name}`, () => {
    const rounds = transport === tcp ? 200 : 10;
    it(`gets its answer to a client that writes 10 MiB before it reads, ${rounds} times of ${rounds}`, async function () {
      this.timeout(90_000);
      const handler = (connection) => firstValueFrom(connection.data$).then(() => answer);
      const server = await start({ handler }, transport);
      for (let round = 0; round < rounds; round++) {
        expect(await getsAnswer(await server.dial({ paused: true }))).to.equal(true);
        expect(await server.outcome(round)).to.include({ ending: 'clean', bytesRead: upload.length });
      }
    });

    it('sends FIN right after the last byte, and ends clean with no timer waited out', async () => {
      const clock = new ManualClock();
      const server = await start({ clock, handler: () => 'bye' }, transport);
      const client = await server.dial();
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'bye' });
      expect(await server.outcome()).to.deep.equal({
        cause: 'close',
        ending: 'clean',
        bytesRead: 0,
        bytesWritten: 3,
        bytesDiscarded: 0,
        bytesUnsent: 0,
      });
      expect(clock.timers.size).to.equal(0);
    });

    it('closes a trickling client at linger, which bytes do not extend', async () => {
      const clock = new ManualClock();
      const server = await start({ clock, handler: () => 'bye' }, transport);
      const client = await server.dial();
      const connection = await server.connection();
      await reaches(connection, 'draining.lingering');
      for (let sent = 1; sent <= 7; sent++) {
        clock.advance(4000);
        await client.write('x');
        await until(() => server.acceptor.stats.bytesDiscarded === sent);
      }
      clock.advance(1999);
      expect(connection.state).to.equal('draining.lingering');
      clock.advance(1);
      expect(await connection.closed).to.include({ ending: 'linger-timeout', bytesDiscarded: 7 });
    });

    it('keeps memory flat under a client that never stops sending', async () => {
      const clock = new ManualClock();
      const server = await start({ clock, handler: () => 'bye' }, transport);
      const client = await server.dial();
      const before = await liveMemory();
      for (let block = 0; block < 6; block++) await client.write(upload);
      expect((await liveMemory()) - before).to.be.below(8 * MiB);
      clock.advance(30_000);
      expect(await server.outcome()).to.include({ ending: 'linger-timeout' });
      expect(client.text).to.equal('bye');
    });

    it('gives every byte of one 32 MiB write to a slow, steady reader', async () => {
      const clock = new ManualClock();
      const file = pattern(32 * MiB);
      const timeouts = { write: 1000, linger: 1000, lingerIdle: 1000 };
      const server = await start({ clock, timeouts, handler: () => file }, transport);
      const client = await server.dial({ paused: true });
      const connection = await server.connection();
      let allowance = 0;
      client.socket.on('data', () => client.length >= allowance && client.socket.pause());
      // Each 600 ms of the clock, the client reads 3 MiB more: enough for the kernel to ask for more.
      while (connection.state !== 'closed') {
        const { bytesWritten } = server.acceptor.stats;
        const moved = () =>
          server.acceptor.stats.bytesWritten > bytesWritten || connection.state !== 'draining.flushing';
        allowance = Math.min(allowance + 3 * MiB, file.length);
        client.socket.resume();
        await until(() => client.length >= allowance);
        if (moved()) clock.advance(600);
        else await new Promise(setImmediate);
      }
      client.socket
        .removeAllListeners('data')
        .on('data', (chunk) => client.chunks.push(chunk))
        .resume();
      expect(await client.ended).to.equal('fin');
      expect(client.bytes.equals(file)).to.equal(true);
      expect(clock.now()).to.be.above(3000);
    });

    it('releases the descriptor at lingerIdle when the client never closes', async () => {
      const server = await start({ timeouts: { lingerIdle: 30 }, handler: () => 'bye' }, transport);
      await (await server.dial()).finish();
      await server.outcome();
      const client = await server.dial();
      expect(await client.ended).to.equal('fin');
      expect(await server.outcome(1)).to.include({ cause: 'close', ending: 'linger-timeout' });
      const withClient = openDescriptors();
      await (
        await server.dial()
      ).ended;
      await server.outcome(2);
      expect(openDescriptors(), "one more, and that is the client's own").to.be.at.most(withClient + 1);
    });

    it('reports a reset that comes while it lingers, also right behind data', async function () {
      if (!transport.hasReset) this.skip();
      const server = await start({ handler: () => 'bye' }, transport);
      const client = await server.dial();
      await client.ended;
      await reaches(await server.connection(), 'draining.lingering');
      client.socket.write('more');
      client.reset();
      expect(await server.outcome()).to.include({ cause: 'close', ending: 'reset' });
    });

    it('accepts a late close_notify or FIN as a clean end', async () => {
      const server = await start({ handler: () => 'bye' }, transport);
      const client = await server.dial();
      expect(await client.ended).to.equal('fin');
      setTimeout(() => client.end(), 100);
      expect(await server.outcome()).to.include({ ending: 'clean' });
      await until(() => client.socket.destroyed);
      expect(client.socket.errored).to.equal(null);
    });
  });
}
