import { expect } from 'chai';
import { connect, listen } from 'lastword';
import { Rig, SECURED, STAND_IN_TLS as tls } from '../../support/probe.ts';
import { pair, record, stage, track } from './stage.ts';

const proxyProtocol = { trust: ['127.0.0.1'] };
const HEADER = 'PROXY TCP4 192.0.2.1 192.0.2.2 11 22\r\n';
const FAULT = new Error('fault');
const errorsOf = ({ ofType }) =>
  ofType('error').map(({ error, stage }) => `${stage} ${error.code ?? error.message}`);

describe('the handshake of a simulated connection', () => {
  it("takes the PROXY header, then TLS, then admit, and leaves the handler's bytes to it", async () => {
    const asked = [];
    const options = {
      proxyProtocol,
      tls,
      admit: (peer) => asked.push(peer) > 0,
      handler: ({ data$ }) => data$,
    };
    const { peer, connection, ofType } = await pair(options, [{ write: `${HEADER}hello` }, { wait: 0 }]);
    const states = ofType('connection.transition').map(({ from }) => from.split('.').at(-1));
    expect(states).to.deep.equal(['proxyHeader', 'tls', 'admission', 'waiting']);
    expect(asked).to.deep.equal([{ address: '192.0.2.1', port: 11, tls: SECURED }]);
    expect([connection.local, connection.tls]).to.deep.equal([{ address: '192.0.2.2', port: 22 }, SECURED]);
    expect(peer.transport.role).to.deep.equal({ side: 'server', options: tls });
    expect(peer.text).to.equal('hello');
  });

  it('remembers a FIN that came while admit was asked', async () => {
    const admit = () => server.clock.sleep(5).then(() => true);
    const server = await stage({ proxyProtocol, admit, handler: ({ data$ }) => data$ });
    const peer = await server.join([{ write: `${HEADER}hello` }, 'end']);
    await server.advance(5);
    expect([peer.text, peer.outcome?.ending]).to.deep.equal(['hello', 'clean']);
  });

  it('wants a header only from those it trusts, and keeps the addresses for one that names none', async () => {
    const { join, acceptor } = await stage({ proxyProtocol });
    const [direct, probe] = [await join([], '127.0.0.2'), await join([{ write: 'PROXY UNKNOWN\r\nab' }])];
    expect([direct.state, probe.state, probe.connection.remote]).to.deep.equal([
      'active.open',
      'active.open',
      probe.local,
    ]);
    expect(acceptor.stats.bytesRead).to.equal(2);
  });

  it('tells events$, and not onError, of one that fails or times out', async () => {
    const server = await stage({ proxyProtocol });
    const peers = [await server.join([{ write: 'GET' }]), await server.join()];
    await server.advance(10_000);
    expect(errorsOf(server)).to.deep.equal(['accept ERR_FRAME_INVALID', 'accept ERR_CONNECTION_CLOSED']);
    expect(peers.map(({ outcome }) => 'error' in outcome)).to.deep.equal([true, false]);
    expect(server.faults).to.deep.equal([]);
  });

  for (const [code, cause] of [
    ['ERR_SSL', 'handshake-failed'],
    ['ECONNRESET', 'reset'],
    ['EPIPE', 'reset'],
  ]) {
    it(`takes ${code} during TLS as ${cause}`, async () => {
      const { rig, join } = await stage({ tls });
      const error = Object.assign(new Error(code), { code });
      rig.handshake = () => ({ error });
      expect((await join()).outcome).to.include({ cause, error });
    });
  }

  it('takes any error of the socket outside TLS as a reset', async () => {
    const { peer, advance } = await pair({ tls });
    await advance(peer.transport.events.onError(FAULT));
    expect(peer.outcome).to.include({ ending: 'reset', error: FAULT });
  });

  it('fails on a transport that has no TLS', async () => {
    const { rig, join } = await stage({ tls });
    rig.hasNoTls = true;
    const { outcome } = await join();
    expect([outcome.cause, outcome.error.message]).to.deep.equal([
      'handshake-failed',
      'This transport has no TLS.',
    ]);
  });

  const denials = {
    'says no': [() => false, []],
    throws: [() => Promise.reject(FAULT), [/^accept fault/]],
    'gives no boolean': [() => 1, [/^accept Invalid answer of admit/]],
  };
  for (const [name, [admit, expected]] of Object.entries(denials)) {
    it(`refuses a client when admit ${name}`, async () => {
      const { peer, faults } = await pair({
        admit,
        refusal: (client, reason) => `${Object.keys(client)} ${reason}`,
      });
      expect(peer).to.include({ text: 'address,port denied', ended: 'fin' });
      expect(faults).to.have.length(expected.length);
      expected.forEach((pattern, index) =>
        expect(`${faults[index].stage} ${faults[index].error.message}`).to.match(pattern),
      );
    });
  }

  it('lets a client in if admit is taken away during its handshake', async () => {
    const { peer, acceptor, advance } = await pair({ proxyProtocol, admit: () => false });
    acceptor.update({ admit: undefined });
    await advance(peer.write(HEADER));
    expect(peer.state).to.equal('active.open');
  });

  it('closes cleanly behind a refusal that is absent or fails', async () => {
    for (const [refusal, count] of [
      [undefined, 0],
      [() => 5, 1],
    ]) {
      const { peer, faults } = await pair({ admit: () => false, refusal }, ['end']);
      expect(peer.outcome).to.include({ cause: 'refused', ending: 'clean', bytesWritten: 0 });
      expect(faults.map(({ stage, error }) => [stage, error.option, error])).to.deep.equal(
        Array(count).fill(['accept', 'answer of refusal', peer.outcome.error]),
      );
    }
  });

  it('writes no refusal to a client that a subscriber has closed', async () => {
    const { acceptor, join } = await stage({ admit: () => false, refusal: 'no' });
    acceptor.events$.subscribe(({ type, connection }) => type === 'connection.refused' && connection.close());
    expect((await join(['end'])).outcome).to.include({ cause: 'close', bytesWritten: 0, bytesUnsent: 0 });
  });
});

