import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { expect } from 'chai';
import { startInspector } from 'lastword/inspect';
import { importTool } from '../../scripts/tools/tools.ts';
import { afterTest } from '../support/cleanup.ts';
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

/** Starts a viewer whose Stately button opens a local stand-in. */
export async function startViewer() {
  const standIn = http.createServer((_, response) =>
    response.setHeader('content-type', 'text/html').end(STAND_IN),
  );
  await once(standIn.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => standIn.close().closeAllConnections());
  const statelyUrl = `http://127.0.0.1:${standIn.address().port}/inspect`;
  const viewer = await startInspector({ statelyUrl });
  afterTest(() => viewer.close());
  return { viewer, statelyUrl };
}

/** Runs Chromium for one suite. Returns the way to open a viewer's page, which must log no error. */
export function useBrowser() {
  let browser;
  before(async () => {
    const executablePath =
      process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim();
    browser = await chromium.launch({ executablePath, args: QUIET });
  });
  after(() => browser?.close());

  return async function open(url) {
    const page = await browser.newPage({ viewport: { width: 1500, height: 900 } });
    const problems = [];
    const outside = [];
    page.on('pageerror', (error) => problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && problems.push(message.text()));
    page.on('request', (request) => request.url().startsWith(url) || outside.push(request.url()));
    afterTest(async () => {
      await page.close();
      expect(problems).to.deep.equal([]);
    });
    await page.goto(url);
    const texts = (selector) => page.locator(selector).allTextContents();
    const shows = (selector, ...wanted) =>
      until(async () => String(await texts(selector)) === String(wanted), 45_000);
    const choose = ({ id }) => page.locator(`tr[data-id="${id}"]`).click();
    return { page, outside, texts, shows, choose };
  };
}
