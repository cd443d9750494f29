import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { acceptorOf, adopt } from 'lastword/node';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { kinds } from './adopting.ts';

const listening = async (server) => (
  await once(server.listen(0, '127.0.0.1'), 'listening'),
  server.address()
);
const closed = (server) => new Promise((resolve) => server.close((error) => resolve(error?.code)));
const count = (server) => promisify(server.getConnections).call(server);

/** Each runs on Node alone and on an adopted server, and both must note the same. */
const scripts = {
  async 'binds at once, on every interface, and frees its port at once'(make, note) {
    const server = make();
    note(server.address(), server.listening);
    const { port, address } = server.listen(0).address();
    note(address, server.listening);
    process.nextTick(note, 'a tick');
    await once(server, 'listening');
    server.close().listen(port);
    note(server.listening);
    await once(server, 'listening');
    const client = await dial({ address: '127.0.0.1', port });
    client.end();
    await client.ended;
    note(await closed(server), await closed(server));
  },

  async 'closes in the tick of its listen'(make, note) {
    const server = make().listen(0);
    note(await closed(server), server.address());
  },

  async 'emits only error when the port is taken, and can try again'(make, note) {
    const { port } = await listening(make());
    const server = make().listen(port, '127.0.0.1');
    const [{ code, syscall }] = await once(server, 'error');
    note(code, syscall, server.listening);
    await listening(server);
    expect(() => server.listen(0))
      .to.throw()
      .that.satisfies((error) => note(error.code));
  },

  async 'serves its connections on after close, and emits close behind the last'(make, note) {
    const server = make({}, (socket) => socket.pipe(socket));
    const [client] = await Promise.all([listening(server).then(dial), once(server, 'connection')]);
    const over = closed(server);
    client.write('still here');
    await client.receives('still here');
    note(await count(server), server.listening);
    client.end();
    note(await over, await count(server));
  },

  async 'does not wait for a lingering client to emit close'(make, note) {
    const server = make({}, (socket) => socket.destroy());
    await (
      await dial(await listening(server))
    ).ended;
    note(await count(server), await closed(server));
  },

  async "emits a socket's close behind the immediates of its turn"(make, note) {
    const server = make();
    const [[socket]] = await Promise.all([once(server, 'connection'), listening(server).then(dial)]);
    socket.destroy().on('close', () => note('socket closed'));
    await new Promise(setImmediate);
    note('first');
    await new Promise(setImmediate);
  },

  async 'drops the clients over maxConnections'(make, note) {
    const server = Object.assign(make(), { maxConnections: 1 });
    const address = await listening(server);
    await dial(address);
    const [[dropped], client] = await Promise.all([once(server, 'drop'), dial(address)]);
    note(Object.keys(dropped), dropped.localPort === address.port, await client.ended, await count(server));
  },

  async 'gives its sockets its own options'(make, note) {
    const server = make({ allowHalfOpen: true, pauseOnConnect: true, highWaterMark: 123 });
    const [[socket]] = await Promise.all([once(server, 'connection'), listening(server).then(dial)]);
    note(socket.allowHalfOpen, socket.isPaused(), socket.readableHighWaterMark, socket.server === server);
  },

  async 'listens on a path, and removes its file'(make, note) {
    const path = join(scratchFolder(), 'socket');
    const server = make({}, (socket) => socket.end(String(socket.remoteAddress))).listen(path);
    note(server.address() === path, await (await dial({ address: path, port: 0 })).finish());
    await closed(server);
    await once(server.listen(path), 'listening');
  },

  async 'closes on the signal of its listen'(make, note) {
    const stop = new AbortController();
    const server = make().listen({ port: 0, host: '127.0.0.1', signal: stop.signal });
    await once(server, 'listening');
    stop.abort();
    note(server.listening);
    await once(server, 'close');
  },

  async "passes a peer's reset on as an error"(make, note) {
    const server = make();
    const [[socket], client] = await Promise.all([once(server, 'connection'), listening(server).then(dial)]);
    client.reset();
    note((await once(socket, 'error'))[0].code);
  },

  async 'closes idle HTTP connections at once, and says nothing new on busy ones'(make, note) {
    const server = make({}, undefined, http);
    const address = await listening(server);
    const ask = async () => {
      const client = await dial(address);
      client.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
      return [client, (await once(server, 'request'))[1]];
    };
    const [idle, answered] = await ask();
    answered.end('first');
    await idle.receives('first');
    const [busy, response] = await ask();
    const over = closed(server);
    note(await idle.ended);
    response.end('second');
    await busy.receives('second');
    note(/Connection: (.*)/.exec(busy.text)[1]);
    server.closeAllConnections();
    note(await over, await busy.ended);
  },
};

async function notesOf(script, prepare) {
  const notes = [];
  const note = (...what) => notes.push(what);
  const make = (options = {}, listener = undefined, module = net) => {
    const server = prepare(module.createServer(options, listener));
    for (const event of ['listening', 'close', 'connection']) server.on(event, () => note(event));
    server.on('connection', (socket) => afterTest(() => socket.destroy()));
    afterTest(() => void server.close());
    return server;
  };
  await script(make, note);
  return notes;
}

for (const [kind, options] of Object.entries(kinds)) {
  describe(`an adopted server with ${kind} sockets, as on Node,`, () => {
    for (const [name, script] of Object.entries(scripts)) {
      if (kind === 'driven' && name.includes('immediates')) continue;
      it(name, async () => {
        const expected = await notesOf(script, (server) => server);
        const noted = await notesOf(script, (server) => {
          afterTest(() => acceptorOf(server).close({ timeout: 0 }));
          return adopt(server, options);
        });
        expect(noted).to.deep.equal(expected);
      });
    }
  });
}
