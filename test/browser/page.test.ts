import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { importTool } from '../../scripts/tools/tools.ts';
import { crowd } from '../inspect/crowd.ts';
import { afterTest } from '../support/cleanup.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';

const { chromium } = await importTool('playwright', 'playwright-core');

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

/** Stands in for Stately's page: it greets as that does, and keeps what it is sent. */
const STAND_IN = `<script>
  window.got = [];
  addEventListener('message', ({ data }) => got.push(data));
  parent.postMessage({ type: '@statelyai.connected' }, '*');
</script>`;

const handler = respond(lines(), (line, connection) => {
  if (line === 'quit') return connection.close('bye\n');
  throw new Error(line);
});

describe("the inspector's page", () => {
  let browser;
  before(async () => {
    const executablePath =
      process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
    browser = await chromium.launch({ executablePath, args: QUIET });
  });
  after(() => browser?.close());

  async function watch(options) {
    const standIn = http.createServer((_, response) =>
      response.setHeader('content-type', 'text/html').end(STAND_IN),
    );
    await once(standIn.listen(0, '127.0.0.1'), 'listening');
    afterTest(() => standIn.close().closeAllConnections());
    const statelyUrl = `http://127.0.0.1:${standIn.address().port}/inspect`;
    const viewer = await startInspector({ statelyUrl });
    afterTest(() => viewer.close());
    const server = await start({ name: 'door', inspect: viewer.inspect, handler, ...options });

    const page = await browser.newPage({ viewport: { width: 1500, height: 900 } });
    const problems = [];
    const outside = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => request.url().startsWith(viewer.url) || outside.push(request.url()));
    afterTest(async () => {
      await page.close();
      expect(problems).to.deep.equal([]);
    });
    await page.goto(viewer.url);
    const texts = (selector) => page.locator(selector).allTextContents();
    const shows = (selector, ...wanted) =>
      until(async () => String(await texts(selector)) === String(wanted), 45_000);
    const choose = ({ id }) => page.locator(`tr[data-id="${id}"]`).click();
    return { server, page, outside, statelyUrl, texts, shows, choose };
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
