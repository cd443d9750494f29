import { expect } from 'chai';
import { createAcceptor, OptionError } from 'lastword';
import { stage, track } from './stage.ts';

describe("a simulated drain that finds clients in the kernel's backlog", () => {
  async function withBacklog(options) {
    const server = await stage({ refusal: (_, reason) => reason, opens: false, ...options });
    server.rig.acceptDelay = 50;
    void server.acceptor.open();
    await server.advance();
    const peers = [0, 1].map(() =>
      server.rig.network.dial(server.acceptor.address(), { steps: ['readToEnd', 'end'] }),
    );
    await server.advance();
    return { ...server, peers };
  }

  for (const timeout of [0, 1000]) {
    it(`refuses and counts them, with a timeout of ${timeout} ms`, async () => {
      const { acceptor, advance, peers } = await withBacklog();
      const closed = track(acceptor.close({ timeout }));
      await advance();
      expect(closed.value.finished + closed.value.cut).to.equal(2);
      expect(peers.map(({ text }) => text)).to.deep.equal(['shutdown', 'shutdown']);
    });
  }

  it('gives a backlog that never ends one second, and counts those left as cut', async () => {
    const server = await stage({ opens: false });
    const { network } = server.rig.seams;
    const { listen } = network;
    const endless = { takeBacklog: () => undefined, leftInBacklog: () => 3 };
    network.listen = async (...given) => ({ ...(await listen(...given)), ...endless });
    void server.acceptor.open();
    await server.advance(5);
    const closed = track(server.acceptor.close({ timeout: 0 }));
    await server.advance(999);
    expect(closed).to.deep.equal({});
    await server.advance(1);
    expect(closed.value).to.deep.equal({ finished: 0, cut: 3 });
  });
});

describe('a simulated drain, and a handler that works on after its socket has closed', () => {
  async function working(strategy) {
    const server = await stage({ handler: { make: () => () => server.clock.sleep(100), ...strategy } });
    const peer = await server.join();
    return { ...server, peer };
  }

  for (const [asker, strategy, options] of [
    ['the call', {}, { waitForHandlers: true }],
    ['the strategy', { waitForHandlers: true }, {}],
  ]) {
    it(`waits for it when ${asker} asks`, async () => {
      const { acceptor, advance, peer } = await working(strategy);
      const closed = track(acceptor.close(options));
      peer.reset();
      await advance(99);
      expect([closed, acceptor.stats.working]).to.deep.equal([{}, 1]);
      await advance(1);
      expect(closed.value).to.deep.equal({ finished: 1, cut: 0 });
    });
  }

  it('does not wait by default, nor when only a second call asks', async () => {
    const { acceptor, advance, peer } = await working();
    const closed = track(acceptor.close());
    void acceptor.close({ waitForHandlers: true });
    peer.reset();
    await advance();
    expect([closed.value, acceptor.stats.working]).to.deep.equal([{ finished: 1, cut: 0 }, 1]);
  });

  it('counts it as cut at the timeout, and in no later drain', async () => {
    const { acceptor, advance, peer } = await working({ waitForHandlers: true });
    peer.reset();
    await advance();
    const first = track(acceptor.close({ timeout: 10 }));
    await advance(10);
    void acceptor.open();
    await advance();
    const second = track(acceptor.close());
    await advance();
    expect([first.value, second.value]).to.deep.equal([
      { finished: 0, cut: 1 },
      { finished: 0, cut: 0 },
    ]);
    await advance(100);
    expect(acceptor.stats.working).to.equal(0);
  });

  it('counts a client whose handshake times out as cut, but only during the drain', async () => {
    const { acceptor, advance, join } = await stage({
      proxyProtocol: { trust: ['127.0.0.1'] },
      timeouts: { handshake: 10 },
    });
    await join();
    await advance(10);
    await join();
    const closed = track(acceptor.close());
    await advance(10);
    expect(closed.value).to.deep.equal({ finished: 0, cut: 1 });
  });
});

