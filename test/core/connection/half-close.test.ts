import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { ConnectionError, lines } from 'lastword';
import { lastValueFrom, toArray } from 'rxjs';
import { MiB, pattern } from '../../support/bytes.ts';
import { start, transports } from '../../support/server.ts';
import { reaches, rejection } from '../../support/waiting.ts';

const collect = (input) => lastValueFrom(input.pipe(toArray()));
const idle = () => undefined;

for (const transport of transports) {
  describe(`half-close on ${transport.name}`, () => {
    it("writes 8 MiB after the peer's FIN", async () => {
      const file = pattern(8 * MiB);
      const handler = async (connection) => {
        for await (const chunk of connection) expect(chunk.toString()).to.equal('request');
        await sleep(20);
        return file;
      };
      const server = await start({ handler }, transport);
      const client = await server.dial();
      client.end('request');
      expect(await client.ended).to.equal('fin');
      expect(client.bytes.equals(file)).to.equal(true);
      expect(await server.outcome()).to.include({ ending: 'clean', bytesWritten: file.length });
    });

    it('sees data and a FIN end while its own output is stalled', async () => {
      const server = await start({ handler: idle }, transport);
      const client = await server.dial({ paused: true });
      const connection = await server.connection();
      await reaches(connection, 'active.open');
      connection.write(pattern(24 * MiB));
      client.end('upload');
      await reaches(connection, 'active.peerClosed');
      expect(server.acceptor.dump().connections[0]).to.include({ bytesRead: 6 });
    });

    it('goes on reading after end()', async () => {
      const server = await start({ handler: idle }, transport);
      const client = await server.dial();
      const connection = await server.connection();
      await reaches(connection, 'active.open');
      connection.write('greeting');
      connection.end();
      expect(connection.state).to.equal('active.writeClosed');
      expect(await connection.write('late')).to.equal(false);
      expect(await client.ended).to.equal('fin');
      client.end('one\ntwo\n');
      expect(await collect(connection.messages(lines()))).to.deep.equal(['one', 'two']);
      expect(await connection.closed).to.include({ cause: 'end', ending: 'clean' });
      expect(client.text).to.equal('greeting');
    });

    it('keeps three lines and the FIN for a subscriber that comes late', async () => {
      const server = await start({ handler: idle }, transport);
      (await server.dial()).end('a\nb\nc\n');
      const connection = await server.connection();
      await reaches(connection, 'active.peerClosed');
      expect(await collect(connection.messages(lines()))).to.deep.equal(['a', 'b', 'c']);
    });

    it('keeps unread input after both FINs have closed the socket', async () => {
      const server = await start({ handler: (connection) => connection.end() }, transport);
      (await server.dial()).end('a\nb\n');
      const connection = await server.connection();
      expect(await connection.closed).to.include({ ending: 'clean', bytesDiscarded: 0 });
      expect(await collect(connection.messages(lines()))).to.deep.equal(['a', 'b']);
    });

    for (const [when, handler, state] of [
      ['while both directions are open', idle, 'active.open'],
      ['after our own FIN', (connection) => connection.end(), 'active.writeClosed'],
    ]) {
      it(`takes half an upload and a reset for an error, ${when}`, async function () {
        if (!transport.hasReset) this.skip();
        const server = await start({ handler }, transport);
        for (let round = 0; round < 10; round++) {
          const client = await server.dial();
          const connection = await server.connection(round);
          await reaches(connection, state);
          if (state === 'active.writeClosed') await client.ended;
          const upload = collect(connection.data$);
          // In one tick, so that the server finds both at once: Node 20 then reports a plain 'end'.
          client.socket.write('half');
          client.reset();
          const error = await rejection(upload);
          expect(error).to.be.instanceOf(ConnectionError).and.include({ code: 'ERR_CONNECTION_RESET' });
          expect(await connection.closed).to.include({ cause: 'reset', ending: 'reset' });
        }
      });
    }

    it('tells resets from FINs when many clients leave in one turn of the loop', async function () {
      if (!transport.hasReset) this.skip();
      const server = await start({ handler: idle }, transport);
      const pairs = [];
      while (pairs.length < 12) {
        const pair = { client: await server.dial(), connection: await server.connection(pairs.length) };
        await reaches(pair.connection, 'active.open');
        pairs.push(pair);
      }
      const uploads = pairs.map(({ connection }) =>
        collect(connection.data$).then(
          () => 'whole',
          () => 'cut',
        ),
      );
      pairs.forEach(({ client }, index) => {
        client.socket.write('half');
        if (index % 2) client.reset();
        else client.end();
      });
      expect(await Promise.all(uploads)).to.deep.equal(
        pairs.map((_, index) => (index % 2 ? 'cut' : 'whole')),
      );
    });

    it('never takes a close from this side for the end of input', async () => {
      const server = await start({ handler: idle }, transport);
      await server.dial();
      const connection = await server.connection();
      await reaches(connection, 'active.open');
      const upload = collect(connection.data$);
      connection.close();
      expect(await rejection(upload)).to.include({ code: 'ERR_CONNECTION_CLOSED' });
    });

    it('does not complete input of which a close dropped a part', async () => {
      const server = await start({ handler: idle }, transport);
      (await server.dial()).end('unread');
      const connection = await server.connection();
      await reaches(connection, 'active.peerClosed');
      connection.close();
      expect(await rejection(collect(connection.data$))).to.include({ code: 'ERR_CONNECTION_CLOSED' });
      expect(await connection.closed).to.include({ ending: 'clean', bytesDiscarded: 6 });
    });
  });
}
