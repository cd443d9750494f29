import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { listen } from 'lastword';
import { Rig, STAND_IN_TLS } from '../../support/probe.ts';
import { pair, stage, track } from './stage.ts';

const FAULT = new Error('fault');
const fail = () => {
  throw FAULT;
};

describe("a simulated acceptor's life", () => {
  it('refuses the calls that its state does not allow, and names a wrong argument', async () => {
    const { acceptor, advance } = await stage({ opens: false });
    expect(() => acceptor.address()).to.throw(/before open/);
    expect(() => acceptor.suspend()).to.throw(/is closed.*you suspend it/);
    const calls = [acceptor.close(), acceptor.open({ prot: 1 }), acceptor.close({ timeout: -1 })].map(track);
    calls.push(track(acceptor.open()), track(acceptor.open()));
    expect(() => acceptor.resume()).to.throw(/is opening.*you resume it/);
    await advance();
    expect(() => acceptor.suspend({ connections: 1 })).to.throw(/Invalid connections \(1\): use true/);
    expect(calls[0].value).to.deep.equal({ finished: 0, cut: 0 });
    expect(calls.map(({ error }) => error?.message).join('|')).to.match(
      /^\|Invalid prot.*\|Invalid timeout.*finite.*\|\|.*is opening/,
    );
  });

  it('reopens at another port or path, and keeps its host only for a port', async () => {
    const { acceptor, advance } = await stage({ host: '::1', name: 'echo', maxConnections: 5 });
    const seen = [acceptor.info()];
    for (const address of [{ port: 7001 }, undefined, { path: '/sock' }, { port: 7002 }]) {
      await advance(void acceptor.close());
      expect(acceptor.listener).to.equal(undefined);
      await advance(void track(acceptor.open(address)));
      seen.push(acceptor.info());
    }
    const places = ['[::1]:7000/tcp', '[::1]:7001/tcp', '[::1]:7001/tcp', '/sock/unix', '127.0.0.1:7002/tcp'];
    expect(seen).to.deep.equal(places.map((place) => `echo ${place} listening.accepting 0/5 slots`));
    expect(acceptor.listener).to.deep.equal({ kind: 'tcp', address: acceptor.address(), fd: undefined });
  });

  it('reopens after a close that came while it bound', async () => {
    const { acceptor, advance } = await stage({ opens: false });
    await advance(void Promise.all([acceptor.open(), acceptor.close()]));
    expect(acceptor.state).to.equal('closed');
    await advance(void acceptor.open());
    expect(acceptor.state).to.equal('listening.accepting');
  });

  it('says where it will listen, and where it does', async () => {
    const infoOf = async (options) =>
      (await stage({ maxConnections: 1, opens: false, ...options })).acceptor.info();
    const on = (address, kind) => ({
      fd: 3,
      opens: true,
      network: { socketLimit: () => 9, connect: fail, listen: async () => ({ kind, address }) },
    });
    const cases = {
      '127.0.0.1:7000/tcp+tls closed': { tls: STAND_IN_TLS },
      '/sock/unix closed': { path: '/sock' },
      'fd:3/tcp closed': { fd: 3 },
      'fd:3/unix listening.accepting': on({ address: '', port: 0 }, 'unix'),
      '10.0.0.1:80/tcp listening.accepting': on({ address: '10.0.0.1', port: 80 }, 'tcp'),
    };
    for (const [info, options] of Object.entries(cases))
      expect(await infoOf(options)).to.equal(`${info} 0/1 slots`);
  });

  it('dumps its state as plain data', async () => {
    const { acceptor, connection, peer } = await pair({ name: 'n', maxConnections: 4 }, [{ write: 'ab' }]);
    connection.write('c');
    const counts = { bytesRead: 2, bytesWritten: 0, bytesQueued: 1 };
    expect(acceptor.dump()).to.deep.equal({
      ...{ name: 'n', state: 'listening.accepting', address: acceptor.address(), maxConnections: 4 },
      timeouts: {
        handshake: 10_000,
        idle: Infinity,
        write: 60_000,
        halfClosed: 60_000,
        lingerIdle: 5000,
        linger: 30_000,
      },
      stats: acceptor.stats,
      connections: [{ id: connection.id, remote: peer.local, state: 'active.open', ...counts }],
    });
    expect((await stage({ opens: false })).acceptor.dump().address).to.equal(undefined);
  });

  it('applies a shorter timeout to a live connection at once', async () => {
    const { acceptor, peer, advance } = await pair();
    await advance(10, acceptor.update({ timeouts: { idle: 10 } }));
    expect(peer.outcome.cause).to.equal('idle-timeout');
  });

  it('drains: refuses those who wait, counts the finished and the cut, and only ever shortens the wait', async () => {
    const { acceptor, join, advance, rig } = await stage({ maxConnections: 2, queue: { max: 1 } });
    const peers = [await join(), await join(), await join(['readToEnd', 'end'])];
    const drains = [500, 100, 900].map((timeout) => track(acceptor.close({ timeout })));
    acceptor.suspend();
    await advance(99, peers[0].reset());
    expect([drains[0], peers[2].refusal, acceptor.state]).to.deep.equal([{}, 'shutdown', 'draining']);
    await advance(1);
    expect(drains).to.deep.equal(Array(3).fill({ value: { finished: 2, cut: 1 } }));
    expect(rig.network.openSockets + rig.timers.size).to.equal(0);
    const again = track(acceptor.close());
    await advance();
    expect(again.value).to.deep.equal({ finished: 0, cut: 0 });
  });

  it('closes on its signal or on disposal, and then lets go of the signal', async () => {
    for (const end of [
      (controller) => controller.abort(),
      (_, acceptor) => acceptor[Symbol.asyncDispose](),
    ]) {
      const controller = new AbortController();
      const { acceptor, advance } = await stage({ signal: controller.signal });
      await advance(void end(controller, acceptor));
      expect([acceptor.state, getEventListeners(controller.signal, 'abort')]).to.deep.equal(['closed', []]);
    }
  });

  it('leaves no port if its signal aborts before or during the bind', async () => {
    for (const early of [true, false]) {
      const { seams, network, clock } = new Rig();
      const controller = new AbortController();
      let binds = 0;
      const bind = (...args) => (binds++, controller.abort(FAULT), network.listen(...args));
      if (early) controller.abort(FAULT);
      const options = { port: 1, handler: fail, signal: controller.signal };
      const opened = track(listen({ ...seams, network: { ...seams.network, listen: bind }, ...options }));
      await clock.advance();
      expect([opened.error, network.openSockets, binds]).to.deep.equal([FAULT, 0, early ? 0 : 1]);
    }
  });

  it('starts its strategy before each bind, and stops it only after a start that worked', async () => {
    const log = [];
    let starts = 0;
    const handler = {
      make: fail,
      start: (report) => (log.push('start'), ++starts === 1 ? fail() : report(FAULT)),
      stop: () => clock.sleep(5).then(() => log.push('stop') && fail()),
    };
    const { acceptor, advance, clock, faults } = await stage({ handler, opens: false });
    const failed = track(acceptor.open());
    await advance();
    await advance(void acceptor.open());
    const closes = [track(acceptor.close()), track(acceptor.close())];
    await advance(4, void acceptor.open());
    expect([failed.error, closes, log]).to.deep.equal([FAULT, [{}, {}], ['start', 'start']]);
    await advance(1);
    expect(log).to.deep.equal(['start', 'start', 'stop', 'start']);
    expect(faults).to.deep.equal(Array(3).fill({ error: FAULT, stage: 'serve', connection: undefined }));
  });

  const answers = [
    ['no hook', undefined, 'listening.accepting', ['fault']],
    ['no answer', () => undefined, 'listening.accepting', []],
    ['continue', () => 'continue', 'listening.accepting', []],
    ['close', () => 'close', 'closed', []],
    ['a back-off', () => ({ backOff: 5 }), 'listening.backingOff', []],
    ['a wrong back-off', () => ({ backOff: 0 }), 'listening.accepting', ['backOff']],
    ['a wrong word', () => 'stop', 'listening.accepting', ['answer of onAcceptError']],
  ];
  for (const [name, onAcceptError, state, told] of answers) {
    it(`meets an accept error with ${name}`, async () => {
      const { acceptor, rig, advance, faults, ofType } = await stage({ onAcceptError });
      await advance(4, rig.failAccept(FAULT));
      expect([acceptor.state, faults.map(({ error }) => error.option ?? error.message)]).to.deep.equal([
        state,
        told,
      ]);
      expect(ofType('error')[0]).to.deep.equal({
        type: 'error',
        error: FAULT,
        stage: 'accept',
        connection: undefined,
      });
    });
  }

  it('lets clients wait out a back-off', async () => {
    const { rig, advance, join } = await stage({ onAcceptError: () => ({ backOff: 5 }), backlog: 1 });
    await advance(100);
    rig.failAccept(FAULT);
    const peers = [await join(), await join()];
    await advance(4);
    expect([peers[0].state, peers[1].refusal]).to.deep.equal(['accepting.waiting', 'suspended']);
    await advance(1);
    expect(peers[0].state).to.equal('active.open');
  });

  it('tells the diagnostics channels, even with no subscriber of its own', async () => {
    const types = [
      'acceptor.transition',
      'connection.accepted',
      'connection.transition',
      'connection.activated',
    ];
    types.push('error', 'connection.refused', 'connection.closed');
    const heard = new Map();
    const hear = (message, name) => heard.set(name, message);
    const { seams, network, clock } = new Rig();
    for (const type of types) subscribe(`lastword:${type}`, hear);
    const options = { port: 1, handler: fail, onError() {}, admit: ({ address }) => address !== 'x' };
    const made = track(listen({ ...seams, ...options }));
    await clock.advance();
    for (const address of ['127.0.0.1', 'x'])
      network.dial({ address: '', port: 1 }, { address, steps: ['end'] });
    await clock.advance().finally(() => types.forEach((type) => unsubscribe(`lastword:${type}`, hear)));
    for (const type of types)
      expect(heard.get(`lastword:${type}`)).to.include({ type, acceptor: made.value });
  });

  it('shows each change of state in events$, and its actors to an inspector unasked', async () => {
    const ids = new Set();
    const inspect = ({ type, actorRef }) => type === '@xstate.actor' && ids.add(actorRef.id);
    const { connection, ofType, acceptor } = await pair({ inspect, name: 'mail' });
    expect([...ids]).to.deep.equal(['mail', `connection-${connection.id}`]);
    expect(ofType('acceptor.transition').map(({ to }) => to)).to.deep.equal([
      'opening',
      'listening.accepting',
    ]);
    expect(acceptor.actor).to.equal(acceptor.actor);
  });
});
