import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import { Duplex } from 'node:stream';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import { serviceUnavailable } from 'lastword/http';
import { acceptorOf, adopt } from 'lastword/node';
import { identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { Client, dial } from '../../support/client.ts';
import { rejection, until } from '../../support/waiting.ts';
import { GET } from '../http/hosting.ts';
import { adopted, behindProxy, kinds, PROXY, trusting } from './adopting.ts';

const tellAddress = ({ socket }, response) => response.end(`<${socket.remoteAddress} ${socket.localPort}>`);

/** A connection whose first write goes out in one piece with a PROXY header. */
function proxied(port) {
  const socket = net.connect({ port, host: '127.0.0.1', allowHalfOpen: true });
  afterTest(() => socket.destroy());
  let header = PROXY;
  const stream = new Duplex({
    read: () => undefined,
    write(chunk, _, done) {
      socket.write(Buffer.concat([Buffer.from(header), chunk]), done);
      header = '';
    },
    final: (done) => socket.end(done),
  });
  socket.on('error', (error) => stream.destroy(error));
  socket.on('data', (chunk) => stream.push(chunk)).on('end', () => stream.push(null));
  return stream;
}
const secured = (socket, more) => tls.connect({ socket, ...trusting(), ...more });

for (const [kind, options] of Object.entries(kinds)) {
  describe(`the options of adopt, with ${kind} sockets,`, () => {
    const proxy = { ...options, ...behindProxy };

    it('show node:http and node:https the client behind a proxy', async () => {
      const plain = await adopted(http.createServer(tellAddress), proxy);
      const secure = await adopted(https.createServer(identity(), tellAddress), proxy);
      for (const socket of [proxied(plain.port), secured(proxied(secure.port))]) {
        const [response] = await once(http.get({ createConnection: () => socket }), 'response');
        expect(await text(response)).to.equal('<192.0.2.1 443>');
      }
    });

    it('show node:http2 the client behind a proxy', async () => {
      const plain = await adopted(http2.createServer(tellAddress), proxy);
      const secure = await adopted(http2.createSecureServer(identity(), tellAddress), proxy);
      for (const socket of [proxied(plain.port), secured(proxied(secure.port), { ALPNProtocols: ['h2'] })]) {
        const session = http2.connect('http://localhost', { createConnection: () => socket });
        expect(await text(session.request())).to.equal('<192.0.2.1 443>');
        session.destroy();
      }
    });

    it('keep the input and the FIN of a client that had to wait', async () => {
      const { dial, acceptor } = await adopted(
        net.createServer((socket) => socket.pipe(socket)),
        { ...proxy, maxConnections: 1, queue: { max: 2 } },
      );
      const first = await dial();
      first.write(`${PROXY}a`);
      await first.receives('a');
      const waiting = { short: await dial(), long: await dial() };
      const input = { short: '', long: Array.from({ length: 100_000 }, (_, index) => index).join() };
      for (const name in input) waiting[name].end(PROXY + input[name]);
      await until(
        () => [...acceptor.connections].filter(({ state }) => state.endsWith('waiting')).length === 2,
      );
      first.end();
      for (const name in input) expect((await waiting[name].finish()).text === input[name]).to.equal(true);
    });

    const limits = {
      'the option': [{ maxConnections: 1 }, {}],
      "the server's own": [{}, { maxConnections: 1 }],
    };
    const servers = {
      http: () => http.createServer(tellAddress),
      https: () => https.createServer(identity(), tellAddress),
    };
    for (const [limitName, [limit, own]] of Object.entries(limits)) {
      for (const [name, make] of Object.entries(servers)) {
        it(`refuse a client over ${limitName} limit while it uploads: ${name}`, async () => {
          const refusal = (peer, reason) => serviceUnavailable({ body: `${peer.address} ${reason}` });
          const { port, server } = await adopted(Object.assign(make(), own), { ...proxy, ...limit, refusal });
          let served = 0;
          server.on(name === 'http' ? 'connection' : 'secureConnection', () => served++);
          const connect = () => new Client(name === 'http' ? proxied(port) : secured(proxied(port)));
          const first = connect();
          first.write(GET);
          await first.receives('>');
          const second = connect();
          second.socket.pause();
          expect(await second.write(Buffer.alloc(8 << 20))).to.equal(true);
          second.socket.resume();
          await second.receives('192.0.2.1 full');
          expect(served).to.equal(1);
        });
      }
    }

    it('bound the handshake before a refusal', async () => {
      const { port, outcome } = await adopted(tls.createServer(identity()), {
        ...options,
        admit: () => false,
        refusal: 'no',
        timeouts: { handshake: 300 },
      });
      const silent = await dial({ address: '127.0.0.1', port });
      expect((await silent.finish()).text).to.equal('');
      (await dial({ address: '127.0.0.1', port })).write('This is no TLS.\r\n');
      expect((await outcome(1)).ending).not.to.equal('clean');
    });
  });
}

describe('adopt', () => {
  it('honours the limits that need the bytes', async () => {
    const { dial, outcome } = await adopted(net.createServer(), { timeouts: { idle: 20 }, farewell: 'bye' });
    expect(await (await dial()).finish()).to.deep.equal({ ending: 'fin', text: 'bye' });
    expect(await outcome()).to.include({ cause: 'idle-timeout' });
  });

  it('tells an inspector of its connections', async () => {
    const actors = [];
    const inspect = ({ type, actorRef }) => type === '@xstate.actor' && actors.push(actorRef);
    await (await adopted(net.createServer(), { inspect })).dial();
    await until(() => actors.length === 2);
  });

  it('takes a server that listens already, and new options from a second call', async () => {
    const server = net.createServer((socket) => socket.end('hello')).listen(0, '127.0.0.1');
    await once(server, 'listening');
    afterTest(() => acceptorOf(server).close({ timeout: 0 }));
    expect(adopt(server)).to.equal(server);
    expect((await (await dial(server.address())).finish()).text).to.equal('hello');
    expect(acceptorOf(server).stats.accepted).to.equal(1);
    adopt(server, { admit: () => false, refusal: 'no' });
    expect((await (await dial(server.address())).finish()).text).to.equal('no');
    expect(acceptorOf(server).stats.accepted).to.equal(1);
  });

  it('rejects what it could not honour, and names the mend', async () => {
    expect(() => adopt(() => undefined)).to.throw(/http\.createServer\(app\)/);
    expect(() => acceptorOf(net.createServer())).to.throw(/given to adopt/);
    expect(() => adopt(net.createServer(), { port: 80 })).to.throw(/server's own listen/);
    expect(() => adopt(net.createServer(), { tls: { key: 'secret' } })).to.throw(/^(?!.*secret).*node:tls/);
    expect(() => adopt(net.createServer(), { maxConnections: 0 })).to.throw(/maxConnections/);
    expect(() => adopt(net.createServer(), { timeouts: { frame: 1 } })).to.throw(/node:http/);
    expect(() => adopt(http2.createServer(), { farewell: 'bye' })).to.throw(/HTTP\/2/);
    const { acceptor } = await adopted(net.createServer());
    expect(() => acceptor.update({ timeouts: { idle: 1 } })).to.throw(/give it to adopt/);
    expect(() => acceptor.suspend({ connections: true })).to.throw(/pause/);
    expect((await rejection(acceptor.open())).message).to.match(/own listen/);
  });
});
