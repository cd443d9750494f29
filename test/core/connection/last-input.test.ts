import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { connect, lines, respond } from 'lastword';
import { finalize, interval, map, switchMap, takeUntil, ignoreElements } from 'rxjs';
import { KiB, pattern } from '../../support/bytes.ts';
import { whileFrozen } from '../../support/frozen.ts';
import { lineHandlers } from '../../support/line-handlers.ts';
import { start, tcp, transports, unix } from '../../support/server.ts';
import { deferred, reaches, rejection, until } from '../../support/waiting.ts';

const numbered = (count) => Array.from({ length: count }, (_, index) => `line ${index}`);
const sendsAndLeaves = (bytes) =>
  `const socket = await client(); socket.end(${bytes}, () => process.exit());`;

describe('a peer that sends its input and leaves without reading', () => {
  for (const transport of [tcp, unix]) {
    for (const [kind, make] of Object.entries(lineHandlers)) {
      it(`has every line handled by ${kind}, on ${transport.name}`, async () => {
        const handled = [];
        const work = (line) => sleep(1).then(() => (handled.push(line), 'stored'));
        const server = await start({ handler: make(work) }, transport);
        whileFrozen(
          server.acceptor.address(),
          sendsAndLeaves(JSON.stringify(`${numbered(100).join('\n')}\n`)),
        );
        const outcome = await server.outcome();
        expect(await server.acceptor.close({ waitForHandlers: true })).to.include({ cut: 0 });
        expect(handled).to.deep.equal(numbered(100));
        expect(outcome).to.include({ ending: 'reset', bytesDiscarded: 0 });
      });
    }
  }

  for (const transport of transports) {
    it(`has what the kernel still held read to its FIN, on ${transport.name}`, async () => {
      const upload = pattern(96 * KiB);
      const server = await start({ handler: () => undefined }, transport);
      const client = await server.dial({ paused: true });
      const connection = await server.connection();
      await reaches(connection, 'active.open');
      await new Promise((resolve) => client.socket.end(upload, resolve));
      // The first 64 KiB stop the reading, so Node and the kernel hold the rest.
      await until(() => server.acceptor.stats.bytesRead >= 64 * KiB);
      client.plain.destroy();
      await until(async () => !(await connection.write('too late')));
      expect((await buffer(connection)).equals(upload)).to.equal(true);
      expect(await connection.closed).to.include({ ending: 'reset', bytesRead: upload.length });
    });
  }

  it('is no whole input if a reset came in place of the FIN', async () => {
    const server = await start({ handler: () => undefined });
    const client = await server.dial();
    const connection = await server.connection();
    await client.write(pattern(100 * KiB));
    await until(() => server.acceptor.stats.bytesRead >= 64 * KiB);
    client.reset();
    await until(async () => !(await connection.write('too late')));
    expect(await rejection(buffer(connection))).to.include({ code: 'ERR_CONNECTION_RESET' });
  });

  it('is heard out by a client too', async () => {
    const reply = pattern(100 * KiB);
    const server = await start({ handler: () => reply, timeouts: { linger: 1 } });
    const connection = await connect({ port: server.acceptor.address().port });
    await server.outcome();
    await until(async () => !(await connection.write('too late')));
    expect((await buffer(connection)).equals(reply)).to.equal(true);
  });

  it('has what its handler leaves counted, in the outcome, the stats and an event', async () => {
    const gone = deferred();
    const answer = async (line) => {
      await gone.promise;
      if (line === 'b') throw new Error('full disk');
    };
    const handler = (connection) => (connection.write('hello'), respond(lines(), answer)(connection));
    const server = await start({ handler });
    whileFrozen(server.acceptor.address(), sendsAndLeaves(String.raw`'a\nb\nc\nd\n'`));
    const outcome = await server.outcome();
    expect([outcome.bytesDiscarded, server.acceptor.stats.working]).to.deep.equal([0, 1]);
    gone.resolve();
    await until(() => server.acceptor.stats.working === 0);
    expect(outcome.bytesDiscarded).to.equal(4);
    expect(server.acceptor.stats).to.include({ bytesDiscarded: 4, bytesBuffered: 0 });
    expect(server.ofType('connection.discarded').map(({ bytes }) => bytes)).to.deep.equal([4]);
    expect(server.takeFaults()).to.have.length(1);
  });

  for (const way of ['close', 'abort', 'startTls']) {
    it(`gets no line handled behind ${way}`, async () => {
      const handled = [];
      const answer = async (line, connection) => {
        await connection.closed;
        handled.push(line);
        void connection[way](way === 'startTls' ? { SNICallback() {} } : undefined);
      };
      const handler = (connection) => (connection.write('hello'), respond(lines(), answer)(connection));
      const server = await start({ handler });
      whileFrozen(server.acceptor.address(), sendsAndLeaves(String.raw`'a\nb\nc\n'`));
      const outcome = await server.outcome();
      await until(() => server.acceptor.stats.working === 0);
      expect([handled, outcome.bytesDiscarded]).to.deep.equal([['a'], 4]);
    });
  }

  it('has every line handled by concatMap after end()', async () => {
    const handled = [];
    const work = (line) => sleep(1).then(() => (handled.push(line), 'stored'));
    const handler = (connection) => (connection.end(), lineHandlers.concatMap(work)(connection));
    const server = await start({ handler });
    (await server.dial()).end(`${numbered(20).join('\n')}\n`);
    await server.outcome();
    await server.acceptor.close({ waitForHandlers: true });
    expect(handled).to.deep.equal(numbered(20));
  });

  const feeds = {
    'an Observable': (stopped) => (connection) =>
      connection.messages(lines()).pipe(
        switchMap(() => interval(1)),
        map(String),
        finalize(stopped),
      ),
    'a generator': (stopped) =>
      async function* (connection) {
        try {
          for await (const line of connection.messages(lines())) for (;;) yield await sleep(1, line);
        } finally {
          stopped();
        }
      },
  };
  for (const [kind, make] of Object.entries(feeds)) {
    it(`does not keep a feed without end running, as ${kind}`, async () => {
      const stopped = deferred();
      const server = await start({ handler: make(stopped.resolve) });
      whileFrozen(server.acceptor.address(), sendsAndLeaves(String.raw`'news\n'`));
      await stopped.promise;
      await until(() => server.acceptor.stats.working === 0);
    });
  }
});

