import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { withoutLoader } from '../processes/workers.ts';
import { KiB, MiB, pattern } from '../../support/bytes.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { until } from '../../support/waiting.ts';
import { ask, command } from './commands.ts';
import { places } from './places.ts';

const textOf = (file) => (existsSync(file) ? readFileSync(file, 'utf8') : '');
const numbered = (count) => Array.from({ length: count }, (_, index) => `${index}\n`).join('');
const scratchFiles = () => ['file', 'gate'].map((name) => join(scratchFolder(), name));

for (const { name, start } of places) {
  describe(`a handler in ${name}`, () => {
    withoutLoader();

    it('is waited for after its socket has closed, for longer than stopTimeout allows', async () => {
      const [file, gate] = scratchFiles();
      const server = await start({}, { stopTimeout: 1000 });
      expect(await ask(server, `storeLater ${file} ${gate}`)).to.equal('accepted');
      const closing = server.running.close();
      expect(await Promise.race([closing, sleep(700, 'waiting')])).to.equal('waiting');
      writeFileSync(gate, '');
      expect([await closing, textOf(file)]).to.deep.equal([{ finished: 1, cut: 0 }, 'stored']);
    });

    it("is counted and reported if it is at work after the drain's timeout", async () => {
      const [file, gate] = scratchFiles();
      const server = await start({}, { stopTimeout: 1500 });
      await ask(server, `storeLater ${file} ${gate}`);
      expect(await server.running.close({ timeout: 50 })).to.deep.equal({ finished: 0, cut: 1 });
      const [fault, ...more] = server.faults.splice(0);
      expect([fault.code, more]).to.deep.equal(['ERR_WORK_ABANDONED', []]);
      expect(fault.message).to.match(/^1 handler of \S+ was still at work/);
    });

    it('counts as cut if its worker dies during the drain', async () => {
      const [file, gate] = scratchFiles();
      const server = await start();
      await ask(server, `storeLater ${file} ${gate}`);
      await until(() => server.running.stats.working === 1);
      await (await command(server, 'exitInDrain')).receives('waiting');
      expect(await server.running.close({ timeout: 3_600_000 })).to.deep.equal({ finished: 0, cut: 2 });
      expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_DIED']);
    });

    it('gets half of stopTimeout, however short the drain is', async () => {
      const [file, gate] = scratchFiles();
      const server = await start({}, { stopTimeout: 20_000 });
      await ask(server, `storeLater ${file} ${gate}`);
      const closing = server.running.close({ timeout: 0 });
      expect(await Promise.race([closing, sleep(300, 'waiting')])).to.equal('waiting');
      writeFileSync(gate, '');
      await closing;
      expect(textOf(file)).to.equal('stored');
    });

    it('has the death of its worker reported during a drain too', async () => {
      const server = await start();
      await (await command(server, 'exitInDrain')).receives('waiting');
      await server.running.close({ timeout: 3_600_000 });
      expect(server.faults.splice(0).map(({ code }) => code)).to.deep.equal(['ERR_WORKER_DIED']);
    });

    it('gets all that a peer sent before it left without reading', async () => {
      const [file] = scratchFiles();
      const server = await start();
      const client = await server.dial({ paused: true });
      await client.write(`record ${file}\n${numbered(100)}`);
      client.socket.destroy();
      await until(() => textOf(file) !== '');
      expect((await server.running.close()).cut).to.equal(0);
      expect(textOf(file)).to.equal(numbered(100));
    });

    it('gets the lines that a one-way sender sends late in a drain', async () => {
      const [file] = scratchFiles();
      const server = await start();
      const client = await command(server, `record ${file} silent\nearly`);
      await until(() => textOf(file) !== '');
      const closing = server.running.close();
      expect(await client.ended).to.equal('fin');
      client.end('late\n');
      expect((await closing).cut).to.equal(0);
      expect(textOf(file)).to.equal('early\nlate\n');
    });

    it('that fails in the middle of its reply closes, or resets under onFailure', async () => {
      const [closes, resets] = await Promise.all([start(), start({ onFailure: 'reset' })]);
      const whole = await command(closes, `failAfter ${MiB}`);
      expect([(await whole.finish()).ending, whole.length]).to.deep.equal(['fin', MiB]);
      expect(await (await command(resets, `failAfter ${MiB}`)).ended).to.equal('reset');
      expect(await (await command(resets, 'noSuchCommand')).finish()).to.include({ ending: 'fin' });
      for (const { faults } of [closes, resets]) faults.length = 0;
    });

    it('is cut at maxOutput unless it waits for room', async () => {
      const server = await start({ maxOutput: 32 * KiB });
      expect(await (await command(server, `flood ${MiB}`)).ended).to.equal('reset');
      const client = await command(server, 'echo');
      client.end(pattern(8 * MiB));
      expect([await client.ended, client.length]).to.deep.equal(['fin', 8 * MiB]);
    });

    it('is cut at maxBuffered if its peer has stalled, and a reader loses nothing', async () => {
      const server = await start({ maxBuffered: 16 * MiB });
      const stalled = [];
      for (const key of 'abcd')
        stalled.push(await command(server, `flood ${14 * MiB} ${key}`, { paused: true }));
      const queued = () =>
        Promise.all([...'abcd'].map(async (key) => Number(await ask(server, `queued ${key}`))));
      await until(async () => (await queued()).every(Number.isFinite));
      expect((await queued()).reduce((sum, bytes) => sum + bytes)).to.be.within(1, 17 * MiB);
      const reader = await command(server, 'echo');
      reader.end(pattern(20 * MiB));
      expect([await reader.ended, reader.length]).to.deep.equal(['fin', 20 * MiB]);
      stalled[0].socket.resume();
      expect(await stalled[0].ended).to.equal('reset');
    });

    it('has a silent or a dribbling peer sent off with the farewell', async () => {
      const [silent, slow] = await Promise.all([
        start({ timeouts: { read: 1000 }, farewell: 'bye' }),
        start({ timeouts: { frame: 300 }, farewell: 'bye' }),
      ]);
      const [beaten, dribbler] = [await command(silent, 'beat'), await command(slow, 'upper')];
      while ((await Promise.race([dribbler.ended, sleep(20)])) === undefined) await dribbler.write('x');
      expect(await dribbler.finish()).to.deep.equal({ ending: 'fin', text: 'bye' });
      expect((await beaten.finish()).ending).to.equal('fin');
      expect(beaten.text).to.match(/^\.+bye$/);
    });
  });
}
