import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { inThreads } from 'lastword';
import { systemClock } from '#src/base/clock.js';
import { channelOf } from '#src/core/connection/handler-channel.js';
import { KiB, MiB } from '../../support/bytes.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';
import { ask, block, command, commands, hold } from './commands.ts';

/** Fails the first connection's transport with this last input. No kernel can be relied on to hold it back. */
async function leave(server, chunks) {
  const [runner] = channelOf(await server.connection()).settings.list();
  runner.onError(new Error('reset'), { chunks, fin: true });
}

describe("an acceptor's books, for a handler in a thread", () => {
  const handler = inThreads(commands, { size: 1 });
  before(() => handler.start());
  after(() => handler.stop());

  it('count the input that the handler leaves after the peer has gone', async () => {
    const server = await start({ handler });
    const client = await command(server, `ignore\n${'x'.repeat(999)}`);
    await client.receives('ignoring');
    client.reset();
    const outcome = await server.outcome();
    await until(() => server.acceptor.stats.working === 0);
    expect(outcome).to.include({ ending: 'reset', bytesDiscarded: 1000 });
    expect(server.acceptor.stats).to.include({ bytesDiscarded: 1000, bytesBuffered: 0 });
  });

  it('let a handler have the last input of a peer, though that is more than maxBuffered', async () => {
    const server = await start({ handler, maxBuffered: 100 * KiB });
    const client = await command(server, 'countLate large');
    await client.receives('.');
    await leave(server, [Buffer.alloc(MiB), Buffer.alloc(MiB)]);
    expect(await ask(server, 'recall large')).to.equal(String(2 * MiB));
    expect(server.acceptor.stats.bytesDiscarded).to.equal(0);
  });

  it('hold no answers to the last input of a peer', async () => {
    const server = await start({ handler, maxBuffered: 100 * KiB });
    await (await command(server, 'answerAtLength answers')).receives('.');
    await leave(server, [Buffer.from('line\n'.repeat(1000))]);
    expect(await ask(server, 'recall answers')).to.equal('1000');
  });

  it('count the input that a close drops after the peer has gone', async () => {
    const server = await start({ handler });
    await (await command(server, 'countLate closing close')).receives('.');
    await leave(server, [Buffer.alloc(1000)]);
    expect(await ask(server, 'recall closing')).to.equal('"ERR_CONNECTION_RESET"');
    await until(() => server.acceptor.stats.bytesDiscarded === 1000);
  });

  it('count the input that dies with a thread', async () => {
    const server = await start({ handler: inThreads(commands, { size: 1 }) });
    await (await command(server, `ignore\n${'x'.repeat(999)}`)).receives('ignoring');
    await command(server, 'lastWords');
    expect(await server.outcome()).to.include({ cause: 'abort', bytesDiscarded: 1000 });
    await until(() => server.takeFaults().length > 0);
    expect(server.acceptor.stats).to.include({ working: 0, bytesBuffered: 0 });
  });

  it('count nothing when a peer has gone before its thread could read', async () => {
    const file = join(scratchFolder(), 'file');
    const server = await start({ handler });
    const client = await command(server, `record ${file}\nfirst`);
    await client.receives('first\n');
    const blocked = await block(server);
    await client.write('second\nthird\n');
    client.socket.destroy();
    await until(() => server.acceptor.stats.states['active.peerClosed'] === 1);
    blocked.release();
    await blocked.client.finish();
    expect(await server.acceptor.close()).to.include({ cut: 0 });
    expect(readFileSync(file, 'utf8')).to.equal('first\nsecond\nthird\n');
    expect(server.acceptor.stats.bytesDiscarded).to.equal(0);
  });

  it('keep the input of a peer that resets while it waits for a thread', async () => {
    const file = join(scratchFolder(), 'file');
    const server = await start({ handler });
    const blocked = await block(server);
    const client = await command(server, `record ${file}\nfirst\nsecond`);
    await until(() => server.acceptor.dump().connections[1]?.bytesRead > 0);
    client.reset();
    expect(await server.outcome()).to.include({ ending: 'reset' });
    blocked.release();
    await blocked.client.finish();
    expect(await server.acceptor.close()).to.include({ cut: 0 });
    expect(readFileSync(file, 'utf8')).to.equal('first\nsecond\n');
  });

  it('show the output that waits, alike on both sides', async () => {
    const server = await start({ handler });
    const client = await command(server, `flood ${16 * MiB} shown`, { paused: true });
    const connection = await server.connection();
    const agrees = async () => {
      const inThread = Number(await ask(server, 'queued shown'));
      const { bytesWritten } = server.acceptor.dump().connections[0];
      return inThread === 16 * MiB - bytesWritten && connection.bytesQueued === inThread;
    };
    await until(agrees);
    expect(server.acceptor.stats.bytesQueued).to.be.above(MiB);
    expect(server.acceptor.stats.bytesBuffered).to.be.above(MiB);
    client.socket.resume();
    await until(async () => client.length === 16 * MiB && (await agrees()));
    expect(server.acceptor.stats).to.include({ bytesQueued: 0, bytesBuffered: 0 });
  });

  it('hold the half-read frames of all threads together to maxBuffered', async () => {
    const server = await start({ handler: inThreads(commands, { size: 2 }), maxBuffered: 300 * KiB });
    for (let count = 0; count < 8; count++) await (await hold(server)).client.write('x'.repeat(60 * KiB));
    await until(() => server.ofType('connection.closed').length >= 3);
    expect(await server.outcome()).to.include({ cause: 'overload' });
    await until(() => server.acceptor.stats.bytesDiscarded >= 3 * 60 * KiB);
    expect(server.acceptor.stats.bytesBuffered).to.be.at.most(300 * KiB);
  });

  it("cut an old holder and not a newcomer's first bytes, however long the process has run", async () => {
    const clock = { ...systemClock, now: () => systemClock.now() + 1e9 };
    const server = await start({ handler, clock, maxBuffered: 120 * KiB });
    for (let count = 0; count < 2; count++) await (await hold(server)).client.write('x'.repeat(60 * KiB));
    await until(
      () =>
        server.acceptor.stats.bytesBuffered === 120 * KiB || server.ofType('connection.closed').length > 0,
    );
    await hold(server);
    expect(await server.outcome()).to.include({ cause: 'overload', bytesRead: 60 * KiB + 5 });
  });

  it('take back the input of a handler that works on, when maxBuffered is lowered', async () => {
    const server = await start({ handler });
    const client = await command(server, `ponder 50\n${'line\n'.repeat(9999)}line`);
    await until(() => server.acceptor.stats.bytesBuffered > 0);
    client.reset();
    await server.outcome();
    server.acceptor.update({ maxBuffered: 1000 });
    await until(() => server.acceptor.stats.working === 0);
    expect(server.acceptor.stats.bytesDiscarded).to.be.above(40_000);
  });

  it('hold a live connection to a new maxOutput', async () => {
    const server = await start({ handler });
    const client = await server.dial();
    await client.write('flo');
    await until(() => server.acceptor.stats.bytesBuffered === 3);
    server.acceptor.update({ maxOutput: KiB });
    await client.write(`od ${MiB}\n`);
    expect(await server.outcome()).to.include({ cause: 'write-overflow' });
  });

  it('do not blame a peer for a frame whose end a blocked thread has not read', async () => {
    const clock = new ManualClock();
    const server = await start({ handler, clock, timeouts: { frame: 1000 } });
    const client = await command(server, 'upper\nfirst');
    await client.receives('FIRST');
    await client.write('ha');
    await until(() => server.acceptor.stats.bytesRead === 14);
    const blocked = await block(server);
    await client.write('lf\n');
    // A thread counts as blocked by the real clock, and nothing shows that it does.
    for (let turn = 0; turn < 8; turn++) await sleep(50);
    clock.advance(5000);
    await sleep(0);
    blocked.release();
    client.end();
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'FIRST\nHALF\n' });
  });

  it('tell the handler of a farewell at once', async () => {
    const clock = new ManualClock();
    const farewell = (_, cause) => ` ${cause}`;
    const server = await start({ handler, clock, timeouts: { idle: 1000 }, farewell });
    const client = await command(server, 'watch farewell');
    await client.receives('watching');
    clock.advance(1000);
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'watching idle-timeout' });
    const seen = JSON.parse(await ask(server, 'recall farewell'));
    expect(seen).to.include({ end: 'ERR_CONNECTION_CLOSED', cause: 'idle-timeout', bytesUnsent: 0 });
  });

  it('never let a farewell make a cut reply look whole', async () => {
    const clock = new ManualClock();
    const server = await start({ handler, clock, timeouts: { read: 1000 }, farewell: 'bye' });
    await command(server, `flood ${32 * MiB}`, { paused: true });
    await until(() => server.acceptor.stats.bytesQueued > MiB);
    clock.advance(1000);
    expect(await server.outcome()).to.include({ cause: 'read-timeout', ending: 'aborted' });
  });

  it('let go of a handler that can never finish', async () => {
    const server = await start({ handler });
    await ask(server, 'forget');
    await server.outcome();
    expect(server.acceptor.stats.working).to.equal(1);
    await until(async () => {
      await ask(server, 'collect');
      await sleep(20);
      return server.acceptor.stats.open + server.acceptor.stats.working === 0;
    });
  });
});
