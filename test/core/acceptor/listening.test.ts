import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import {
  existsSync,
  fstatSync,
  lstatSync,
  mkdirSync,
  readFileSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import net from 'node:net';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { expect } from 'chai';
import { createAcceptor, listen, StateError } from 'lastword';
import { waitFor } from 'xstate';
import { hasReusePort } from '#src/core/acceptor/listen-options.js';
import { nodeNetwork } from '#src/transport/node-network.js';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { launch, launchNode } from '../../support/process.ts';
import { start } from '../../support/server.ts';
import { reaches, rejection } from '../../support/waiting.ts';

const handler = () => 'hello';
const greeting = async (address) => (await (await dial(address)).finish()).text;
const hasIPv6 = Object.values(networkInterfaces())
  .flat()
  .some(({ address }) => address === '::1');

function idle(options) {
  const acceptor = createAcceptor({ port: 0, handler, ...options });
  afterTest(() => acceptor.close({ timeout: 0 }));
  return acceptor;
}

describe('opening and closing', () => {
  it('is made idle, opens, closes, and reopens on the same port', async () => {
    const acceptor = idle();
    const states = [];
    acceptor.state$.subscribe((state) => states.push(state));
    expect(() => acceptor.address()).to.throw(StateError);
    await acceptor.open();
    const { port } = acceptor.address();
    expect(await greeting(acceptor.address())).to.equal('hello');
    await acceptor.close();
    // The closed connection is in TIME_WAIT, so this needs SO_REUSEADDR.
    await acceptor.open({ port });
    expect(await greeting({ address: '127.0.0.1', port })).to.equal('hello');
    const life = ['closed', 'opening', 'listening.accepting'];
    expect(states).to.deep.equal([...life, 'draining', ...life]);
  });

  it('reopens at another kind of address', async () => {
    const acceptor = idle({ host: '127.0.0.1' });
    await acceptor.open();
    await acceptor.close();
    const path = join(scratchFolder(), 'socket');
    await acceptor.open({ path });
    expect(await greeting({ address: path, port: 0 })).to.equal('hello');
  });

  it('rejects with the system error when the port is taken, and can try again', async () => {
    const { acceptor: first } = await start({ handler });
    const second = idle({ port: first.address().port });
    expect(await rejection(second.open())).to.include({ code: 'EADDRINUSE' });
    expect(second.state).to.equal('closed');
    await first.close();
    await second.open();
    expect(await greeting(second.address())).to.equal('hello');
  });

  it('refuses calls that its state does not allow', async () => {
    const acceptor = idle();
    expect(() => acceptor.suspend()).to.throw(StateError, /closed/);
    const opening = acceptor.open();
    expect(() => acceptor.resume()).to.throw(StateError, /opening/);
    expect(await rejection(acceptor.open())).to.be.instanceOf(StateError);
    await opening;
  });

  it('closes though it was still opening', async () => {
    const acceptor = idle();
    await Promise.all([acceptor.open(), acceptor.close()]);
    expect([acceptor.state, acceptor.listener]).to.deep.equal(['closed', undefined]);
    expect(await rejection(dial(acceptor.address()))).to.include({ code: 'ECONNREFUSED' });
  });

  it('closes on its signal, and does not open on one that is aborted', async () => {
    const controller = new AbortController();
    const { acceptor } = await start({ handler, signal: controller.signal });
    controller.abort(new Error('stop'));
    await reaches(acceptor, 'closed');
    expect(await rejection(acceptor.open())).to.equal(controller.signal.reason);
  });

  it('closes when disposed of', async () => {
    const { acceptor } = await start({ handler });
    await acceptor[Symbol.asyncDispose]();
    expect(acceptor.state).to.equal('closed');
  });
});

describe('addresses', () => {
  it('listens on loopback by default', async () => {
    expect((await start({ handler })).acceptor.address().address).to.equal('127.0.0.1');
  });

  it('listens on IPv6', async function () {
    if (!hasIPv6) this.skip();
    const server = await start({ handler, host: '::1', ipv6Only: true });
    expect(await greeting(server.acceptor.address())).to.equal('hello');
    expect((await server.connection()).remote.address).to.equal('::1');
    expect(server.acceptor.info()).to.match(/^\[::1\]:\d+\/tcp/);
  });

  it('shares a port with reusePort, or says which Node it needs', async () => {
    if (!hasReusePort()) {
      expect(() => idle({ reusePort: true })).to.throw(/Node 22.12/);
      return;
    }
    const { port } = (await start({ handler, reusePort: true })).acceptor.address();
    expect((await start({ handler, reusePort: true, port })).acceptor.address().port).to.equal(port);
  });

  it('listens on an inherited descriptor', async () => {
    const parent = await listen({ port: 0, handler: () => 'parent' });
    const run = launchNode('test/fixtures/inherits.js', [], {
      stdio: ['ignore', 'pipe', 'pipe', parent.listener.fd],
    });
    await parent.close();
    await run.prints(/listening/);
    expect(await greeting(parent.address())).to.equal('child');
    expect(await run.exited).to.equal(0);
  });

  it('shows its listener without handing it over', async () => {
    const { acceptor } = await start({ handler });
    expect(acceptor.listener)
      .to.have.all.keys('kind', 'address', 'fd')
      .and.be.frozen.and.include({ kind: 'tcp' });
    expect(fstatSync(acceptor.listener.fd).isSocket()).to.equal(true);
  });
});

describe('a Unix socket file', () => {
  async function leftByDeadProcess() {
    const path = join(scratchFolder(), 'socket');
    const program = `require('net').createServer().listen(process.argv[1], () => process.kill(process.pid, 9))`;
    await launch(process.execPath, ['-e', program, path]).exited;
    expect(lstatSync(path).isSocket()).to.equal(true);
    return path;
  }

  it('is reclaimed from a dead process, and removed at the close', async () => {
    const path = await leftByDeadProcess();
    const acceptor = await listen({ path, handler });
    expect(await greeting(acceptor.address())).to.equal('hello');
    await acceptor.close();
    expect(existsSync(path)).to.equal(false);
  });

  it('is left to a process that lives', async () => {
    const path = join(scratchFolder(), 'socket');
    const owner = net.createServer((socket) => socket.on('error', () => undefined).end('owner'));
    afterTest(() => owner.close());
    await once(owner.listen(path), 'listening');
    expect(await rejection(listen({ path, handler }))).to.include({ code: 'EADDRINUSE' });
    expect(await greeting({ address: path, port: 0 })).to.equal('owner');
  });

  it('is not removed at the close once another has taken its place', async () => {
    const path = join(scratchFolder(), 'socket');
    const old = await listen({ path, handler });
    rmSync(path);
    await start({ port: undefined, path, handler: () => 'successor' });
    await old.close();
    expect(await greeting({ address: path, port: 0 })).to.equal('successor');
  });

  it('never takes the place of a file, a folder or a link', async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, 'file'), 'precious');
    mkdirSync(join(folder, 'folder'));
    symlinkSync(await leftByDeadProcess(), join(folder, 'link'));
    for (const name of ['file', 'folder', 'link']) {
      expect(await rejection(listen({ path: join(folder, name), handler }))).to.include({
        code: 'EADDRINUSE',
      });
      expect(existsSync(join(folder, name))).to.equal(true);
    }
    expect(readFileSync(join(folder, 'file'), 'utf8')).to.equal('precious');
  });
});

