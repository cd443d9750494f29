import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { jsonLines, lengthPrefixed, lines, respond } from 'lastword';
import { firstValueFrom } from 'rxjs';
import { MiB } from '../support/bytes.ts';
import { ManualClock } from '../support/manual-clock.ts';
import { start } from '../support/server.ts';
import { deferred, until } from '../support/waiting.ts';

const upper = (line) => line.toUpperCase();

async function converse(handler, input) {
  const server = await start({ handler });
  const client = await server.dial();
  client.end(input);
  return { ...(await client.finish()), outcome: await server.outcome() };
}

describe('respond', () => {
  it('answers in order, whether an answer is slow, quick or missing', async () => {
    const answer = (line) => (line === 'skip' ? undefined : line === '0' ? line : sleep(Number(line), line));
    expect((await converse(respond(lines(), answer), '9\n0\nskip\n1\n')).text).to.equal('9\n0\n1\n');
  });

  it('lets an answer close with a last word', async () => {
    const seen = [];
    const answer = (line, connection) => (
      seen.push(line),
      line === 'QUIT' ? connection.close('bye\n') : line
    );
    expect((await converse(respond(lines(), answer), 'a\nQUIT\nb\n')).text).to.equal('a\nbye\n');
    expect(seen).to.deep.equal(['a', 'QUIT']);
  });

  it('can follow a greeting that another reader took', async () => {
    const handler = async (connection) => {
      const name = await firstValueFrom(connection.messages(lines()));
      return respond(jsonLines(), (value) => [name, value])(connection);
    };
    expect((await converse(handler, 'ann\n1\n')).text).to.equal('["ann",1]\n');
  });

  const onBadFrame = (error) => `${error.code} ${error.message}`;
  for (const [name, codec, input, words] of [
    [
      'a line with no end',
      lines(),
      'x'.repeat(4 * MiB),
      'ERR_FRAME_TOO_LARGE A line is longer than maxLength, 65536 bytes.',
    ],
    [
      'a frame that declares 4 GiB',
      lengthPrefixed(),
      Buffer.alloc(4, 0xff),
      '4294967295 bytes is longer than maxLength, 1048576',
    ],
    ['a line that is not JSON', jsonLines(), '{\n', 'ERR_FRAME_INVALID'],
  ]) {
    it(`answers ${name} at once with an error that says why`, async () => {
      const server = await start({ handler: respond(codec, String, { onBadFrame }) });
      const client = await server.dial();
      client.write(input);
      expect((await client.finish()).text).to.include(words);
      expect(await server.outcome()).to.include({ cause: 'bad-frame', ending: 'clean' });
    });
  }

  it('answers a frame that FIN cut, after those before it', async () => {
    const { text } = await converse(respond(lines(), upper, { onBadFrame: ({ code }) => code }), 'a\nb');
    expect(text).to.equal('A\nERR_FRAME_TRUNCATED\n');
  });

  it('reads a frame larger than the bound on held input', async () => {
    const codec = lengthPrefixed();
    const { text } = await converse(
      respond(codec, (body) => String(body.length)),
      codec.encode(Buffer.alloc(MiB)),
    );
    expect(text).to.include(String(MiB));
  });
});

describe('respond at shutdown', () => {
  async function draining(input, answer = upper) {
    const clock = new ManualClock();
    const server = await start({ clock, handler: respond(lines(), answer) });
    const client = await server.dial();
    await client.write(input);
    await server.connection();
    await until(() => server.acceptor.stats.bytesRead === input.length);
    const closing = server.acceptor.close();
    return { clock, server, client, closing };
  }

  it('closes a connection that is between requests at once', async () => {
    const { client, closing } = await draining('a\n');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'A\n' });
    expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
  });

  it('finishes the requests that have begun, and takes no new one', async () => {
    const gate = deferred();
    const { server, client } = await draining('a\nb\nc', (line) => gate.promise.then(() => upper(line)));
    await client.write('c\nlate\n');
    await until(() => server.acceptor.stats.bytesRead === 12);
    gate.resolve();
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'A\nB\nCC\n' });
  });

  it('waits for the first request of a client that has only just connected', async () => {
    const { clock, client } = await draining('');
    clock.advance(999);
    client.write('first\n');
    expect((await client.finish()).text).to.equal('FIRST\n');
  });

  it('waits no longer than a second for it', async () => {
    const { clock, client, closing } = await draining('');
    clock.advance(1000);
    await client.finish();
    expect(await closing).to.deep.equal({ finished: 1, cut: 0 });
    expect(clock.timers.size).to.equal(0);
  });
});