describe('STARTTLS on a simulated connection', () => {
  it('sends what was written first, drops held plaintext, and holds later writes until it is over', async () => {
    const { rig, connection, peer, advance } = await pair({}, [{ write: 'injected' }]);
    rig.handshake = () => ({ after: 5 });
    connection.write('go ');
    const secured = track(connection.startTls(tls));
    connection.write('secret');
    const seen = record(connection.data$);
    expect(() => connection.startTls(tls)).to.throw(/already has TLS/);
    await advance(4, peer.write('inside'));
    expect([peer.text, secured, seen]).to.deep.equal(['go ', {}, []]);
    await advance(1);
    expect([peer.text, secured, seen]).to.deep.equal(['go secret', { value: true }, ['inside']]);
    expect(peer.transport.role).to.deep.equal({ side: 'server', options: tls });
    expect(() => connection.startTls(tls)).to.throw(/already has TLS/);
  });

  for (const leave of [undefined, 'end', 'close']) {
    it(`resolves to false and resets when it fails${leave ? ` after ${leave}()` : ''}`, async () => {
      const { rig, connection, peer, advance } = await pair();
      rig.handshake = () => ({ error: FAULT });
      const secured = track(connection.startTls(tls));
      await advance(connection[leave]?.());
      expect([secured.value, peer.outcome.ending, peer.ended]).to.deep.equal([false, 'aborted', 'reset']);
    });
  }

  it('closes a connection whose peer has sent FIN', async () => {
    const { connection, peer, advance } = await pair({}, ['end']);
    const secured = track(connection.startTls(tls));
    await advance(void connection.write('secret'));
    expect([secured.value, peer.text, peer.outcome.ending]).to.deep.equal([false, '', 'clean']);
  });

  it('needs no certificate on the side that dialled', async () => {
    const { seams, clock, transports } = new Rig();
    await listen({ ...seams, port: 7000, handler: () => undefined });
    const secured = track(connect({ ...seams, port: 7000 }).then((connection) => connection.startTls({})));
    await clock.advance();
    expect([secured.value, transports[0].role.side]).to.deep.equal([true, 'client']);
  });
});
