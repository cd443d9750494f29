import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { root } from '../support/process.ts';
import { caller, portOf, serveFile } from './command.ts';

const urlOf = (path) => pathToFileURL(join(root, path)).href;

const files = {
  'shared.mjs': `
    import { fromMachine, lines, setupProtocol, sharedActor } from '${urlOf('dist/src/index.js')}';
    import { createMachine } from '${urlOf('node_modules/xstate/dist/xstate.cjs.mjs')}';
    const visitor = setupProtocol(lines()).createMachine({
      on: { message: { actions: { type: 'write', params: () => String(process.pid) } } },
    });
    export function init({ state }) {
      const room = sharedActor('room', createMachine({ initial: state, states: { [state]: {} } }));
      return { handler: fromMachine(visitor, { shared: [room] }) };
    }`,
  'hosted.mjs': `
    import http from 'node:http';
    import { hostHttp } from '${urlOf('dist/src/node/http/index.js')}';
    const server = http.createServer();
    export function init({ word }) {
      server.on('request', (request, response) => response.end(word));
      return { handler: hostHttp(server) };
    }
    export function fini() {
      server.close();
      console.log('fini done');
    }`,
};
const shared = (state, more) => ({ app: { module: './shared.mjs', port: 0, args: { state }, ...more } });

async function view(run) {
  const [, url] = /^inspector (\S+)/m.exec(run.stdout);
  return (await fetch(new URL('view', url))).json();
}

describe('lastword serve --inspect', function () {
  this.timeout(120_000);

  it('shows the shared actors of the copy that serves, from the start and through reloads', async () => {
    const { run, reload, socket } = await serveFile(shared('first'), ['--inspect'], { files });
    const actors = async () => (await view(run)).shared.map((one) => [one.name, one.status, ...one.states]);
    expect(await actors()).to.deep.equal([['room', 'running', 'first']]);
    const client = await caller(await portOf(run, 'app'));
    await client.write('\n');
    await client.receives(String(run.child.pid));
    expect(await actors()).to.deep.equal([['room', 'running', 'first']]);
    await reload(shared('second'));
    expect(await actors()).to.deep.equal([['room', 'running', 'second']]);
    await reload(shared('second', { port: undefined, path: socket('moved.sock') }));
    await run.prints(/^app closed/m);
    expect((await actors()).at(-1)).to.include.members(['room', 'running']);
  });

  it('shows every worker in one viewer, and the new ones after a reload', async () => {
    const { run, reload } = await serveFile(shared('first', { workers: 2 }), ['--inspect'], { files });
    const before = await view(run);
    expect(before.workers).to.have.length(2);
    expect(new Set(before.shared.map(({ worker }) => worker)).size).to.equal(2);
    await reload(shared('second', { workers: 1 }));
    await run.prints(/ retired /);
    const client = await caller(await portOf(run, 'app'));
    client.end('\n');
    const pid = Number((await client.finish()).text);
    const after = await view(run);
    expect(after.workers).to.have.length(1);
    expect(after.shared.map(({ worker, states }) => [worker, ...states])).to.deep.equal([
      [`worker ${pid}`, 'second'],
    ]);
  });
});

describe('a hosted HTTP server under lastword serve', () => {
  it('leaves the port open when the old copy closes its server', async () => {
    const hosted = (word) => ({ app: { module: './hosted.mjs', port: 0, args: { word } } });
    const { run, reload } = await serveFile(hosted('old'), [], { files });
    await reload(hosted('new'));
    await run.prints(/^fini done/m);
    const response = await fetch(`http://127.0.0.1:${await portOf(run, 'app')}/`);
    expect([await response.text(), run.stderr]).to.deep.equal(['new', '']);
  });
});
