import { Readable } from 'node:stream';
import { expect } from 'chai';
import { finalize, map, NEVER, of } from 'rxjs';
import { start } from '../support/server.ts';
import { deferred, reaches } from '../support/waiting.ts';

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
