import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import { OptionError } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { afterTest } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { startExample } from '../support/example.ts';
import { start } from '../support/server.ts';
import { rejection, until } from '../support/waiting.ts';

const json = async (url) => (await fetch(url)).json();

async function open() {
  const viewer = await startInspector();
  afterTest(() => viewer.close());
  const { hostname: address, port, pathname } = new URL(viewer.url);
  const status = async (path, options) => {
    const [response] = await once(
      http.request({ host: address, port, path, agent: false, ...options }).end(),
      'response',
    );
    return response.resume().statusCode;
  };
  return { viewer, address: { address, port: Number(port) }, pathname, status };
}

describe('the local viewer', () => {
  it('listens on loopback, with a token of its own', async () => {
    const [one, other] = [await open(), await open()];
    expect(one.viewer.url).to.match(/^http:\/\/127\.0\.0\.1:\d+\/[0-9a-f]{32}\/$/);
    expect([
      await one.status(one.pathname),
      await one.status(other.pathname),
      await one.status('/view'),
    ]).to.deep.equal([200, 403, 403]);
    if (process.platform === 'linux') {
      expect(await rejection(dial({ ...one.address, address: '127.0.0.2' }))).to.include({
        code: 'ECONNREFUSED',
      });
    }
  });

  it('checks Host, Origin, the method and the path', async () => {
    const { pathname, status } = await open();
    expect(await status(pathname, { headers: { host: 'rebound.example' } })).to.equal(403);
    expect(await status(pathname, { headers: { origin: 'http://other.example' } })).to.equal(403);
    expect(await status(pathname, { method: 'POST' })).to.equal(405);
    expect(await status(`${pathname}../index.js`)).to.equal(404);
  });

  it('gives one who joins late the definitions and the live actors', async () => {
    const { viewer } = await open();
    const server = await start({
      inspect: viewer.inspect,
      name: 'door',
      handler: (connection) => connection.data$,
    });
    (await server.dial()).end();
    await server.outcome();
    await server.dial();
    const { id } = await server.connection(1);
    await until(async () => (await json(`${viewer.url}view`)).states['active.open'] === 1);
    const { entries, definitions } = await json(`${viewer.url}journal`);
    expect(
      entries.map(({ actor }) => [actor.name, JSON.parse(definitions[actor.definition]).id]),
    ).to.deep.equal([
      ['door', 'acceptor'],
      [`connection-${id}`, 'connection'],
    ]);
  });

  it('does not show the value in an OptionError, which may be a payload', async () => {
    const { viewer } = await open();
    const server = await start({ inspect: viewer.inspect, handler: () => ({ password: 'SECRET' }) });
    await (await server.dial()).finish();
    await server.outcome();
    const view = async () =>
      (await fetch(`${viewer.url}view?chosen=${(await server.connection()).id}`)).text();
    await until(async () => (await view()).includes('Invalid reply'));
    expect(await view()).not.to.include('SECRET');
    expect(server.takeFaults()[0].error.message).to.include('SECRET');
  });

  it('queues nothing for a browser that asks and does not read', async () => {
    const { address, pathname } = await open();
    const client = await dial(address, { paused: true });
    client.write(`GET ${pathname}connection.svg HTTP/1.1\r\nHost: localhost\r\n\r\n`.repeat(500));
    client.socket.resume();
    await client.ended;
    expect(client.text.split('HTTP/1.1 200').length - 1).to.be.at.most(1);
  });

  it('stops cleanly with a browser connected, and what it inspected goes on', async () => {
    const { viewer, address } = await open();
    const server = await start({ inspect: viewer.inspect, handler: () => 'alive' });
    const browser = await dial(address);
    await viewer.close();
    await browser.ended;
    expect(await rejection(dial(address))).to.include({ code: 'ECONNREFUSED' });
    expect((await (await server.dial()).finish()).text).to.equal('alive');
  });

  it('names a wrong option', async () => {
    for (const options of [{ port: -1 }, { host: '0.0.0.0' }, { statelyUrl: 'javascript:1' }]) {
      expect(await rejection(startInspector(options))).to.be.instanceOf(OptionError);
    }
  });

  it('is what the example starts, with refusals, resets, a stuck connection and a restart to look at', async () => {
    const example = await startExample('inspect/main.ts');
    const [url] = await example.run.prints(/http:\S+/);
    await until(async () => {
      const { rows } = await json(`${url}view`);
      return rows.some(({ cause }) => cause === 'refused') && rows.some(({ ending }) => ending === 'reset');
    });
    await until(async () => {
      const { shared, machines } = await json(`${url}view`);
      return shared[0].restarts > 0 && machines.some(({ waiting }) => waiting.checking > 0);
    });
    expect(example.run.stderr).to.equal('');
  });
});
