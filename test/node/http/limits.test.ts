import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import { KiB, MiB, pattern } from '../../support/bytes.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { deferred, until } from '../../support/waiting.ts';
import { encode } from './exchange-script.ts';
import { GET, host, UPGRADE } from './hosting.ts';

const TIMED_OUT = 'HTTP/1.1 408 Request Timeout\r\nConnection: close\r\n\r\n';
const ok = (_, response) => response.end('ok');

/** `send` resolves once the server has the text. */
async function timed(app, options) {
  const clock = new ManualClock();
  const server = await host(app, { clock, ...options });
  const client = await server.dial();
  const connection = await server.connection();
  let sent = 0;
  const send = async (text) => {
    sent += text.length;
    await client.write(text);
    await until(() => server.acceptor.stats.bytesRead === sent);
  };
  return { clock, server, client, connection, send };
}

describe("the acceptor's timeouts under hostHttp", () => {
  it('bound the head of each request by frame, however it trickles', async () => {
    const { clock, client, connection, send } = await timed(ok, {
      timeouts: { frame: 1000 },
      farewell: TIMED_OUT,
    });
    await send(GET.slice(0, 5));
    clock.advance(999);
    await send(GET.slice(5));
    await client.receives('ok');
    clock.advance(2000);
    for (const letter of 'GET') {
      expect(connection.state).to.equal('active.open');
      await send(letter);
      clock.advance(400);
    }
    expect(await client.finish()).to.include({ ending: 'fin' });
    expect(client.text.endsWith(`ok${TIMED_OUT}`)).to.equal(true);
    expect(await connection.closed).to.include({ cause: 'frame-timeout', ending: 'clean' });
  });

  for (const [name, first] of [
    ['a body', `${encode({ pieces: [9] }).head}`],
    ['an upgraded socket', UPGRADE],
    ['a head that waits behind an answer', GET],
  ]) {
    it(`do not bound ${name} by frame`, async () => {
      const app = http.createServer(() => undefined).on('upgrade', (_, socket) => socket.resume());
      const { clock, connection, send } = await timed(app, { timeouts: { frame: 1000 } });
      await send(first.slice(0, 5));
      await send(first.slice(5));
      await send('GET');
      clock.advance(3000);
      expect(connection.state).to.equal('active.open');
    });
  }

  it('rest read while an answer is owed, and count it from the end of the answer', async () => {
    const asked = deferred();
    const { clock, client, connection, send } = await timed((_, response) => asked.resolve(response), {
      timeouts: { read: 1000 },
      farewell: TIMED_OUT,
    });
    await send(GET);
    clock.advance(10_250);
    (await asked.promise).end('ok');
    await client.receives('ok');
    clock.advance(999);
    expect(connection.state).to.equal('active.open');
    clock.advance(1);
    expect((await client.finish()).text.endsWith(`ok${TIMED_OUT}`)).to.equal(true);
    await connection.closed;
    expect(clock.timers.size).to.equal(0);
  });

  it('end a stalled upload at read, and tell the application', async () => {
    const failed = deferred();
    const { clock, client, send } = await timed((request) => request.resume().on('error', failed.resolve), {
      timeouts: { read: 1000 },
      farewell: TIMED_OUT,
    });
    await send(`${encode({ pieces: [9] }).head}half`);
    clock.advance(1000);
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: TIMED_OUT });
    expect((await failed.promise).code).to.equal('ECONNRESET');
  });

  for (const [name, input] of [
    ['half a reply', GET],
    ['another protocol', UPGRADE],
  ]) {
    it(`never put the farewell inside ${name}`, async () => {
      const app = http.createServer((_, response) => response.write('half'));
      app.on('upgrade', (_, socket) => socket.write('half'));
      const { clock, client, connection, send } = await timed(app, {
        timeouts: { idle: 1000 },
        farewell: TIMED_OUT,
      });
      await send(input);
      await client.receives('half');
      clock.advance(1000);
      expect(await client.ended).to.equal('reset');
      expect(client.text).not.to.include('408');
      expect(await connection.closed).to.include({ cause: 'idle-timeout' });
    });
  }
});

describe('a hosted application that throws', () => {
  it("keeps its earlier reply under onFailure: 'reset'", async () => {
    let count = 0;
    const server = await host((_, response) => response.end(count++ ? JSON.parse('{') : 'ok'), {
      onFailure: 'reset',
    });
    const client = await server.dial();
    client.write(GET + GET);
    const { ending, text } = await client.finish();
    expect([ending, text.slice(-2), server.takeFaults().length]).to.deep.equal(['fin', 'ok', 1]);
  });

  for (const [onFailure, name, input, ending] of [
    ['close', 'half a reply', `${encode({ pieces: [9] }).head}`, 'reset'],
    ['close', 'an upgraded socket', UPGRADE, 'fin'],
    ['reset', 'an upgraded socket', UPGRADE, 'reset'],
  ]) {
    it(`ends ${name} with a ${ending} under onFailure: '${onFailure}'`, async () => {
      const fail = (input, output) => (output.write('half'), input.on('data', () => JSON.parse('{')));
      const server = await host(
        http.createServer(fail).on('upgrade', (_, socket) => fail(socket, socket)),
        { onFailure },
      );
      const client = await server.dial();
      client.write(input);
      await client.receives('half');
      client.write('!');
      expect([await client.ended, server.takeFaults().length]).to.deep.equal([ending, 1]);
    });
  }
});

describe("the acceptor's memory limits under hostHttp", () => {
  const block = pattern(MiB);
  const careless = (blocks) => (_, response) => {
    for (let count = 0; count < blocks; count++) response.write(block);
    response.end();
  };
  const lengthAt = async (url) => (await (await fetch(url)).arrayBuffer()).byteLength;

  for (const [name, app, input] of [
    ['writes that do not wait for drain', careless(32), GET],
    ['replies to pipelined requests', (_, response) => response.end(block), GET.repeat(32)],
  ]) {
    for (const [option, cause] of [
      ['maxOutput', 'write-overflow'],
      ['maxBuffered', 'overload'],
    ]) {
      it(`count ${name} towards ${option}`, async () => {
        const server = await host(app, { [option]: 4 * MiB });
        (await server.dial({ paused: true })).write(input);
        expect(await server.outcome()).to.include({ cause });
        expect(server.acceptor.stats.bytesBuffered).to.equal(0);
      });
    }

    it(`show ${name} in bytesBuffered until they are sent`, async () => {
      const server = await host(app);
      const client = await server.dial({ paused: true });
      client.write(input);
      await until(() => server.acceptor.stats.bytesBuffered > 16 * MiB);
      expect(server.acceptor.stats.bytesBuffered).to.be.below(33 * MiB);
      client.socket.resume();
      await until(() => client.length > 32 * MiB && server.acceptor.stats.bytesBuffered === 0);
    });
  }

  it('never cut an application that waits for drain, or writes one long body', async () => {
    const app = async ({ url }, response) => {
      if (url === '/long') response.write(pattern(8 * MiB));
      else
        for (let count = 0; count < 1024; count++)
          if (!response.write(block.subarray(0, 8 * KiB))) await once(response, 'drain');
      response.end();
    };
    const { url } = await host(app, { maxOutput: KiB });
    expect([await lengthAt(url), await lengthAt(`${url}long`)]).to.deep.equal([8 * MiB, 8 * MiB]);
  });

  it('leave maxOutput off at its default', async () => {
    expect(await lengthAt((await host(careless(70))).url)).to.equal(70 * MiB);
  });
});
