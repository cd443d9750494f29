import { Readable } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { lines } from 'lastword';
import { concatMap, finalize, from, ignoreElements, map, merge, NEVER, of, Subject } from 'rxjs';
import { MiB } from '../../support/bytes.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';
import { deferred, reaches } from '../../support/waiting.ts';

describe("a handler's reply", () => {
  const replies = {
    'a string': () => 'ab',
    'a Uint8Array': () => new TextEncoder().encode('xaby').subarray(1, 3),
    'a promise of a string': async () => 'ab',
    'an Observable': () => of('a', Buffer.from('b')),
    'a promise of an Observable': async () => of('a', 'b'),
    'an async generator': async function* () {
      yield 'a';
      yield 'b';
    },
    'a Node stream': () => Readable.from(['a', 'b']),
    'a web stream': () => new Blob(['a', 'b']).stream(),
    'a promise of nothing': async (connection) => void connection.write('ab'),
  };
  for (const [name, handler] of Object.entries(replies)) {
    it(`can be ${name}, whose end closes the connection`, async () => {
      const server = await start({ handler });
      expect(await (await server.dial()).finish()).to.deep.equal({ ending: 'fin', text: 'ab' });
      expect(await server.outcome()).to.include({ cause: 'close', ending: 'clean' });
    });
  }

  it('can be nothing, which leaves the connection open', async () => {
    const server = await start({ handler: (connection) => void connection.write('hi') });
    await (await server.dial()).receives('hi');
    expect((await server.connection()).state).to.equal('active.open');
  });

  it('can be made from the input', async () => {
    const server = await start({
      handler: ({ data$ }) => data$.pipe(map((chunk) => chunk.toString().toUpperCase())),
    });
    const client = await server.dial();
    client.end('abc');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'ABC' });
  });

  it('is unsubscribed when the connection closes', async () => {
    const stopped = deferred();
    const server = await start({ handler: () => NEVER.pipe(finalize(stopped.resolve)) });
    const client = await server.dial();
    await reaches(await server.connection(), 'active.open');
    client.reset();
    await stopped.promise;
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it('is stopped if it comes after the close', async () => {
    const stopped = deferred();
    const handler = (connection) => connection.closed.then(() => NEVER.pipe(finalize(stopped.resolve)));
    const server = await start({ handler });
    (await server.dial()).reset();
    await stopped.promise;
    expect(server.acceptor.connections.size).to.equal(0);
  });

  it('is destroyed, as a Node stream, when the connection closes', async () => {
    const stream = new Readable({ read: () => undefined });
    const destroyed = new Promise((resolve) => stream.on('close', resolve));
    const server = await start({ handler: () => stream });
    const client = await server.dial();
    await reaches(await server.connection(), 'active.open');
    client.reset();
    await destroyed;
    expect(stream.destroyed).to.equal(true);
  });

  it('is cancelled, as a web stream, when the connection closes', async () => {
    const cancelled = deferred();
    const server = await start({
      handler: () => new ReadableStream({ cancel: () => cancelled.resolve('yes') }),
    });
    const client = await server.dial();
    await reaches(await server.connection(), 'active.open');
    client.reset();
    expect(await cancelled.promise).to.equal('yes');
  });

  it('finishes its work on the input after both FINs', async () => {
    const stored = [];
    const done = deferred();
    const store = (line) => sleep(5).then(() => stored.push(line));
    const server = await start({
      handler(connection) {
        connection.end('go');
        const input = connection.messages(lines());
        input.subscribe();
        return input.pipe(concatMap(store), ignoreElements(), finalize(done.resolve));
      },
    });
    (await server.dial()).end('a\nb\nc\n');
    await done.promise;
    expect(stored).to.deep.equal(['a', 'b', 'c']);
  });

  for (const [name, settle] of [
    ['when it has something to write', (room) => room.next('too late')],
    ['after 30 s', (_, clock) => clock.advance(30_000)],
  ]) {
    it(`is unsubscribed after both FINs ${name}`, async () => {
      const clock = new ManualClock();
      const room = new Subject();
      const handler = (connection) => {
        connection.end();
        return merge(room, connection.data$.pipe(ignoreElements()));
      };
      const server = await start({ handler, clock });
      (await server.dial()).end('input');
      await server.outcome();
      expect(room.observed).to.equal(true);
      settle(room, clock);
      expect([room.observed, clock.timers.size]).to.deep.equal([false, 0]);
    });
  }

  for (const [name, replyOf] of Object.entries({
    'by itself': (flood) => from(flood()),
    'for a message': (flood, { data$ }) => data$.pipe(concatMap(flood)),
  })) {
    it(`is stopped by the write cap if it emits without a pause, ${name}`, async () => {
      const block = Buffer.alloc(MiB);
      let made = 0;
      function* flood() {
        while (++made < 1000) yield block;
      }
      const server = await start({ handler: (connection) => replyOf(flood, connection) });
      await server.dial().then(
        (client) => client.write('x'),
        () => undefined,
      );
      expect(await server.outcome()).to.include({ cause: 'write-overflow' });
      expect(made).to.be.below(70);
    });
  }

  it('is whole when one write is over the cap, and the handler then resolves', async () => {
    const server = await start({
      handler: async (connection) => void connection.write(Buffer.alloc(80 * MiB)),
    });
    const client = await server.dial();
    expect([await client.ended, client.length]).to.deep.equal(['fin', 80 * MiB]);
  });

  for (const [name, handler] of [
    ['a number', () => 42],
    ['an Observable of numbers', () => of(42)],
    ['a promise of an object', async () => ({})],
  ]) {
    it(`is reported when it is ${name}`, async () => {
      const server = await start({ handler });
      await (await server.dial()).finish();
      expect(await server.outcome()).to.include({ cause: 'error' });
      expect(server.takeFaults().map(({ error }) => error.code)).to.deep.equal(['ERR_INVALID_OPTION']);
    });
  }
});