describe('an accept error', () => {
  const error = Object.assign(new Error('accept ENOBUFS'), { code: 'ENOBUFS' });

  async function failing(options) {
    let listenerEvents;
    const network = {
      ...nodeNetwork,
      listen: (bind, events) => nodeNetwork.listen(bind, (listenerEvents = events)),
    };
    const server = await start({ handler, network, ...options });
    listenerEvents.onAcceptError(error);
    return server;
  }

  it('is reported, and listening goes on', async () => {
    const server = await failing();
    expect(server.takeFaults()).to.deep.equal([{ error, stage: 'accept', connection: undefined }]);
    expect(await greeting(server.acceptor.address())).to.equal('hello');
  });

  it('can make clients wait for a while', async () => {
    const clock = new ManualClock();
    const server = await failing({ clock, onAcceptError: () => ({ backOff: 250 }) });
    const client = await server.dial();
    const connection = await server.connection();
    clock.advance(249);
    expect([server.acceptor.state, connection.state]).to.deep.equal([
      'listening.backingOff',
      'accepting.waiting',
    ]);
    clock.advance(1);
    expect((await client.finish()).text).to.equal('hello');
  });

  it('can close the acceptor', async () => {
    expect((await failing({ onAcceptError: () => 'close' })).acceptor.state).to.equal('closed');
  });

  it('does not stop the acceptor when the hook is wrong', async () => {
    const server = await failing({ onAcceptError: () => 'retry' });
    expect(server.takeFaults()[0].error.message).to.include('"continue" or "close"');
    expect(server.acceptor.state).to.equal('listening.accepting');
  });
});

