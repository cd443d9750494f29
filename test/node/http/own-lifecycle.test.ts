import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { createAcceptor } from 'lastword';
import { hostHttp } from 'lastword/http';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { deferred, rejection } from '../../support/waiting.ts';
import { GET, host, UPGRADE } from './hosting.ts';

function acceptorFor(server, port = 0) {
  const acceptor = createAcceptor({ port, handler: hostHttp(server) });
  afterTest(() => acceptor.close({ timeout: 0 }));
  return acceptor;
}

describe('a hosted server', () => {
  it('drains its acceptor on its own close, and then emits close', async () => {
    const asked = deferred();
    const server = http.createServer((_, response) => asked.resolve(response));
    const acceptor = acceptorFor(server);
    await acceptor.open();
    const client = await dial(acceptor.address());
    client.write(GET);
    const response = await asked.promise;
    const closed = new Promise((resolve) => server.close((error) => resolve([error, acceptor.state])));
    expect(acceptor.state).to.equal('draining');
    response.end('late');
    expect((await client.finish()).text).to.match(/Connection: close.*late$/s);
    expect(await closed).to.deep.equal([undefined, 'closed']);
  });

  it('emits neither listening nor close when the port is taken', async () => {
    const events = [];
    const [first, second] = [http.createServer(), http.createServer()];
    for (const name of ['listening', 'close']) {
      first.on(name, () => events.push(`first ${name}`));
      second.on(name, () => events.push(`second ${name}`));
    }
    const holder = acceptorFor(first);
    await holder.open();
    expect(await rejection(acceptorFor(second, holder.address().port).open())).to.include({
      code: 'EADDRINUSE',
    });
    await new Promise(setImmediate);
    expect(events).to.deep.equal(['first listening']);
  });

  it('has a net.Socket, which counts corked bytes, takes properties and checks a timeout', async () => {
    const seen = [];
    const app = (_, response) => {
      response.write('body');
      seen.push({ socket: response.socket, written: response.socket.bytesWritten });
    };
    const plain = http.createServer(app).listen(0, '127.0.0.1');
    afterTest(() => void plain.close());
    await once(plain, 'listening');
    for (const client of [await dial(plain.address()), await (await host(app)).dial()]) {
      client.write(GET);
      await client.receives('body');
    }
    const [onNode, { socket, written }] = seen;
    expect(socket).to.be.instanceOf(net.Socket);
    expect(written).to.equal(onNode.written);
    expect(Object.assign(socket, { encrypted: true }).encrypted).to.equal(true);
    expect(() => socket.setTimeout(undefined))
      .to.throw()
      .with.property('code', 'ERR_INVALID_ARG_TYPE');
  });

  it('keeps the body for a reader that has paused when the response finishes', async () => {
    const answered = deferred();
    const server = await host((request, response) =>
      request.once(
        'data',
        (first) => response.end(() => answered.resolve([request, first])) && request.pause(),
      ),
    );
    const head = 'POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n';
    (await server.dial()).write(`${head}1\r\na\r\n1\r\nb\r\n0\r\n\r\n`);
    const [request, first] = await answered.promise;
    await new Promise(setImmediate);
    // Node 26 gives both chunks in the first.
    expect(first + (await text(request))).to.equal('ab');
  });

  it('tells an upgraded socket that nobody reads of the end', async () => {
    const server = await host(http.createServer());
    const client = await server.dial();
    client.write(UPGRADE);
    const [, socket] = await once(server.httpServer, 'upgrade');
    client.end();
    await once(socket, 'end');
    await once(socket.end(), 'close');
    expect(await server.outcome()).to.include({ ending: 'clean' });
  });
});
