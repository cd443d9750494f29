import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { inThreads } from 'lastword';
import { MiB, pattern } from '../../support/bytes.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';
import { command, commands, storeSlowly } from './commands.ts';

const serve = (options) => start({ handler: inThreads(commands, { size: 1 }), ...options });

describe('a handler in a thread that has work left', () => {
  for (const how of ['close', 'end']) {
    it(`gets all that it wrote ahead of the main thread's ${how}()`, async () => {
      const server = await serve();
      const client = await command(server, `keep ${16 * MiB}`, { paused: true });
      await until(() => server.acceptor.stats.bytesWritten > 0);
      const connection = await server.connection();
      connection[how](Buffer.from('-last-').subarray(1, 5));
      expect(await connection.write('late')).to.equal(false);
      client.socket.resume();
      expect((await client.finish()).ending).to.equal('fin');
      expect(client.bytes.equals(Buffer.concat([pattern(16 * MiB), Buffer.from('last')]))).to.equal(true);
    });
  }

  it('may finish it when the acceptor closes', async () => {
    const file = join(scratchFolder(), 'stored');
    const server = await serve();
    await storeSlowly(server, file);
    await server.outcome();
    await server.acceptor.close();
    expect(readFileSync(file, 'utf8')).to.equal('abc');
  });

  it('is not idle while it works through input that was held', async () => {
    const clock = new ManualClock();
    const server = await serve({ clock, timeouts: { idle: 1000 } });
    const client = await command(server, `ponder 5\n${'line\n'.repeat(100)}`);
    const connection = await server.connection();
    await until(() => server.acceptor.stats.bytesRead > 500);
    // Each look at the clock is then the thread's word that it has got on.
    const now = clock.now.bind(clock);
    let looks = 0;
    clock.now = () => (looks++, now());
    for (let round = 0; round < 3; round++) {
      clock.advance(900);
      looks = 0;
      await until(() => looks > 0);
    }
    expect(connection.state).to.equal('active.open');
    client.end();
    expect((await client.finish()).text).to.equal('pondered');
  });
});
