import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { crowd } from '../inspect/crowd.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';
import { startViewer, useBrowser } from './browser.ts';

const handler = respond(lines(), (line, connection) => {
  if (line === 'quit') return connection.close('bye\n');
  throw new Error(line);
});

describe("the inspector's page", () => {
  const open = useBrowser();

  async function watch(options) {
    const { viewer, statelyUrl } = await startViewer();
    const server = await start({ name: 'door', inspect: viewer.inspect, handler, ...options });
    return { server, statelyUrl, ...(await open(viewer.url)) };
  }

  const badge = (state) => `#connection-chart [data-state="${state}"] > .badge`;

  it('counts connections in each state, and lights the state of the acceptor', async () => {
    const { server, page, shows } = await watch({ maxConnections: 2 });
    const clients = [await server.dial(), await server.dial(), await server.dial()];
    await shows(badge('active.open'), '2');
    await page.waitForSelector('#acceptor-chart .lit[data-state="listening.full"]');
    clients[0].end();
    await shows(badge('active.open'), '1');
  });

  it('lists connections, filters those that did not end cleanly, and shows each FIN and reset', async () => {
    const { server, page, texts, shows, choose } = await watch();
    const [polite, rude] = [await server.dial(), await server.dial(), await server.dial()];
    polite.write('quit\n');
    await polite.finish();
    const ports = [polite, rude].map(({ socket }) => socket.localPort);
    rude.reset();
    await shows('#rows td:last-child', '', 'reset', 'clean close');

    await choose(await server.connection(0));
    await shows('#detail .wire > *', 'FIN queued', 'FIN →', '← FIN');
    expect(String(await texts('#detail .timeline'))).to.include('lingering');
    await choose(await server.connection(2));
    await page.waitForSelector('#connection-chart .lit[data-state="active.open"]');

    await page.getByText('Not clean').click();
    await shows('#rows td:nth-child(2)', `127.0.0.1:${ports[1]}`);
    await choose(await server.connection(1));
    await shows('#detail .wire > *', '← RST');
  });

  it("keeps a peer's text as text", async () => {
    const { server, page, shows, choose } = await watch();
    const markup = '<img src=x onerror=alert(1)><b id=planted>';
    const client = await server.dial();
    client.write(`${markup}\n`);
    await client.finish();
    await choose(await server.connection());
    await shows('#detail .error', `Error: ${markup}`);
    expect(await page.locator('#planted, #detail img').count()).to.equal(0);
    expect(server.takeFaults()).to.have.length(1);
  });

  it('shows 10,000 connections a page at a time, in light and dark', async () => {
    const { network, arrive } = crowd();
    const { page, shows } = await watch({ network, onError: () => undefined });
    for (let count = 0; count < 10_000; count++) arrive();
    await shows('#range', '1–100 of 10,000');
    await shows(badge('active.open'), '10,000');
    await page.click('#next');
    await shows('#range', '101–200 of 10,000');
    expect(await page.locator('#rows tr').count()).to.equal(100);

    const brightness = async (colorScheme) => {
      await page.emulateMedia({ colorScheme });
      const style = await page.evaluate('({ ...getComputedStyle(document.body) })');
      return [style.color, style.backgroundColor].map((colour) => Number(/\d+/.exec(colour)[0]) > 128);
    };
    expect([await brightness('light'), await brightness('dark')]).to.deep.equal([
      [false, true],
      [true, false],
    ]);
  });

  it("loads nothing from outside until the click, and then speaks Stately's iframe protocol", async () => {
    const { server, page, outside, statelyUrl, shows } = await watch();
    const client = await server.dial();
    await shows(badge('active.open'), '1');
    expect(outside).to.deep.equal([]);

    await page.click('#stately-toggle');
    await until(() => page.frame({ url: statelyUrl }));
    const got = () => page.frame({ url: statelyUrl }).evaluate('window.got ?? []');
    await until(async () => (await got()).length >= 4);
    client.reset();
    await until(async () => (await got()).some(({ snapshot }) => snapshot?.value === 'closed'));
    const events = await got();
    const [door, connection] = events.filter(({ type }) => type === '@xstate.actor');
    expect([door.name, connection.parentId]).to.deep.equal(['door', door.sessionId]);
    expect(JSON.parse(connection.definition).states).to.have.keys(
      'accepting',
      'active',
      'draining',
      'closed',
    );
    expect(events.filter(({ type }) => type === '@xstate.event').map(({ event }) => event.type)).to.include(
      'peer.reset',
    );
    expect(events.every(({ _version }) => typeof _version === 'string')).to.equal(true);
    expect(outside[0]).to.equal(statelyUrl);
  });
});
