import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { caller, portOf, serveFile } from '../cli/command.ts';
import { root } from '../support/process.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';
import { openViewer } from './asking.ts';
import { withHub } from './machines.ts';

const urlOf = (path) => pathToFileURL(join(root, path)).href;

const files = {
  'room.mjs': `
    import { fromMachine, lines, setupProtocol, sharedActor } from '${urlOf('dist/src/index.js')}';
    import { createMachine, sendTo } from '${urlOf('node_modules/xstate/dist/xstate.cjs.mjs')}';
    export function init({ state }) {
      if (!state) throw new Error('No state.');
      const states = { [state]: { on: { poke: 'poked' } }, poked: {} };
      const room = sharedActor('room', createMachine({ initial: state, states }));
      const visitor = setupProtocol(lines()).createMachine({ entry: sendTo(room, { type: 'poke' }) });
      return { handler: fromMachine(visitor, { shared: [room] }) };
    }`,
};
const room = (state, more) => ({ module: './room.mjs', port: 0, args: { state }, ...more });

describe("the viewer's shared actors", function () {
  this.timeout(120_000);

  it('keep their states and timeline through a reload that fails, and one that only moves the address', async () => {
    const { run, reload, socket } = await serveFile({ app: room('first') }, ['--inspect'], { files });
    const [, url] = /^inspector (\S+)/m.exec(run.stdout);
    const view = async (query = '') => (await fetch(`${url}view?${query}`)).json();
    async function newest() {
      const { key } = (await view()).shared.at(-1);
      const { states, timeline } = (await view(`chosen=${key}`)).chosenShared;
      return { states, way: timeline.map(({ to }) => to) };
    }
    await reload({ app: room('second'), broken: room('') });
    expect(run.stderr).to.include('not reloaded');
    expect(await newest()).to.eql({ states: ['first'], way: ['first'] });

    const client = await caller(await portOf(run, 'app'));
    await until(async () => (await newest()).states[0] === 'poked');
    client.end();
    await reload({ app: room('first', { port: undefined, path: socket('moved.sock') }) });
    await run.prints(/^app closed/m);
    expect(await newest()).to.eql({ states: ['poked'], way: ['first', 'poked'] });
  });

  it('show on each acceptor that they serve, count once, and outlive the acceptor that started them', async () => {
    const { inspect, viewWhen } = await openViewer();
    const handler = withHub();
    const first = await start({ name: 'first', inspect, handler });
    const second = await start({ name: 'second', inspect, handler });
    const both = await viewWhen(
      ({ shared }) => shared.length === 2 && shared.every(({ machine }) => machine),
    );
    expect(both.shared.map(({ states }) => states)).to.eql([['calm'], ['calm']]);
    expect(both.machines.map(({ live }) => live)).to.eql([1]);

    await first.acceptor.close();
    // So many that the viewer forgets the first.
    for (let count = 0; count < 17; count++)
      await (await start({ inspect, handler: () => '' })).acceptor.close();
    (await second.dial()).write('poke\n');
    const { shared } = await viewWhen(({ shared }) => shared[0].states[0] === 'cross' && shared[0].machine);
    expect(shared.map(({ acceptor }) => acceptor)).to.eql(['second']);
  });
});
