import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { lengthPrefixed, lines, respond } from 'lastword';
import { nodeNetwork } from '#src/transport/node-network.js';
import { floodUntilStalled, KiB, liveMemory, MiB, pattern } from '../../support/bytes.ts';
import { start, tcp, transports } from '../../support/server.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';

const GiB = 1024 * MiB;
const codec = lengthPrefixed();

/** 256 frames of 4 KiB, numbered from 0. */
const frames = Buffer.concat(
  Array.from({ length: 256 }, (_, index) => codec.encode(Buffer.alloc(4 * KiB - 4, index))),
);

const slowConsumers = {
  'for await': (work) => async (connection) => {
    for await (const message of connection.messages(codec)) await work(message);
  },
  mapAsync: (work) => (connection) =>
    connection.messages(codec).mapAsync((message) => work(message).then(() => '')),
  respond: (work) => respond(codec, work),
};

for (const transport of transports) {
  describe(`backpressure on ${transport.name}`, () => {
    for (const [name, consumer] of Object.entries(slowConsumers)) {
      if (transport !== tcp && name !== 'respond') continue;
      it(`stalls a client with 1 GiB to send to a slow ${name}, with flat memory and in order`, async () => {
        const seen = [];
        const work = (message) => sleep(10).then(() => void seen.push(message[0]));
        const server = await start({ handler: consumer(work) }, transport);
        const client = await server.dial();
        const before = await liveMemory();
        expect(await floodUntilStalled(client, frames, GiB)).to.be.below(64 * MiB);
        await until(() => seen.length >= 5);
        expect(server.acceptor.stats.bytesRead - seen.length * 4 * KiB).to.be.below(256 * KiB);
        expect((await liveMemory()) - before).to.be.below(8 * MiB);
        expect(seen).to.deep.equal(seen.map((_, index) => index % 256));
      });
    }

    it('stops reading from a client that does not read its echo, and loses nothing', async () => {
      const server = await start({ handler: (connection) => connection.data$ }, transport);
      const client = await server.dial({ paused: true });
      const block = pattern(251 * 4096);
      const sent = await floodUntilStalled(client, block, GiB);
      const { bytesRead, bytesWritten } = server.acceptor.stats;
      expect(bytesRead - bytesWritten).to.be.below(MiB);
      client.end();
      client.socket.resume();
      expect(await client.ended).to.equal('fin');
      expect(client.bytes.equals(pattern(sent))).to.equal(true);
    });
  });
}

describe('backpressure', () => {
  it('holds a small bound of input for a handler that does not read', async () => {
    const server = await start({ handler: () => undefined });
    await floodUntilStalled(await server.dial(), pattern(MiB), GiB);
    await until(() => server.acceptor.stats.bytesRead >= 64 * KiB);
    expect(server.acceptor.stats.bytesRead).to.be.at.most(128 * KiB);
  });

  it('notices a peer that left, though nobody reads', async () => {
    const server = await start({ handler: () => undefined });
    const client = await server.dial();
    await client.write('unread');
    client.reset();
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it('does not answer small requests faster than their large answers leave', async () => {
    const big = 'x'.repeat(MiB);
    let answered = 0;
    const server = await start({ handler: respond(lines(), () => (answered++, big)) });
    const client = await server.dial({ paused: true });
    client.end('?\n'.repeat(80));
    await reaches(await server.connection(), 'active.open');
    await until(() => answered > 0);
    await sleep(50);
    expect(answered).to.be.below(30);
    client.socket.resume();
    expect(await client.ended).to.equal('fin');
    expect(client.length).to.equal(80 * (MiB + 1));
  });

  it('pulls an async iterable only as fast as the peer reads, and ends it at the close', async () => {
    const block = pattern(64 * KiB);
    const ended = deferred();
    let pulled = 0;
    const server = await start({
      async *handler() {
        try {
          for (;;) yield (pulled++, block);
        } finally {
          ended.resolve();
        }
      },
    });
    const client = await server.dial({ paused: true });
    await until(() => pulled > 0);
    await sleep(50);
    expect(pulled * block.length - server.acceptor.stats.bytesWritten).to.be.at.most(320 * KiB);
    client.reset();
    await ended.promise;
  });

  it('resolves write() only when there is room again', async () => {
    const server = await start({ handler: () => undefined });
    const client = await server.dial({ paused: true });
    const room = (await server.connection()).write(pattern(24 * MiB));
    expect(await Promise.race([room, sleep(50, 'waiting')])).to.equal('waiting');
    client.socket.resume();
    expect(await room).to.equal(true);
  });

  it('sends the writes of one tick in one call', async () => {
    const calls = [];
    const network = {
      ...nodeNetwork,
      listen: (options, events) =>
        nodeNetwork.listen(options, {
          ...events,
          onTransport(transport) {
            const write = transport.write.bind(transport);
            transport.write = (chunks) => (calls.push(Buffer.concat(chunks).toString()), write(chunks));
            events.onTransport(transport);
          },
        }),
    };
    const answer = async (line) => (line === 'b' ? Buffer.from('B') : line.toUpperCase()).toString();
    const server = await start({ network, handler: respond(lines(), answer) });
    const client = await server.dial();
    client.end('a\nb\nc\n');
    await client.ended;
    expect(calls).to.deep.equal(['A\nB\nC\n']);
  });

  it('keeps the order of many small writes of text and bytes', async () => {
    const parts = Array.from({ length: 6000 }, (_, index) => `${index}é,`);
    const handler = (connection) => {
      parts.forEach((part, index) => connection.write(index % 3 ? new TextEncoder().encode(part) : part));
      connection.close();
    };
    const server = await start({ handler });
    expect((await (await server.dial()).finish()).text).to.equal(parts.join(''));
    expect(await server.outcome()).to.include({
      bytesWritten: Buffer.byteLength(parts.join('')),
      bytesUnsent: 0,
    });
  });
});
