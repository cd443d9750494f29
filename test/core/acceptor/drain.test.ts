import { expect } from 'chai';
import { firstValueFrom, takeUntil } from 'rxjs';
import { MiB, pattern } from '../../support/bytes.ts';
import { dial } from '../../support/client.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { launchNode } from '../../support/process.ts';
import { start, transports } from '../../support/server.ts';
import { reaches, rejection } from '../../support/waiting.ts';

for (const transport of transports) {
  describe(`draining on ${transport.name}`, () => {
    it('stops listening, refuses those who wait, fires shutdown$, and waits for no timer', async () => {
      const clock = new ManualClock();
      const handler = (connection) => firstValueFrom(connection.shutdown$).then(() => 'goodbye');
      const server = await start(
        { clock, handler, maxConnections: 1, queue: { max: 1 }, refusal: (_, why) => why },
        transport,
      );
      const served = await server.dial();
      await reaches(server.acceptor, 'listening.full');
      const waiting = await server.dial();
      await reaches(await server.connection(1), 'accepting.waiting');

      const closing = server.acceptor.close();
      expect(server.acceptor.state).to.equal('draining');
      expect((await rejection(dial(server.acceptor.address()))).code).to.be.oneOf(['ECONNREFUSED', 'ENOENT']);
      expect(await served.finish()).to.deep.equal({ ending: 'fin', text: 'goodbye' });
      expect(await waiting.finish()).to.deep.equal({ ending: 'fin', text: 'shutdown' });
      expect(await closing).to.deep.equal({ finished: 2, cut: 0 });
      expect(clock.timers.size).to.equal(0);
    });

    it('cuts a handler at the timeout with a reset, and never fakes an end of input', async () => {
      const clock = new ManualClock();
      const server = await start({ clock, handler: () => undefined }, transport);
      const client = await server.dial();
      const connection = await server.connection();
      await reaches(connection, 'active.open');
      const input = rejection(firstValueFrom(connection.data$));
      const closing = server.acceptor.close();
      clock.advance(9999);
      expect(connection.state).to.equal('active.open');
      clock.advance(1);
      expect(await closing).to.deep.equal({ finished: 0, cut: 1 });
      expect(await input).to.include({ code: 'ERR_CONNECTION_CLOSED' });
      expect(await connection.closed).to.include({ cause: 'shutdown', ending: 'aborted' });
      expect(await client.ended).to.equal(transport.hasReset ? 'reset' : 'fin');
    });
  });
}

describe('draining', () => {
  it('does not reset a lingering connection at the timeout', async () => {
    const reply = pattern(MiB / 16);
    const server = await start({ handler: () => reply });
    const client = await server.dial({ paused: true });
    await reaches(await server.connection(), 'draining.lingering');
    expect(await server.acceptor.close({ timeout: 0 })).to.deep.equal({ finished: 0, cut: 1 });
    client.socket.resume();
    expect(await client.ended).to.equal('fin');
    expect(client.length).to.equal(reply.length);
  });

  it('fires shutdown$ for a subscriber that comes late', async () => {
    const server = await start({ handler: () => undefined });
    await server.dial();
    const connection = await server.connection();
    void server.acceptor.close();
    expect(await firstValueFrom(connection.shutdown$.pipe(takeUntil(connection.closed)))).to.equal(undefined);
  });

  it('lets a second close shorten the wait, and never lengthen it', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, handler: () => undefined });
    await server.dial();
    await server.connection();
    const calls = [5000, 100, 9000].map((timeout) => server.acceptor.close({ timeout }));
    clock.advance(100);
    expect(await Promise.all(calls)).to.deep.equal(Array(3).fill({ finished: 0, cut: 1 }));
    expect(await server.acceptor.close()).to.deep.equal({ finished: 0, cut: 0 });
  });

  it('leaves nothing behind, so that the process exits by itself', async () => {
    const run = launchNode('test/fixtures/drains-and-exits.js');
    expect(await run.exited, run.stderr).to.equal(0);
    expect(JSON.parse(run.stdout)).to.deep.equal({
      finished: 0,
      cut: 3,
      leakedDescriptors: 0,
      abortListeners: 0,
      resources: [],
    });
  });
});
