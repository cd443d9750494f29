import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { toSocket } from 'lastword/node';
import { afterTest, scratchFolder } from '../support/cleanup.ts';
import { launchNode, root } from '../support/process.ts';
import { start, transports } from '../support/server.ts';
import { until } from '../support/waiting.ts';

const entry = (path) => JSON.stringify(pathToFileURL(join(root, 'dist/src', path, 'index.js')).href);
const hex = (port) => port.toString(16).toUpperCase().padStart(4, '0');

/** The seconds until the kernel's next probe, or 0 if none is due. */
function keepAliveOf({ localPort, remotePort }) {
  const row = new RegExp(`:${hex(localPort)} \\w+:${hex(remotePort)} 01 \\S+ 02:(\\w+)`);
  return parseInt(row.exec(readFileSync('/proc/net/tcp', 'latin1'))?.[1] ?? '0', 16) / 100;
}

/** No call reads the option back, so this notes what libuv is told from now on. */
function callsOf(name, { socket: { _handle } }) {
  const prototype = Object.getPrototypeOf(_handle._parent ?? _handle);
  const native = prototype[name];
  const calls = [];
  prototype[name] = function (...args) {
    calls.push(args);
    return native.apply(this, args);
  };
  afterTest(() => (prototype[name] = native));
  return calls;
}

describe("toSocket's options", () => {
  for (const transport of transports.filter(({ hasReset }) => hasReset)) {
    async function pair() {
      let socket;
      const server = await start(
        { handler: (connection) => void (socket = toSocket(connection)) },
        transport,
      );
      const client = await server.dial();
      await until(() => socket);
      return { socket, client };
    }

    it(`turn the connection's noDelay off and on, over ${transport.name}`, async () => {
      const { socket, client } = await pair();
      const calls = callsOf('setNoDelay', client);
      socket.setNoDelay(false).setNoDelay();
      expect(calls.flat()).to.deep.equal([false, true]);
    });

    it(`pass on the probes' interval and count as Node does, over ${transport.name}`, async () => {
      const { socket, client } = await pair();
      const calls = callsOf('setKeepAlive', client);
      client.socket.setKeepAlive(true, 900_000, 7500, 3);
      socket.setKeepAlive(true, 900_000, 7500, 3);
      socket.setKeepAlive({ enable: true, initialDelay: 800_000, interval: 7500, count: 3 });
      const [nodes, ...ours] = calls.map((args) => args.slice(0, calls[0].length));
      expect(ours).to.deep.equal([nodes, nodes.with(1, 800)]);
    });

    it(`turn the connection's keep-alive off and on, over ${transport.name}`, async function () {
      if (!existsSync('/proc/net/tcp')) this.skip();
      const { socket } = await pair();
      await until(() => keepAliveOf(socket) > 0);
      expect(keepAliveOf(socket.setKeepAlive(false))).to.equal(0);
      expect(keepAliveOf(socket.setKeepAlive(true, 900_000))).to.be.within(800, 900);
    });
  }

  for (const network of ['undefined', 'direct()']) {
    it(`keep the process alive after ref and not after unref, with the network ${network}`, async () => {
      const server = await start({ handler: (connection) => void connection.write('hello') });
      const file = join(scratchFolder(), 'app.mjs');
      writeFileSync(
        file,
        `import { connect } from ${entry('.')};
        import { direct } from ${entry('transport/direct')};
        import { toSocket } from ${entry('node')};
        const socket = toSocket(await connect({ port: ${server.acceptor.address().port}, network: ${network} }));
        socket.unref().ref().on('data', (chunk) => {
          console.log(String(chunk));
          if (chunk.includes('bye')) socket.unref();
        });`,
      );
      const app = launchNode(file, []);
      await app.prints(/hello/);
      (await server.connection()).write('bye');
      await app.prints(/bye/);
      expect(await app.exited).to.equal(0);
    });
  }
});
