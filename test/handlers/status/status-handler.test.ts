import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import express from 'express';
import { createAcceptor, listen, OptionError } from 'lastword';
import { statusHandler } from 'lastword/status';
import { play } from 'lastword/testing';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { until } from '../../support/waiting.ts';

async function open(options) {
  const acceptor = await listen({ port: 0, handler: (connection) => connection.data$, ...options });
  afterTest(() => acceptor.close({ timeout: 0 }));
  return acceptor;
}

async function openNode(listener) {
  const server = http.createServer(listener).listen(0, '127.0.0.1');
  afterTest(() => server.close().closeAllConnections());
  await once(server, 'listening');
  return server;
}

const getter = (server, prefix = '') =>
  async function get(path, init) {
    const response = await fetch(`http://127.0.0.1:${server.address().port}${prefix}${path}`, init);
    return [response.status, await response.text()];
  };

const mounts = {
  listen: async (handler) => getter(await open({ handler })),
  'node:http': async (handler) => getter(await openNode(handler)),
  Express: async (handler) => getter(await openNode(express().use('/status', handler)), '/status'),
};

describe('statusHandler', () => {
  for (const [name, mount] of Object.entries(mounts)) {
    it(`follows its services from start to drain, on ${name}`, async () => {
      const services = new Map();
      let wanted = true;
      const get = await mount(statusHandler({ services, ready: () => wanted }));
      const notReady = (reason) => [503, `not ready\n${reason}\n`];
      expect(await get('/ready')).to.deep.equal(notReady('no service'));

      const echo = createAcceptor({ port: 0, maxConnections: 1, handler: (connection) => connection.data$ });
      afterTest(() => echo.close({ timeout: 0 }));
      services.set('echo', echo).set('other', await open());
      expect(await get('/ready')).to.deep.equal(notReady('"echo": closed'));
      await echo.open();
      await dial(echo.address());
      await until(() => echo.state === 'listening.full');
      expect(await get('/ready')).to.deep.equal([200, 'ready\n']);
      expect((await get('/metrics'))[1]).to.include(
        'lastword_connections{service="echo",state="active.open"} 1\n',
      );

      echo.suspend();
      expect(await get('/ready')).to.deep.equal(notReady('"echo": suspended'));
      expect(await get('/ready?service=other')).to.deep.equal([200, 'ready\n']);
      expect(await get('/ready?service=none')).to.deep.equal(notReady('no service'));
      echo.resume();
      wanted = false;
      expect(await get('/ready')).to.deep.equal(notReady('held back by the program'));
      expect((await get('/metrics'))[1]).to.include('lastword_ready{service="other"} 0\n');
      wanted = true;
      void echo.close();
      expect(await get('/ready')).to.deep.equal(notReady('"echo": draining'));
      expect(await get('/ready', { method: 'HEAD' })).to.deep.equal([503, '']);
      expect(await get('/live')).to.deep.equal([200, 'live\n']);
      expect((await get('/live', { method: 'POST', body: 'x' }))[0]).to.equal(405);
      expect((await get('/else'))[0]).to.equal(404);
    });
  }

  it('leaves other paths to the Express app', async () => {
    const app = express().use(statusHandler({ services: {} }));
    app.get('/own', (_, response) => response.end('own'));
    expect(await getter(await openNode(app))('/own')).to.deep.equal([200, 'own']);
  });

  it("keeps a user's names text in labels", async () => {
    const { stats } = await open();
    const source = { state: 'closed', stats: { ...stats, protocolStates: { 'a"} 9\n': 2 } } };
    const get = await mounts.listen(statusHandler({ services: () => ({ 'x\\\r\ud800': source }) }));
    expect((await get('/metrics'))[1]).to.include(
      String.raw`lastword_protocol_connections{service="x\\\\u000d\\ud800",state="a\"} 9\n"} 2`,
    );
  });

  it('lets no counter fall, and reads the stats only so often under a flood of scrapes', async () => {
    const { stats } = await open();
    let reads = 0;
    const source = {
      state: 'closed',
      get stats() {
        return { ...stats, bytesDiscarded: reads++ === 0 ? 7 : 3 };
      },
    };
    const handler = statusHandler({ services: { source } });
    let last;
    const response = { writeHead: () => response, end: (body) => (last = body) };
    const since = performance.now();
    for (let count = 0; count < 2000; count++) handler({ method: 'GET', url: '/metrics' }, response);
    expect(reads).to.be.within(20, 20 * Math.ceil((performance.now() - since) / 1000));
    expect(last).to.include('lastword_discarded_bytes_total{service="source"} 7\n');
  });

  it('answers what is no request, or too long, and reports nothing of clients that leave', async () => {
    const faults = [];
    const status = await open({
      handler: statusHandler({ services: {} }),
      onError: (error) => faults.push(error),
    });
    const send = async (...pieces) => {
      const client = await dial(status.address());
      for (const piece of pieces) await client.write(piece);
      return (await client.finish()).text.split('\r\n')[0];
    };
    expect(await send(...'OPTIONS /live HTTP/1.0\r\n\r\n')).to.equal('HTTP/1.1 200 OK');
    expect(await send('\x16\x03\x01\n\n')).to.equal('HTTP/1.1 400 Bad Request');
    expect(await send(`GET /live HTTP/1.1\r\n${'a: b\r\n'.repeat(100_000)}`)).to.include('431');
    for (const leave of ['end', 'reset']) {
      const client = await dial(status.address());
      await client.write('GET /li');
      client[leave]();
    }
    await until(() => status.stats.accepted === 5 && status.stats.open === 0);
    expect(faults).to.deep.equal([]);
  });

  it('resets a client that takes more than 5 seconds', async () => {
    const steps = [...'GET /live HTTP/1.1\r\n\r\n'].flatMap((write) => [{ write }, { wait: 200 }]);
    const handler = statusHandler({ services: {} });
    expect((await play(handler, { steps: [...steps, 'close'] })).text).to.include('200 OK');
    const slower = await play(handler, { steps: [{ wait: 1000 }, ...steps] });
    expect(slower).to.include({ text: '', ended: 'reset' });
  });

  it('names a wrong option, and answers 500 for a wrong answer', async () => {
    for (const [option, options] of Object.entries({
      services: {},
      'services.a': { services: { a: {} } },
      ready: { services: {}, ready: true },
    }))
      expect(() => statusHandler(options)).to.throw(OptionError, option);
    const faults = [];
    const handler = statusHandler({ services: {}, ready: async () => false });
    const get = getter(await open({ handler, onError: (error) => faults.push(error.option) }));
    expect([(await get('/ready'))[0], faults]).to.deep.equal([500, ['answer of ready']]);
  });
});
