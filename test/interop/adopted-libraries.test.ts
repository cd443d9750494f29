import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { promisify } from 'node:util';
import { expect } from 'chai';
import express from 'express';
import fastify from 'fastify';
import { listen } from 'lastword';
import { acceptorOf, adopt, toSocket } from 'lastword/node';
import { WebSocket, WebSocketServer } from 'ws';
import { importTool } from '../../scripts/tools/tools.ts';
import { behindProxy, kinds, PROXY } from '../node/adopt/adopting.ts';
import { certificate, identity } from '../support/certificates.ts';
import { afterTest } from '../support/cleanup.ts';
import { launch } from '../support/process.ts';
import { until } from '../support/waiting.ts';

const CLIENT = '192.0.2.1';
const HOST = '127.0.0.1';
const library = (name) => importTool('servers', name);
const bound = async (server) => (await once(server.listen(0, HOST), 'listening'), server.address().port);
const closing = (it) => promisify(it.close).bind(it);

async function output(command, args) {
  const run = launch(command, args.map(String));
  run.child.stdin.end();
  expect(await run.exited, run.stdout + run.stderr).to.equal(0);
  return run.stdout;
}
const curl = (...args) => output('curl', ['-sS', '--noproxy', '*', '-m', 20, ...args]);

/** A proxy that says each client is `CLIENT`. Returns its port. */
async function proxyTo(port) {
  const proxy = net.createServer({ allowHalfOpen: true }, (front) => {
    const back = net.connect({ port, host: HOST, allowHalfOpen: true });
    back.write(PROXY);
    front.pipe(back).pipe(front);
    for (const socket of [front, back]) {
      socket.on('error', () => (front.destroy(), back.destroy()));
      afterTest(() => socket.destroy());
    }
  });
  afterTest(() => void proxy.close());
  return bound(proxy);
}

const identical = (bytes) => bytes;
const WHO = {
  path: '/test.Test/Who',
  requestStream: false,
  responseStream: false,
  requestSerialize: identical,
  requestDeserialize: identical,
  responseSerialize: identical,
  responseDeserialize: identical,
};

async function smtpServer() {
  const { SMTPServer } = await library('smtp-server');
  return new SMTPServer({
    ...identity(),
    authOptional: true,
    disableReverseLookup: true,
    onData: (mail, { secure, remoteAddress }, done) =>
      text(mail).then((body) => done(null, `<${secure && body.includes('Hello') && remoteAddress}>`)),
  });
}

async function sendMail(port) {
  const flags = `--server ${HOST}:${port} --helo client --from a@example.com --to b@example.com --body Hello --tls`;
  const trust = ['--tls-verify', '--tls-ca-path', certificate().certFile];
  return /250 <(.*)>/.exec(await output('swaks', [...flags.split(' '), ...trust]))[1];
}

async function grpcServer(take, secure) {
  const grpc = await library('@grpc/grpc-js');
  const server = new grpc.Server();
  server.addService({ who: WHO }, { who: (call, done) => done(null, Buffer.from(call.getPeer())) });
  const { key, cert } = identity();
  const credentials = secure
    ? grpc.ServerCredentials.createSsl(null, [
        { private_key: Buffer.from(key), cert_chain: Buffer.from(cert) },
      ])
    : grpc.ServerCredentials.createInsecure();
  const port = await promisify(server.bindAsync).call(server, `${HOST}:0`, credentials);
  // It makes its server itself and does not show it, so only the preload could adopt it from outside.
  take([...server.http2Servers.keys()][0]);
  return {
    port,
    close: () => promisify(server.tryShutdown).call(server),
    async ask(at) {
      const trust = secure
        ? grpc.credentials.createSsl(Buffer.from(cert))
        : grpc.credentials.createInsecure();
      const Client = grpc.makeGenericClientConstructor({ who: WHO });
      const settings = { 'grpc.enable_http_proxy': 0, 'grpc.ssl_target_name_override': 'localhost' };
      const client = new Client(`${HOST}:${at}`, trust, settings);
      afterTest(() => client.close());
      return String(await promisify(client.who).call(client, Buffer.from('who'))).replace(/:\d+$/, '');
    },
  };
}

async function http2Server(take, server, scheme, flags) {
  take(server).on('request', ({ socket, httpVersion }, response) =>
    response.end(httpVersion === '2.0' ? socket.remoteAddress : httpVersion),
  );
  return {
    port: await bound(server),
    close: closing(server),
    ask: (port) => curl(...flags, `${scheme}://${HOST}:${port}/`),
  };
}

