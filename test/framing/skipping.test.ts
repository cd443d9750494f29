import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { firstValueFrom } from 'rxjs';
import { connect, fixedLength, fromModule, inThreads, lines, respond, skipBytes } from 'lastword';
import { simulate } from 'lastword/testing';
import { Inbox } from '#src/core/connection/inbox.js';
import { MiB } from '../support/bytes.ts';
import { start } from '../support/server.ts';

const store = new URL('modules/store.js', import.meta.url);

for (const [place, handler] of Object.entries({
  'the main thread': () => fromModule(store),
  'a worker thread': () => inThreads(store, { size: 1 }),
})) {
  describe(`skipping in ${place}`, () => {
    it('counts a line that is too long as discarded, and a body that is skipped on purpose not', async () => {
      const server = await start({ handler: handler(), maxBuffered: 4 * MiB });
      const client = await connect({ port: server.acceptor.address().port });
      const large = 'x'.repeat(16 * MiB);
      client.end(`one\r${large}\r\ntwo\r\0skip ${large.length}\r\n${large}keep 2\nabkeep 0\n`);
      expect(await text(client)).to.equal(`one\ntwo\ngot ${large.length}\ngot ab\ngot \n`);
      expect(await server.outcome()).to.include({ ending: 'clean', bytesDiscarded: large.length + 2 });
    });

    it('takes a FIN in a skipped body for a bad frame', async () => {
      const server = await start({ handler: handler() });
      const client = await connect({ port: server.acceptor.address().port });
      client.end('skip 5\nab');
      expect(await text(client)).to.equal('');
      const { cause, error } = await server.outcome();
      expect([cause, error.message]).to.deep.equal([
        'bad-frame',
        'The input ended with 3 bytes still to skip.',
      ]);
    });
  });
}

describe('skipBytes()', () => {
  it('holds nothing while 5 GiB pass', () => {
    const messages = [];
    const inbox = new Inbox({ holdsInput: false, onPumped: () => undefined });
    inbox.attach({ decoder: skipBytes(5 * 2 ** 30), ready: true, next: (message) => messages.push(message) });
    const chunk = Buffer.alloc(MiB);
    let held = 0;
    for (let count = 0; count < 5 * 1024; count++) {
      inbox.push(chunk);
      held += inbox.size;
    }
    expect([messages, held, inbox.discarded]).to.deep.equal([[5 * 2 ** 30], 0, 0]);
  });

  it('is finished before the next reader gets a byte, though its own has left', async () => {
    const server = await simulate(async (connection) => {
      const skipping = connection.messages(skipBytes(4)).subscribe();
      await server.clock.sleep(100);
      skipping.unsubscribe();
      return text(connection);
    });
    const peer = server.dial({ steps: [{ write: 'ab' }, { wait: 200 }, { write: 'cdef' }, 'end'] });
    await server.run();
    expect(peer.text).to.equal('ef');
  });
});

describe('timeouts.frame', () => {
  const codec = lines({ maxLength: 2, skipTooLong: true, allowCR: true });
  const causeAfter = async (steps) => {
    const server = await simulate({ handler: respond(codec, (line) => line), timeouts: { frame: 1000 } });
    const peer = server.dial({ steps: [...steps, 'end'] });
    await server.run();
    return peer.outcome.cause;
  };

  it('runs for the whole of a line that is skipped', async () => {
    const trickle = [{ write: 'long' }, { wait: 600 }];
    expect(await causeAfter([...trickle, ...trickle, ...trickle, { write: '\n' }])).to.equal('frame-timeout');
  });

  it('does not wait for what may follow a CR', async () => {
    const steps = [{ write: 'a\r' }, { wait: 5000 }, { write: 'long\r' }, { wait: 5000 }];
    expect(await causeAfter(steps)).to.equal('close');
  });
});

describe("reading in respond's answer", () => {
  const body = (connection) => firstValueFrom(connection.messages(fixedLength(2)));

  it('is finished in a drain', async () => {
    const server = await simulate(respond(lines(), async (_, connection) => String(await body(connection))));
    const peer = server.dial({
      steps: [{ write: 'set\na' }, { wait: 2000 }, { write: 'b' }, 'readToEnd', 'close'],
    });
    await server.advance(1000);
    const drained = server.acceptor.close();
    await server.run();
    expect([peer.text, await drained]).to.deep.equal(['ab\n', { finished: 1, cut: 0 }]);
  });

  it('fails if the answer does not wait for it, and takes no later request', async () => {
    let stray;
    const server = await simulate(
      respond(lines(), async (line, connection) => {
        stray ??= body(connection).catch((error) => error.message);
        await server.clock.sleep(10);
        return line;
      }),
    );
    const peer = server.dial({ steps: [{ write: 'one\n' }, { wait: 100 }, { write: 'two\n' }, 'end'] });
    await server.run();
    expect(await stray).to.match(/ended while it was still reading\. Await/);
    expect(peer.text).to.equal('one\ntwo\n');
  });
});
