// Loads the scenarios on real sockets a second time, to run with direct() as the default network.
import { readdirSync, readFileSync } from 'node:fs';
import { expect } from 'chai';
import { direct } from 'lastword/direct';
import { nodeNetwork } from '#src/transport/node-network.js';
import { launch } from '../../support/process.ts';

const FOLDERS = /^(core|framing|handlers|node|transport|workers\/threads)\//;
/** These choose their network themselves, or take their sockets from a server of Node's. */
const OWN_NETWORK = /^(transport\/direct|node\/(adopt|register|other-processes))/;
const USES_SOCKETS = /\/(support\/server|support\/client|hosting)\.ts'/;
/** These name their network, and have run on both. */
const SKIPPED = /with the network /;

const tests = new URL('../../', import.meta.url);
const files = readdirSync(tests, { recursive: true })
  .filter((file) => file.endsWith('.test.ts') && FOLDERS.test(file) && !OWN_NETWORK.test(file))
  .filter((file) => USES_SOCKETS.test(readFileSync(new URL(file, tests), 'utf8')))
  .sort();

const onDirect = describe('on direct():', () => {
  const original = { ...nodeNetwork };
  const { NODE_OPTIONS = '' } = process.env;

  before(() => {
    Object.assign(nodeNetwork, direct());
    process.env.NODE_OPTIONS = `${NODE_OPTIONS} --import=${new URL('fixtures/as-default.js', import.meta.url)}`;
  });

  after(() => {
    for (const key of Object.keys(nodeNetwork)) Reflect.deleteProperty(nodeNetwork, key);
    Object.assign(nodeNetwork, original);
    process.env.NODE_OPTIONS = NODE_OPTIONS;
  });

  beforeEach(function () {
    if (SKIPPED.test(this.currentTest.title)) this.skip();
  });

  it('the scenarios are found, and the programs that they start make no net.Socket either', async () => {
    expect(files).to.include.members(['core/connection/half-close.test.ts', 'node/http/serving.test.ts']);
    const program = `
      import { Socket } from 'node:net';
      import { connect, listen } from 'lastword';
      const acceptor = await listen({ port: 0, handler: (connection) => connection.data$ });
      const { local } = await connect({ port: acceptor.address().port });
      const sockets = process._getActiveHandles().filter((handle) => handle instanceof Socket);
      process.exit(sockets.filter(({ localPort }) => localPort === local.port).length);`;
    const run = launch(process.execPath, ['--input-type=module', '-e', program]);
    expect(await run.exited, run.stderr).to.equal(0);
  });
});

// Mocha puts what a file describes at the root. The query makes Node evaluate the file anew.
const { suites } = onDirect.parent;
const known = suites.length;
for (const file of files) await import(new URL(`${file}?direct`, tests).href);
for (const suite of suites.splice(known)) onDirect.addSuite(suite);
