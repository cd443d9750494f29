import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { expect } from 'chai';
import { fromMachine, lines, setupProtocol, sharedActor, StateError } from 'lastword';
import { createMachine } from 'xstate';
import { sumOfDrains } from '#src/core/acceptor/drain.js';
import { afterTest } from '../../support/cleanup.ts';
import { KIB, pair, record, stage, track } from './stage.ts';

const tcp = { sendBuffer: KIB, receiveBuffer: KIB };
const forEver = () => new Promise(() => undefined);

describe('the update of a simulated acceptor', () => {
  it('changes timeouts and the queue key by key', async () => {
    const { acceptor, join, advance } = await stage({
      maxConnections: 1,
      queue: { max: 1, timeout: 50 },
      timeouts: { linger: 7 },
    });
    acceptor.update({ timeouts: { write: 8 }, queue: { timeout: 20 } });
    expect(acceptor.dump().timeouts).to.include({ linger: 7, write: 8 });
    await join();
    const waiting = await join();
    await advance(20);
    expect(waiting.refusal).to.equal('queue-timeout');
  });

  it('takes the TLS options as they are at that call', async () => {
    const { acceptor, join } = await stage();
    const tls = { SNICallback() {}, minVersion: 'TLSv1.2' };
    acceptor.update({ tls });
    tls.minVersion = 'TLSv1.3';
    expect((await join()).transport.role.options.minVersion).to.equal('TLSv1.2');
  });
});

describe('the accounts of a simulated acceptor', () => {
  it('have output that waits, and output that was dropped', async () => {
    const { acceptor, connection, advance } = await pair({ tcp }, ['pause']);
    await advance(0, connection.write(Buffer.alloc(50 * KIB)));
    expect([[...acceptor.connections], acceptor.stats.bytesQueued]).to.deep.equal([[connection], 50 * KIB]);
    connection.abort();
    expect(acceptor.stats).to.include({ bytesQueued: 0, bytesUnsent: 50 * KIB });
  });

  it('have protocol states and shared actors, where there are any', async () => {
    const machine = setupProtocol(lines()).createMachine({ initial: 'greeting', states: { greeting: {} } });
    const { acceptor, join } = await pair({
      handler: fromMachine(machine, { shared: [sharedActor('hub', createMachine({}))] }),
    });
    await join();
    const { stats, connections, sharedActors } = acceptor.dump();
    expect([stats.protocolStates, connections[0].protocolState, sharedActors[0].name]).to.deep.equal([
      { greeting: 2 },
      'greeting',
      'hub',
    ]);
    expect((await pair()).acceptor.dump().connections[0]).not.to.have.property('protocolState');
  });

  it('publish input that is discarded after the close, and not before the handler has had its time', async () => {
    const published = [];
    const note = ({ bytes }) => published.push(bytes);
    subscribe('lastword:connection.discarded', note);
    afterTest(() => unsubscribe('lastword:connection.discarded', note));
    const { advance, peer } = await pair({ handler: forEver }, [{ write: 'a\nbc' }, { wait: 1 }, 'reset']);
    await advance(1);
    await peer.connection.messages(lines())[Symbol.asyncIterator]().return();
    await advance(1);
    expect(published).to.deep.equal([]);
    await advance(30_000);
    expect(published).to.deep.equal([4]);
  });

  it('count a client that is cut for memory in a drain as cut, once', async () => {
    for (const waitForHandlers of [false, true]) {
      const server = await stage({ tcp, handler: () => server.clock.sleep(5) });
      const { connection } = await server.join(['pause']);
      connection.write(Buffer.alloc(50 * KIB));
      const closed = track(server.acceptor.close({ waitForHandlers }));
      await server.advance(10, server.acceptor.update({ maxBuffered: KIB }));
      expect(closed.value).to.deep.equal({ finished: 0, cut: 1 });
    }
  });

  it('still have a handler that a drain did not wait for', async () => {
    const { acceptor, advance } = await pair({ handler: forEver });
    await advance(0, void acceptor.close({ timeout: 0 }));
    expect([acceptor.state, acceptor.stats.working]).to.deep.equal(['closed', 1]);
  });

  it('are empty for one that never opened, and add up over several drains', async () => {
    const nothing = await (await stage({ opens: false })).acceptor.close();
    expect(sumOfDrains([nothing, { finished: 1, cut: 2 }, { finished: 3, cut: 4 }])).to.deep.equal({
      finished: 4,
      cut: 6,
    });
  });

  it('leave the number of slots to the descriptors by default', async () => {
    expect((await stage({ socketLimit: 1000 })).acceptor.dump().maxConnections).to.be.within(1, 1000);
  });
});

