import { expect } from 'chai';
import { MiB, pattern } from '../../support/bytes.ts';
import { openDescriptors } from '../../support/descriptors.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, transports } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

for (const transport of transports) {
  /** A Unix socket has no reset, so there the client sees the cut as an end. */
  const cut = transport.hasReset ? 'reset' : 'fin';

  async function pair(options = {}, clientOptions = {}) {
    const clock = new ManualClock();
    const server = await start({ clock, handler: () => undefined, ...options }, transport);
    const client = await server.dial(clientOptions);
    const connection = await server.connection();
    await reaches(connection, 'active.open');
    return { clock, server, client, connection };
  }

  describe(`abort and the timeouts on ${transport.name}`, () => {
    it('resets on abort(), and counts what it dropped', async () => {
      const { client, connection } = await pair();
      connection.write('never sent');
      connection.abort();
      expect(await connection.closed).to.include({ cause: 'abort', ending: 'aborted', bytesUnsent: 10 });
      expect(await client.ended).to.equal(cut);
    });

    it('survives an abort() in the first tick of the handler', async () => {
      const server = await start({ handler: (connection) => connection.abort() }, transport);
      await server.dial().catch(() => undefined);
      expect(await server.outcome()).to.include({ cause: 'abort', ending: 'aborted' });
    });

    it('leaks no descriptor when abort() meets a FIN under way', async () => {
      const { server, client, connection } = await pair();
      const before = openDescriptors();
      connection.end();
      await new Promise((resolve) => process.nextTick(resolve));
      connection.abort();
      expect(await server.outcome()).to.include({ ending: 'aborted' });
      client.plain.destroy();
      await until(() => openDescriptors() <= before - 2);
    });

    it('cuts an idle connection, and traffic in either direction moves the deadline', async () => {
      const { clock, server, client, connection } = await pair({ timeouts: { idle: 1000 } });
      clock.advance(900);
      await client.write('x');
      await until(() => server.acceptor.stats.bytesRead === 1);
      clock.advance(900);
      connection.write('y');
      await until(() => server.acceptor.stats.bytesWritten === 1);
      clock.advance(999);
      expect(connection.state).to.equal('active.open');
      clock.advance(1);
      expect(await connection.closed).to.include({ cause: 'idle-timeout', ending: 'aborted' });
      expect(await client.ended).to.equal(cut);
    });

    it('has no idle timeout by default', async () => {
      const { clock, connection } = await pair();
      clock.advance(2 ** 32);
      expect(connection.state).to.equal('active.open');
    });

    it('cuts a half-closed connection on which nothing is written', async () => {
      const { clock, server, client, connection } = await pair();
      client.end();
      await reaches(connection, 'active.peerClosed');
      clock.advance(59_000);
      connection.write('still here');
      await until(() => server.acceptor.stats.bytesWritten === 10);
      clock.advance(59_999);
      expect(connection.state).to.equal('active.peerClosed');
      clock.advance(1);
      expect(await connection.closed).to.include({ cause: 'half-closed-timeout', ending: 'aborted' });
    });

    for (const closes of [false, true]) {
      it(`resets a peer that does not read, while ${closes ? 'flushing' : 'active'}`, async () => {
        const { clock, client, connection } = await pair({}, { paused: true });
        const room = connection.write(pattern(24 * MiB));
        if (closes) connection.close();
        await until(() => {
          clock.advance(60_000);
          return connection.state === 'closed';
        });
        const outcome = await connection.closed;
        expect(outcome).to.include({ cause: closes ? 'close' : 'write-timeout', ending: 'write-timeout' });
        expect(outcome.bytesUnsent).to.be.above(0);
        expect(outcome.bytesUnsent + outcome.bytesWritten).to.equal(24 * MiB);
        expect(await room).to.equal(false);
        client.socket.resume();
        expect(await client.ended).to.equal(cut);
      });
    }

    it('aborts that connection alone when a write finds more than 64 MiB queued', async () => {
      const { server, connection } = await pair({}, { paused: true });
      const neighbour = await server.dial();
      const block = pattern(16 * MiB);
      for (let count = 0; count < 5; count++) connection.write(block);
      expect(connection.state).to.equal('active.open');
      expect(await connection.write('one more')).to.equal(false);
      expect(await connection.closed).to.include({ cause: 'write-overflow', ending: 'aborted' });
      const other = await server.connection(1);
      await reaches(other, 'active.open');
      other.close('fine');
      expect(await neighbour.finish()).to.deep.equal({ ending: 'fin', text: 'fine' });
    });

    it('lets a handler write late, close twice and write again to a peer that is gone', async () => {
      const { server, client, connection } = await pair();
      const { remote, local } = structuredClone({ remote: connection.remote, local: connection.local });
      client.plain.destroy();
      await until(async () => !(await connection.write('anyone?')));
      connection.close('bye');
      connection.close();
      connection.end();
      connection.abort();
      expect(await connection.write('again')).to.equal(false);
      expect(await connection.closed).to.include({ ending: 'reset' });
      expect(server.ofType('connection.closed')).to.have.length(1);
      expect(connection.signal.aborted).to.equal(true);
      expect([connection.remote, connection.local]).to.deep.equal([remote, local]);
    });
  });
}