describe('watching an acceptor', () => {
  it('describes itself in a line, and as plain data', async () => {
    const server = await start({
      name: 'echo',
      maxConnections: 2,
      handler: (connection) => connection.data$,
    });
    const client = await server.dial();
    client.write('abc');
    await client.receives('abc');
    const { acceptor } = server;
    expect(acceptor.info()).to.equal(
      `echo 127.0.0.1:${acceptor.address().port}/tcp listening.accepting 1/2 slots`,
    );
    const { id, remote } = await server.connection();
    expect(structuredClone(acceptor.dump()).connections).to.deep.equal([
      { id, remote, state: 'active.open', bytesRead: 3, bytesWritten: 3, bytesQueued: 0 },
    ]);
  });

  it('counts by state, refusal and ending, with bytes', async () => {
    const server = await start({
      maxBuffered: 1000,
      maxConnections: 1,
      refusal: 'no',
      handler: (connection) => connection.data$,
    });
    const served = await server.dial();
    served.write('abc');
    await served.receives('abc');
    (await server.dial()).end('12345');
    await server.outcome();
    const { states, refused, endings, ...totals } = server.acceptor.stats;
    const nonZero = (counts) => Object.entries(counts).filter(([, count]) => count > 0);
    expect([states, refused, endings].flatMap(nonZero)).to.deep.equal([
      ['active.open', 1],
      ['full', 1],
      ['clean', 1],
    ]);
    expect(totals).to.deep.equal({
      ...{
        bytesQueued: 0,
        bytesBuffered: 0,
        maxOutput: 2 ** 26,
        maxBuffered: 1000,
        working: 0,
        protocolStates: {},
      },
      accepted: 2,
      activated: 1,
      slotsUsed: 1,
      open: 1,
      bytesRead: 8,
      bytesWritten: 5,
      bytesDiscarded: 5,
      bytesUnsent: 0,
    });
  });

  it('tells the story of a connection in order', async () => {
    const server = await start({ handler });
    await greeting(server.acceptor.address());
    await server.outcome();
    expect(server.events.map(({ type, to }) => to ?? type)).to.deep.equal([
      'connection.accepted',
      'active.open',
      'connection.activated',
      'draining.flushing',
      'draining.lingering',
      'closed',
      'connection.closed',
    ]);
  });

  it('publishes to node:diagnostics_channel with no subscriber of its own', async () => {
    const seen = [];
    const record = (message, name) => seen.push([name, message.acceptor === acceptor]);
    const names = [
      'acceptor.transition',
      'connection.accepted',
      'connection.activated',
      'connection.closed',
    ].map((type) => `lastword:${type}`);
    const acceptor = idle();
    await acceptor.open();
    for (const name of names) subscribe(name, record);
    afterTest(() => names.forEach((name) => unsubscribe(name, record)));
    await greeting(acceptor.address());
    await acceptor.close();
    expect([...new Set(seen.filter(([, ours]) => ours).map(([name]) => name))]).to.have.members(names);
  });

  it('survives a subscriber that throws', async () => {
    const server = await start({ handler });
    const subscription = server.acceptor.events$.subscribe(() => JSON.parse('{'));
    expect(await greeting(server.acceptor.address())).to.equal('hello');
    subscription.unsubscribe();
    expect(server.takeFaults()[0].error).to.be.instanceOf(SyntaxError);
  });

  it('has a real XState actor', async () => {
    const server = await start({ handler: () => undefined, maxConnections: 1 });
    const full = waitFor(server.acceptor.actor, (snapshot) => snapshot.matches({ listening: 'full' }));
    await server.dial();
    expect((await full).matches('listening')).to.equal(true);
  });
});