/** Each starts a server as its library does, and gives `ask`: a real client, which learns the address it was seen at. */
const libraries = {
  async Express(take) {
    const server = take(
      express()
        .get('/', (request, response) => response.send(request.ip))
        .listen(0, HOST),
    );
    await once(server, 'listening');
    return { port: server.address().port, close: closing(server), ask: (port) => curl(`${HOST}:${port}`) };
  },

  async Fastify(take) {
    const app = fastify().get('/', (request) => request.ip);
    take(app.server);
    await app.listen({ port: 0, host: HOST });
    return {
      port: app.server.address().port,
      close: () => app.close(),
      ask: (port) => curl(`${HOST}:${port}`),
    };
  },

  async 'socket.io'(take) {
    const [{ Server }, { io }] = [await library('socket.io'), await library('socket.io-client')];
    const web = take(http.createServer());
    const server = new Server(web);
    server.on('connection', (peer) => peer.on('who', (answer) => answer(peer.handshake.address)));
    return {
      port: await bound(web),
      close: () => server.close(),
      async ask(port) {
        const client = io(`http://${HOST}:${port}`, { reconnection: false });
        afterTest(() => client.close());
        await until(() => client.io.engine?.transport.name === 'websocket');
        return client.emitWithAck('who');
      },
    };
  },

  async ws(take) {
    const web = take(http.createServer());
    const server = new WebSocketServer({ server: web });
    server.on('connection', (peer, { socket }) => peer.on('message', () => peer.send(socket.remoteAddress)));
    return {
      port: await bound(web),
      async close() {
        for (const peer of server.clients) peer.close(1001);
        await Promise.all([closing(server)(), closing(web)()]);
      },
      async ask(port) {
        const client = new WebSocket(`ws://${HOST}:${port}`);
        await once(client, 'open');
        client.send('who');
        return String((await once(client, 'message'))[0]);
      },
    };
  },

  'node:http2 in the clear': (take) =>
    http2Server(take, http2.createServer(), 'http', ['--http2-prior-knowledge']),
  'node:http2 under TLS': (take) =>
    http2Server(take, http2.createSecureServer(identity()), 'https', ['--cacert', certificate().certFile]),
  '@grpc/grpc-js in the clear': (take) => grpcServer(take, false),
  '@grpc/grpc-js under TLS': (take) => grpcServer(take, true),

  async 'smtp-server with STARTTLS'(take) {
    const smtp = await smtpServer();
    await once(take(smtp.server) && smtp.listen(0, HOST), 'listening');
    return { port: smtp.server.address().port, close: closing(smtp), ask: sendMail };
  },

  async aedes(take) {
    const broker = await (await library('aedes')).Aedes.createBroker();
    broker.on('subscribe', (_, { conn }) =>
      broker.publish({ topic: 'who', payload: conn.remoteAddress }, identical),
    );
    const server = take(net.createServer(broker.handle));
    return {
      port: await bound(server),
      close: () => Promise.all([closing(broker)(), closing(server)()]),
      ask: async (port) =>
        (await output('mosquitto_sub', ['-h', HOST, '-p', port, '-t', 'who', '-C', 1, '-W', 20])).trim(),
    };
  },
};

for (const [kind, options] of Object.entries(kinds)) {
  describe(`adopted with ${kind} sockets`, () => {
    for (const [name, start] of Object.entries(libraries)) {
      it(`${name} serves, sees the client behind a proxy, and shuts down by its own close`, async () => {
        let server;
        const { port, ask, close } = await start(
          (it) => (server = adopt(it, { ...options, ...behindProxy })),
        );
        const acceptor = acceptorOf(server);
        afterTest(() => acceptor.close({ timeout: 0 }));
        expect(await ask(await proxyTo(port))).to.equal(CLIENT);
        await close();
        expect(server.listening).to.equal(false);
        await until(() => acceptor.state === 'closed');
        expect(acceptor.stats.accepted).to.be.above(0);
      });
    }
  });
}

describe('a library that is given a socket by toSocket', () => {
  it('smtp-server starts its own TLS, and sees the client behind a proxy', async () => {
    const smtp = await smtpServer();
    const handler = (connection) => void smtp.server.emit('connection', toSocket(connection));
    const acceptor = await listen({ port: 0, handler, ...behindProxy });
    afterTest(() => acceptor.close({ timeout: 0 }));
    expect(await sendMail(await proxyTo(acceptor.address().port))).to.equal(CLIENT);
    expect(await acceptor.close()).to.include({ cut: 0 });
  });
});