describe('queued clients that leave, in simulation', () => {
  it('give their place to a live one, and are turned away once they are as many as the queue takes', async () => {
    const { join } = await stage({ maxConnections: 1, queue: { max: 2 } });
    await join();
    const departed = [await join(['end']), await join(['end']), await join(['end'])];
    const live = [await join([{ write: 'a' }, 'end']), await join(), await join()];
    expect(departed.map(({ refusal }) => refusal)).to.deep.equal(['full', undefined, undefined]);
    expect(live.map(({ refusal }) => refusal)).to.deep.equal([undefined, undefined, 'full']);
  });
});

describe('the place where a simulated acceptor listens', () => {
  /** What the network is asked for at each opening. */
  async function binds(options, ...addresses) {
    const { rig, acceptor, advance } = await stage({ opens: false, ...options });
    const asked = [];
    const { network } = rig.seams;
    network.listen = (at) => (asked.push(at), Promise.reject(new Error('Only asked.')));
    for (const address of [undefined, ...addresses]) {
      track(acceptor.open(address));
      await advance();
    }
    return asked;
  }

  it('has the default backlog, or the longest on an inherited socket', async () => {
    const backlogs = [];
    for (const options of [{}, { backlog: 5 }, { fd: 3 }]) backlogs.push((await binds(options))[0].backlog);
    expect(backlogs).to.deep.equal([1024, 5, 2 ** 31 - 1]);
  });

  it('keeps its mode only for a path', async () => {
    const asked = await binds({ path: '/a', mode: 0o777 }, { path: '/b' }, { port: 1 });
    expect(asked.map(({ mode }) => mode)).to.deep.equal([0o777, 0o777, undefined]);
  });

  it('takes a mode from 0 to 0o777, for a path that is a file', () => {
    const create = (options) => () => createAcceptor({ handler: () => '', ...options });
    expect(create({ path: '/a', mode: 0 })).not.to.throw();
    for (const mode of [-1, 0o1000, 1.5, '660'])
      expect(create({ path: '/a', mode })).to.throw(OptionError, 'use permission bits in octal');
    for (const place of [{ port: 1 }, { path: '\0a' }])
      expect(create({ ...place, mode: 0o660 })).to.throw(
        OptionError,
        /^Invalid mode .*a path that is a file/,
      );
  });

  it('takes a path that fits a socket address', () => {
    const create = (path) => () => createAcceptor({ handler: () => '', path });
    const longest = process.platform === 'linux' ? 107 : 103;
    expect(create('x'.repeat(longest))).not.to.throw();
    for (const path of ['', 7, 'x'.repeat(longest + 1)])
      expect(create(path)).to.throw(OptionError, 'use a path of 1 to');
  });

  it('takes reusePort on the releases of Node that have it', () => {
    const original = Object.getOwnPropertyDescriptor(process.versions, 'node');
    const takes = (value) => {
      Object.defineProperty(process.versions, 'node', { ...original, value });
      try {
        return Boolean(createAcceptor({ handler: () => '', port: 1, reusePort: true }));
      } catch (error) {
        expect(error.message).to.match(/^Invalid reusePort \(true\): use Node 22.12/);
        return false;
      } finally {
        Object.defineProperty(process.versions, 'node', original);
      }
    };
    const releases = ['20.19.0', '22.11.0', '22.12.0', '23.0.0', '23.1.0', '24.0.0'];
    expect(releases.filter(takes)).to.deep.equal(['22.12.0', '23.1.0', '24.0.0']);
  });
});

describe("a simulated acceptor's timeouts", () => {
  it('include read and frame in a dump only where they are on', async () => {
    const { acceptor } = await stage({ timeouts: { read: 5 } });
    expect(acceptor.dump().timeouts).to.include({ read: 5 }).and.not.have.property('frame');
    acceptor.update({ timeouts: { read: Infinity, frame: 6 } });
    expect(acceptor.dump().timeouts).to.include({ frame: 6 }).and.not.have.property('read');
  });

  it("let a TLS server's handshakeTimeout lengthen the default, and not what was given", async () => {
    const handshakes = [];
    for (const [handshakeTimeout, timeouts] of [[5], [20_000], [20_000, { handshake: 7 }]]) {
      const { acceptor } = await stage({ tls: { SNICallback() {}, handshakeTimeout }, timeouts });
      handshakes.push(acceptor.dump().timeouts.handshake);
    }
    expect(handshakes).to.deep.equal([10_000, 20_000, 7]);
  });
});