describe('a peer that resets before it is accepted', () => {
  it('meets neither admit nor the handler, and is counted', async () => {
    const met = [];
    const server = await start({
      admit: () => met.push('admit') > 0,
      handler: () => void met.push('handler'),
    });
    whileFrozen(server.acceptor.address(), '(await client()).resetAndDestroy();');
    expect(await server.outcome()).to.include({ cause: 'reset', ending: 'reset' });
    expect(met).to.deep.equal([]);
    expect(server.acceptor.stats).to.include({ accepted: 1, activated: 0, open: 0 });
  });
});

describe('a sender that never reads, in a drain', () => {
  async function sendThrough(handler, handled) {
    const server = await start({ handler });
    const client = await server.dial({ paused: true });
    let sent = 0;
    const send = async () => (await client.write('line\n')) && ++sent;
    await send();
    await until(() => handled() === 1);
    const closing = server.acceptor.close();
    while (sent < 20 && (await send())) await sleep(5);
    client.end();
    await closing;
    return sent;
  }

  it('has its late lines handled by a respond that gives no answers', async () => {
    let handled = 0;
    const handler = respond(lines(), () => void handled++);
    expect([await sendThrough(handler, () => handled), handled]).to.deep.equal([20, 20]);
  });

  it('is told by a reset where the handler has stopped reading and never wrote', async () => {
    let handled = 0;
    const handler = (connection) =>
      connection.messages(lines()).pipe(
        map(() => handled++),
        ignoreElements(),
        takeUntil(connection.shutdown$),
      );
    expect((await sendThrough(handler, () => handled)) - handled).to.be.at.most(3);
  });

  it('has them handled after an early answer too, as to a login', async () => {
    let handled = 0;
    const handler = respond(lines(), () => (handled++ === 0 ? 'welcome' : undefined));
    const server = await start({ handler });
    const client = await server.dial({ paused: true });
    await client.write('login\nline\n');
    await until(() => handled === 2);
    const closing = server.acceptor.close();
    client.end('late\n');
    await closing;
    expect(handled).to.equal(3);
  });

  it('has no late request handled whose answer could not be sent', async () => {
    let handled = 0;
    const handler = respond(lines(), () => String(handled++));
    await sendThrough(handler, () => handled);
    expect(handled).to.equal(1);
  });
});
