import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { fromMachine, stayConnected } from 'lastword';
import { startClerks } from '../inspect/clerks.ts';
import { installCopy } from '../inspect/installed-copy.ts';
import { chain, desk, withHub } from '../inspect/machines.ts';
import { afterTest } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launchNode } from '../support/process.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';
import { startViewer, useBrowser } from './browser.ts';

const drawn = (state) => `#machine-chart svg [data-state="${state}"]`;
const ENVELOPE = '\u2709\ufe0e';

describe("the inspector's page, with a user's machines", () => {
  const open = useBrowser();

  async function watch(handler) {
    const { viewer } = await startViewer();
    const server = await start({ name: 'door', inspect: viewer.inspect, handler });
    const say = async (text) => {
      const client = await server.dial();
      client.write(text);
      return client;
    };
    return { viewer, server, say, ...(await open(viewer.url)) };
  }

  it('draws the machine with its counts and waiting messages, and lists a state that is clicked', async () => {
    const { server, page, outside, say, shows, texts, choose } = await watch(fromMachine(desk));
    for (const text of ['hello\nshout\n', 'hello\nwork\nmore\n', 'hello\nwork\n', 'hello\n']) await say(text);
    await shows(`${drawn('session')} > .badge`, '2');
    await shows(`${drawn('session.voice.loud')} > .badge`, '1');
    await shows(`${drawn('working')} > .waits`, `${ENVELOPE} 1`);
    expect(await texts('#machine-chart .history > text')).to.deep.equal(['H*']);
    expect(await page.locator('#machine-chart .region').count()).to.equal(2);

    await choose(await server.connection(0));
    await shows('#machine-chart .lit > text', 'loud', 'shut');
    expect(await page.locator('#machine-chart .arrow:has(.taken)').count()).to.equal(2);

    await page.locator(`${drawn('working')} > rect`).click({ position: { x: 8, y: 8 } });
    await shows('#rows .pill:is(.own, .waits)', 'working', `${ENVELOPE} 1`, 'working');
    await page.getByRole('button', { name: 'For', exact: true }).click();
    await shows('#rows .pill:is(.own, .waits)', `${ENVELOPE} 1`, 'working', 'working');
    await page.click('#protocol-filter');
    await page.fill('#search', 'loud');
    await shows('#rows .own', 'loud', 'shut');
    expect(outside).to.deep.equal([]);
  });

  it("gives each machine a tab, beside the runtime's own", async () => {
    const { viewer, page, say, shows } = await watch(fromMachine(desk));
    const other = await start({
      inspect: viewer.inspect,
      handler: fromMachine(chain('wheel', ['up', 'down'])),
    });
    await Promise.all([say(''), other.dial()]);
    await shows('#tabs bdi', 'desk', 'wheel');
    await page.click('#tabs button:has-text("wheel")');
    await shows(`${drawn('up')} > .badge`, '1');
    await page.click('#tabs button:last-child');
    await page.waitForSelector('#connection-chart .occupied');
  });

  it('draws the machines of a client that stays connected', async () => {
    const { viewer } = await startViewer();
    const { port } = (await start({ handler: (connection) => connection.data$ })).acceptor.address();
    const client = await stayConnected({ port, handler: fromMachine(desk), inspect: viewer.inspect });
    afterTest(() => client.close({ timeout: 0 }));
    const { page, shows } = await open(viewer.url);
    await shows(`${drawn('greeting')} > .badge`, '1');
    await page.click('#tabs button:last-child');
    await page.waitForSelector('#acceptor-chart .lit[data-state^="connected."]');
  });

  it("keeps a machine's names as text", async () => {
    const names = ['"><b id=planted>', '</text><image href=x />', 'constructor', ']]>&amp;\\', '状態'];
    const { server, page, say, shows, choose } = await watch(fromMachine(chain('<b id=planted>', names)));
    await say('');
    await say('one\ntwo\n');
    await shows('#machine-chart svg .badge', '1', '1');
    await shows('#machine-chart svg .state > text:not(.note)', ...names);
    await shows('#rows .own', names[2], names[0]);
    await choose(await server.connection(1));
    await shows('#detail .timeline .own.pill', ...names.slice(0, 3));
    await shows('#tabs bdi', '<b id=planted>');
    expect(await page.locator('#planted, image').count()).to.equal(0);
  });

  it('lists a machine that is too large to draw, and says so', async () => {
    const names = Array.from({ length: 151 }, (_, index) => `step${index}`);
    const { say, shows } = await watch(fromMachine(chain('long', names)));
    await say('next\n');
    await shows('.outline [data-state="step1"] .badge', '1');
    await shows('#machine-remark', 'A machine is drawn if it has at most 150 states and 400 arrows.');
  });

  it('shows a nested list with counts where the layout engine is not installed', async () => {
    const file = join(installCopy(), 'app.mjs');
    writeFileSync(
      file,
      `import { fromMachine, lines, listen, setupProtocol } from 'lastword';
      import { startInspector } from 'lastword/inspect';
      const { inspect, url } = await startInspector();
      const states = { outer: { initial: 'deaf', states: { deaf: {}, keen: { on: { message: 'deaf' } } } } };
      const handler = fromMachine(setupProtocol(lines()).createMachine({ initial: 'outer', states }));
      console.log((await listen({ port: 0, handler, inspect })).address().port, url);`,
    );
    const [, port, url] = await launchNode(file).prints(/(\d+)\S* (http:\S+)/);
    const { page, shows, texts } = await open(url);
    (await dial({ address: '127.0.0.1', port: Number(port) })).write('hello\n');
    await shows('.outline ul [data-state="outer.deaf"] > .waits', `${ENVELOPE} 1`);
    await shows('.outline .badge', '1', '1');
    expect(String(await texts('#machine-remark'))).to.include('npm install @viz-js/viz');
    await page.click('.outline [data-state="outer.keen"]');
    await shows('#empty:visible', 'No connection matches.');
  });

  it('shows a shared actor, its restarts and its machine', async () => {
    const { server, page, say, shows } = await watch(withHub());
    await say('boom\npoke\n');
    await shows('#shared-rows td', 'hub of door', 'running', 'cross', '1', 'Error: <b id=planted>');
    await page.click('#shared-rows button');
    await shows('#detail .timeline .pill', 'calm', 'error', 'calm', 'cross');
    await page.waitForSelector(`${drawn('cross')}.lit`);
    expect([await page.locator('#planted').count(), server.takeFaults().length]).to.deep.equal([0, 1]);
  });

  it("shows all of a cluster's workers, also to Stately's inspector, and names one that is blocked", async () => {
    const { viewer, statelyUrl } = await startViewer();
    const { clients, block } = await startClerks(viewer.inspect);
    const { page, shows, texts } = await open(viewer.url);
    const names = clients.map(({ text }) => `worker ${text.trim()}`);
    await shows('#rows .worker:visible', ...names.toReversed());
    await shows(`${drawn('greeted')} > .badge`, String(clients.length));

    const free = block();
    await until(async () => String(await texts('#notices p')).includes(`No answer from ${names[0]}`));
    await page.selectOption('#worker', names.at(-1));
    await shows('#rows .worker', names.at(-1));
    free();
    await shows('#notices p');

    await page.click('#stately-toggle');
    await until(() => page.frame({ url: statelyUrl }));
    const got = () => page.frame({ url: statelyUrl }).evaluate('window.got ?? []');
    await until(async () => (await got()).filter(({ name }) => name === 'clerk').length === clients.length);
  });
});