describe('a simulated acceptor with live clients', () => {
  it('pauses and resumes them', async () => {
    const { acceptor, connection, peer, advance } = await pair();
    const seen = record(connection.data$);
    acceptor.suspend({ connections: true });
    await advance(0, peer.write('a'));
    expect([...seen]).to.deep.equal([]);
    await advance(0, acceptor.resume());
    expect([...seen]).to.deep.equal(['a']);
  });

  it('keeps the place of one that sent something before its FIN', async () => {
    const { join } = await pair({ maxConnections: 1, queue: { max: 1 } });
    const [sender, next] = [await join([{ write: 'a' }, 'end']), await join()];
    expect([sender.refusal, next.refusal]).to.deep.equal([undefined, 'full']);
  });

  it('counts an address as one however it is spelled', async () => {
    for (const [first, second, refusal] of [
      ['::ffff:192.168.100.200', '192.168.100.200', 'address-limit'],
      ['2001:db8::', '2001:db8:0:0:1::1', 'address-limit'],
      ['::1', '0:0:0:0:ffff::', 'address-limit'],
      ['1::ffff:1.2.3.4', '1.2.3.4', undefined],
    ]) {
      const { join } = await stage({ maxConnectionsPerAddress: 1, ipv6Prefix: 64 });
      await join([], first);
      expect((await join([], second)).refusal, first).to.equal(refusal);
    }
  });

  it("shows admit and the handler what a proxy's header adds", async () => {
    const peers = [];
    const header = Buffer.from(
      '0d0a0d0a000d0a515549540a21110010' + '010203040506070800010002' + '02000161',
      'hex',
    );
    const admit = (peer) => peers.push(peer) > 0;
    const { connection } = await pair({ proxyProtocol: { trust: ['127.0.0.1'] }, admit }, [
      { write: header },
    ]);
    expect([String(connection.proxy.tlvs[0].value), peers[0].proxy]).to.deep.equal(['a', connection.proxy]);
  });
});

describe('a one-shot simulated acceptor', () => {
  const dialing = async ({ rig, acceptor, advance }, steps) => {
    const peer = rig.network.dial(acceptor.address(), { steps });
    await advance(1);
    return peer;
  };

  it('runs the handler of an accept', async () => {
    const server = await stage({ oneshot: true });
    const accepted = track(server.acceptor.accept({ handler: () => 'served' }));
    expect([(await dialing(server, ['end'])).text, accepted.value.state]).to.deep.equal(['served', 'closed']);
  });

  it('keeps the input of a bare connection that has closed', async () => {
    const server = await stage({ oneshot: true });
    track(server.acceptor.accept());
    await dialing(server, [{ write: 'kept' }, { wait: 1 }, 'reset']);
    expect(server.ofType('connection.closed')[0].outcome.bytesDiscarded).to.equal(0);
  });

  it('allows one accept at a time, for as long as its timeout says', async () => {
    const { acceptor, advance } = await stage({ oneshot: true });
    const [first, second] = [track(acceptor.accept({ timeout: 50 })), track(acceptor.accept())];
    await advance(49);
    expect(second.error)
      .to.be.instanceOf(StateError)
      .and.have.property('message')
      .that.includes('Another accept');
    expect(first).to.deep.equal({});
    await advance(1);
    expect(first.error.code).to.equal('ERR_ACCEPT_TIMEOUT');
  });
});
