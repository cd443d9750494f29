import { expect } from 'chai';
import { OptionError, StateError } from 'lastword';
import { toSocket } from 'lastword/node';
import { KIB, pair } from '../../core/simulated/stage.ts';
import { SECURED, STAND_IN_TLS } from '../../support/probe.ts';

const SMALL = { sendBuffer: KIB, receiveBuffer: KIB };
/** More than a connection holds before it makes a writer wait. */
const MUCH = 300 * KIB;

/** A peer, the socket of its connection, and that socket's events. */
async function socketPair(options = {}, socketOptions = undefined) {
  const server = await pair({
    handler: (connection) => void toSocket(connection, socketOptions),
    ...options,
  });
  const socket = toSocket(server.connection);
  const log = [];
  for (const name of ['end', 'finish', 'close', 'timeout']) socket.on(name, () => log.push(name));
  socket.on('error', (error) => log.push(error.code));
  const send = (text) => (server.peer.write(text), server.advance());
  return { ...server, socket, log, send };
}

/** The same, with a write that waits for a peer that does not read. */
async function stalled(options) {
  const server = await socketPair({ tcp: SMALL, ...options });
  server.peer.pause();
  server.socket.write(Buffer.alloc(MUCH), (error) => server.log.push(error ? 'not written' : 'written'));
  await server.advance();
  return server;
}

describe('the input of a hosted socket', () => {
  it('comes in order, across pauses and reads, and is counted once it is taken', async () => {
    const { socket, send, advance } = await socketPair({}, { highWaterMark: 2 });
    for (const text of ['ab', 'cd', 'ef']) await send(text);
    expect([socket.readableLength, socket.bytesRead]).to.deep.equal([2, 2]);
    let text = '';
    socket.on('data', (chunk) => (text += chunk));
    await advance();
    await send('gh');
    socket.pause();
    await send('ij');
    expect(text).to.equal('abcdefgh');
    socket.resume();
    await send('kl');
    expect([text, socket.bytesRead]).to.deep.equal(['abcdefghijkl', 12]);
  });

  it('is decoded across chunks', async () => {
    const { socket, send } = await socketPair();
    const chunks = [];
    socket.setEncoding('utf8').on('data', (chunk) => chunks.push(chunk));
    for (const byte of Buffer.from('é')) await send(Buffer.of(byte));
    expect(chunks).to.deep.equal(['é']);
  });

  it('ends though nobody reads, and leaves the socket writable unless told not to', async () => {
    for (const [allowHalfOpen, events] of [
      [undefined, ['end']],
      [false, ['end', 'finish', 'close']],
    ]) {
      const { peer, advance, log } = await socketPair({}, { allowHalfOpen });
      peer.end();
      await advance();
      expect(log).to.deep.equal(events);
    }
  });

  it('outlives a connection that closed behind the FIN, and the handler counts as working until then', async () => {
    const { socket, peer, send, advance, log, acceptor } = await socketPair();
    await send('left');
    peer.end();
    socket.end();
    await advance(1000);
    expect([peer.state, socket.destroyed, acceptor.stats.working]).to.deep.equal(['closed', false, 1]);
    expect(String(socket.read())).to.equal('left');
    await advance();
    expect([log, acceptor.stats.working]).to.deep.equal([['finish', 'end', 'close'], 0]);
  });

  it('is then given up, and counted, only when the reader has taken nothing for timeouts.halfClosed', async () => {
    const { socket, peer, send, advance, acceptor } = await socketPair({ timeouts: { halfClosed: 100 } });
    await send('abcde');
    peer.end();
    socket.end();
    for (let count = 0; count < 3; count++) {
      await advance(90);
      expect(socket.read(1)).to.have.length(1);
    }
    await advance(200);
    expect([socket.destroyed, acceptor.stats.bytesDiscarded]).to.deep.equal([true, 2]);
  });

  it('can be read to its end though the writes meanwhile are lost', async () => {
    const { socket, peer, send, advance, log } = await socketPair();
    await send('left');
    peer.close();
    for (const text of ['one', 'two', 'three']) {
      socket.write(text);
      await advance(1);
    }
    expect([peer.state, String(socket.read())]).to.deep.equal(['closed', 'left']);
    await advance();
    expect(log).to.deep.equal(['end', 'close']);
  });

  it('fails with ECONNRESET at a reset, and just closes when this side cuts', async () => {
    const reset = await socketPair();
    reset.peer.reset();
    const cut = await socketPair();
    cut.connection.abort();
    await Promise.all([reset.advance(), cut.advance()]);
    expect([reset.log, cut.log]).to.deep.equal([['ECONNRESET', 'close'], ['close']]);
    expect(reset.socket.errored.message).to.equal('The connection is gone.');
  });

  it('fails at a reset though it is not being read, and needs no listener for that', async () => {
    const { socket, peer, send, advance } = await socketPair({}, { highWaterMark: 2 });
    socket.removeListener('error', socket.listeners('error').at(-1));
    for (const text of ['ab', 'cd']) await send(text);
    peer.reset();
    await advance();
    expect(socket.errored.code).to.equal('ECONNRESET');
  });

  it('is given up also where its reader stalls far from the end, and then heeds no setter', async () => {
    const server = await socketPair({ timeouts: { halfClosed: 100 } }, { highWaterMark: 2 });
    const { socket, peer, send, advance, log } = server;
    for (const text of ['ab', 'cd']) await send(text);
    peer.end();
    socket.end();
    await advance();
    peer.transport.setNoDelay = () => log.push('setNoDelay');
    socket.setNoDelay().setTimeout(10);
    await advance(100);
    expect([log, server.acceptor.stats.bytesDiscarded]).to.deep.equal([['finish', 'close'], 4]);
  });

  it('may have ended long ago while the socket still writes', async () => {
    const { socket, peer, advance } = await socketPair({ timeouts: { halfClosed: 100 } });
    peer.end();
    for (let count = 0; count < 5; count++) await advance(60, socket.write('a'));
    expect([peer.text, socket.destroyed]).to.deep.equal(['aaaaa', false]);
  });

  it('never overtakes what the stream holds, though it comes in the tick of resume()', async () => {
    const { socket, peer, send, advance } = await socketPair();
    await send('held ');
    let text = '';
    socket.on('data', (chunk) => (text += chunk));
    peer.transport.onData(Buffer.from('new'));
    await advance();
    expect(text).to.equal('held new');
  });

  it("reports a listener's throw and closes", async () => {
    const { socket, send, faults, peer } = await socketPair();
    socket.on('data', (chunk) => JSON.parse(chunk));
    await send('{');
    expect([faults[0].error.name, peer.ended]).to.deep.equal(['SyntaxError', 'fin']);
  });
});

describe('the output of a hosted socket', () => {
  it('joins corked writes of any encoding, and sends only the bytes that bad hex has', async () => {
    const { socket, peer, advance } = await socketPair();
    socket.cork();
    socket.write('é');
    socket.write('');
    socket.write(Buffer.from('b'));
    socket.write('63zzzz', 'hex');
    socket.end('ZA==', 'base64');
    await advance();
    expect([peer.text, peer.ended, socket.bytesWritten]).to.deep.equal(['ébcd', 'fin', 5]);
  });

  it('sends text whole, however long it is', async () => {
    for (const text of ['é', 'é'.repeat(MUCH)]) {
      const { socket, peer, advance } = await socketPair();
      await advance(0, socket.write(text));
      expect(peer.text === text).to.equal(true);
    }
  });

  it('copies only the end of a large buffer, and never cuts for one write', async () => {
    for (const heads of [[], ['head']]) {
      const { socket, peer, advance } = await socketPair({ maxOutput: 100 * KIB });
      const large = Buffer.alloc(1024 * KIB);
      const sent = [];
      const { write } = peer.transport;
      peer.transport.write = (chunks) => (sent.push(...chunks), write.call(peer.transport, chunks));
      socket.cork();
      for (const chunk of [...heads, large]) socket.write(chunk);
      await advance(0, socket.uncork());
      const borrowed = sent.filter(({ buffer }) => buffer === large.buffer);
      expect([Buffer.concat(borrowed).length, peer.bytes.length]).to.deep.equal([
        768 * KIB,
        heads.join('').length + large.length,
      ]);
    }
  });

  it('asks a writer to wait only when much is waiting', async () => {
    const { socket } = await socketPair();
    expect([socket.write('a'), socket.write(Buffer.alloc(MUCH))]).to.deep.equal([true, false]);
  });

  it('forgets a long write once that has left', async () => {
    const { socket, peer, advance } = await socketPair({ maxOutput: KIB });
    await advance(0, socket.write(Buffer.alloc(MUCH)));
    await advance(0, socket.write('a'));
    socket.cork();
    for (let count = 0; count < 100; count++) socket.write(Buffer.alloc(KIB));
    expect(peer.state).to.equal('closed');
  });

  it('only closes when this side cuts it behind both ends', async () => {
    const { socket, peer, connection, advance, log } = await socketPair({ tcp: SMALL });
    peer.pause();
    peer.end();
    await advance(0, socket.end(Buffer.alloc(10 * KIB)));
    await advance(0, connection.abort());
    expect(log).to.deep.equal(['end', 'close']);
  });

  it('finishes in spite of a reset while input is left, so that this can still be read', async () => {
    const { socket, peer, send, advance, log } = await socketPair({ tcp: SMALL });
    peer.pause();
    await send('left');
    peer.end();
    await advance(0, socket.end(Buffer.alloc(10 * KIB)));
    await advance(0, peer.reset());
    expect([log, String(socket.read())]).to.deep.equal([['finish'], 'left']);
  });

  it('leaves a close that has begun alone at destroy()', async () => {
    const { socket, connection, peer, advance } = await socketPair();
    socket.cork();
    socket.write('dropped');
    connection.close('last');
    await advance(0, socket.destroy());
    expect([peer.text, peer.ended]).to.deep.equal(['last', 'fin']);
  });

  it('lets a writer use its buffer again once it is called back', async () => {
    const { socket, peer, advance } = await socketPair();
    const buffer = Buffer.alloc(2 * MUCH, 'a');
    socket.cork();
    socket.write('<');
    socket.write(buffer, () => buffer.fill('b'));
    socket.end('>');
    await advance();
    expect(peer.text === `<${'a'.repeat(2 * MUCH)}>`).to.equal(true);
  });

  it('finishes only when the kernel has it all', async () => {
    const { socket, peer, advance, log } = await socketPair({ tcp: SMALL });
    peer.pause();
    socket.end(Buffer.alloc(10 * KIB));
    await advance(10);
    expect(log).to.deep.equal([]);
    peer.resume();
    await advance();
    expect(log).to.deep.equal(['finish']);
  });

  it('never finishes if the peer resets first', async () => {
    const { socket, peer, advance, log } = await socketPair({ tcp: SMALL });
    peer.pause();
    socket.end(Buffer.alloc(10 * KIB));
    await advance();
    peer.reset();
    await advance();
    expect(log).to.deep.equal(['ECONNRESET', 'close']);
  });

  it('fails a write that waits when the peer resets', async () => {
    const { peer, advance, log, socket } = await stalled();
    expect(log).to.deep.equal([]);
    peer.reset();
    await advance();
    expect(log).to.have.members(['not written', 'ECONNRESET', 'close']);
    expect(socket.write('more')).to.equal(false);
  });

  it("counts what waits in the stream among the acceptor's bytes, until it has left", async () => {
    const { socket, peer, advance, acceptor } = await stalled({ tcp: {}, maxOutput: 10 * MUCH });
    socket.write(Buffer.alloc(MUCH));
    await advance();
    const before = acceptor.stats.bytesBuffered;
    socket.write(Buffer.alloc(100 * KIB));
    expect(acceptor.stats.bytesBuffered - before).to.equal(100 * KIB);
    peer.resume();
    await advance();
    expect([peer.bytes.length, acceptor.stats.bytesBuffered]).to.deep.equal([2 * MUCH + 100 * KIB, 0]);
  });

  it('is cut once more than maxOutput waits besides the longest write and the high-water mark', async () => {
    const { socket, peer } = await stalled({ maxOutput: 100 * KIB });
    socket.write(Buffer.alloc(100 * KIB + socket.writableHighWaterMark));
    expect(peer.state).to.equal('active.open');
    expect(socket.write('x')).to.equal(false);
    expect(peer.connection.state).to.equal('closed');
  });

  it('lingers at destroy() if all was handed over, and resets if not', async () => {
    const whole = await socketPair();
    whole.socket.write('bye');
    const waiting = await stalled();
    const corked = await socketPair();
    corked.socket.cork();
    corked.socket.write('lost');
    const states = [];
    for (const { socket, advance, peer } of [whole, waiting, corked]) {
      socket.destroy();
      await advance();
      states.push(peer.outcome?.ending ?? peer.state);
    }
    expect([whole.peer.text, states]).to.deep.equal(['bye', ['draining.lingering', 'aborted', 'aborted']]);
  });

  it('resets at resetAndDestroy()', async () => {
    const { socket, peer, advance, log } = await socketPair();
    expect(socket.resetAndDestroy()).to.equal(socket);
    await advance();
    expect([peer.ended, log]).to.deep.equal(['reset', ['close']]);
  });

  for (const timeout of ['idle', 'read']) {
    it(`closes behind the farewell at timeouts.${timeout}, unless that would follow half of something`, async () => {
      const options = { timeouts: { [timeout]: 100 }, farewell: 'bye' };
      const quiet = await socketPair(options);
      const cut = await socketPair(options);
      cut.socket.cork();
      cut.socket.write('half');
      await Promise.all([quiet.advance(100), cut.advance(100)]);
      expect([quiet.peer.text, quiet.peer.ended, quiet.log]).to.deep.equal(['bye', 'fin', ['close']]);
      expect([cut.peer.text, cut.peer.ended]).to.deep.equal(['', 'reset']);
    });
  }
});

describe('the timeout of a hosted socket', () => {
  /** The times at which `timeout` is emitted. */
  async function timed(options) {
    const server = await socketPair(options);
    const times = [];
    server.socket.resume().on('timeout', () => times.push(server.clock.now()));
    return { ...server, times };
  }

  it('counts from the latest traffic in either direction, and starts again with the next', async () => {
    const { socket, advance, send, times } = await timed();
    await advance(7);
    socket.setTimeout(100);
    await advance(60);
    await send('in');
    await advance(60);
    socket.write('out');
    await advance(500);
    await send('in');
    await advance(500);
    socket.write('out');
    await advance(500);
    expect([times, socket.timeout]).to.deep.equal([[227, 727, 1227], 100]);
  });

  it('can be made shorter, longer and off', async () => {
    const { socket, advance, times } = await timed();
    for (const limits of [
      [500, 100],
      [100, 500],
      [100, 0],
    ]) {
      for (const limit of limits) socket.setTimeout(limit);
      await advance(1000);
    }
    expect(times).to.deep.equal([100, 1500]);
  });

  it('costs no timer while it is off, and no new one when it is put off', async () => {
    const { socket, rig, advance } = await timed();
    socket.write('a');
    const before = [...rig.timers];
    socket.setTimeout(100);
    const [timer] = rig.timers;
    socket.setTimeout(100);
    await advance(10);
    socket.setTimeout(0).setTimeout(100);
    expect([before, rig.timers.size, rig.timers.has(timer)]).to.deep.equal([[], 1, true]);
  });

  it('calls its listener once, and not after it was taken off', async () => {
    const { socket, advance, send } = await timed();
    const calls = [];
    const dropped = () => calls.push('dropped');
    socket.setTimeout(100, dropped).setTimeout(0, dropped);
    socket.setTimeout(100, () => calls.push('kept'));
    await advance(100);
    await send('in');
    await advance(100);
    expect(calls).to.deep.equal(['kept']);
  });

  it('rests while the connection is paused', async () => {
    const { socket, acceptor, advance, times } = await timed();
    socket.setTimeout(100);
    acceptor.suspend({ connections: true });
    await advance(350);
    acceptor.resume();
    await advance(500);
    expect(times).to.deep.equal([400]);
  });

  it('leaves no timer behind, however often it was set', async () => {
    const { socket, peer, advance, rig } = await timed();
    socket.setTimeout(900).setTimeout(500);
    peer.reset();
    await advance();
    expect([socket.setTimeout(100).timeout, rig.timers.size]).to.deep.equal([500, 0]);
  });

  it("throws Node's own errors", async () => {
    const { socket } = await timed();
    for (const wrong of [[-1], [NaN], ['1'], [1, 'listener']])
      expect(() => socket.setTimeout(...wrong)).to.throw(/msecs|callback/);
  });
});

describe('the other members of a hosted socket', () => {
  /** Notes what reaches the transport's socket options. */
  function controlsOf({ transport }) {
    const calls = [];
    for (const name of ['setNoDelay', 'setKeepAlive', 'setRef'])
      transport[name] = (...values) => calls.push([name, ...values].join(' ').trim());
    return calls;
  }

  it('set the options of the real socket, in whole seconds, until it has closed', async () => {
    const { socket, peer, connection } = await socketPair();
    const calls = controlsOf(peer);
    socket.setNoDelay().setNoDelay(0).setKeepAlive(true, 2500).setKeepAlive();
    socket.setKeepAlive({ enable: true, initialDelay: 3000 }).setKeepAlive(null).unref().ref();
    connection.abort();
    socket.setNoDelay().setKeepAlive(true);
    expect(calls).to.deep.equal([
      'setNoDelay true',
      'setNoDelay false',
      'setKeepAlive true 2000',
      'setKeepAlive false 0',
      'setKeepAlive true 3000',
      'setKeepAlive false 0',
      'setRef false',
      'setRef true',
    ]);
  });

  it('pass on the interval and the count of keep-alive probes', async () => {
    const { socket, peer } = await socketPair();
    const calls = controlsOf(peer);
    socket.setKeepAlive(true, 1000, 2500, 3);
    socket.setKeepAlive({ enable: true, initialDelay: 4000, interval: 5000, count: 6 });
    expect(calls).to.deep.equal(['setKeepAlive true 1000 2000 3', 'setKeepAlive true 4000 5000 6']);
  });

  it('do nothing on a transport that has no such options', async () => {
    const { socket } = await socketPair();
    expect(socket.setNoDelay().setKeepAlive(true).unref().ref()).to.equal(socket);
  });

  it('tell both addresses, also after the close', async () => {
    const { socket, peer, advance } = await socketPair();
    socket.destroy();
    await advance();
    expect([socket.remotePort, socket.localPort]).to.deep.equal([peer.local.port, 7000]);
  });

  it('tell what the connection knows of TLS, where there is no TLSSocket to ask', async () => {
    const { socket } = await socketPair({ tls: STAND_IN_TLS });
    expect(socket).to.include({
      encrypted: true,
      authorizationError: null,
      alpnProtocol: false,
      servername: false,
    });
    expect([socket.getProtocol(), socket.getPeerCertificate(true)]).to.deep.equal([SECURED.protocol, {}]);
    for (const name of [
      ...[
        'disableRenegotiation',
        'enableTrace',
        'exportKeyingMaterial',
        'isSessionReused',
        'setMaxSendFragment',
      ],
      ...[
        'getCertificate',
        'getCipher',
        'getEphemeralKeyInfo',
        'getFinished',
        'getPeerFinished',
        'getSession',
      ],
      ...['getPeerX509Certificate', 'getSharedSigalgs', 'getTLSTicket', 'getX509Certificate'],
    ])
      expect(socket[name](), name).to.equal(null);
  });

  it('give the chain of a certificate only when asked, and a reason where Node gives none', async () => {
    const { connection, peer } = await pair({ tls: STAND_IN_TLS });
    const session = {
      authorized: true,
      authorizationError: null,
      destroyed: false,
      getPeerCertificate: () => ({ raw: 'chain' }),
    };
    peer.transport.tlsSocket = new Proxy(session, { get: (own, key) => (key in own ? own[key] : () => key) });
    const socket = toSocket(connection);
    expect([socket.getPeerCertificate(), socket.getPeerCertificate(true)]).to.deep.equal([
      {},
      { raw: 'chain' },
    ]);
    expect(socket.authorizationError).to.equal('UNABLE_TO_GET_ISSUER_CERT');
  });

  it('are set by the first call alone', async () => {
    const { connection, socket } = await socketPair({}, { highWaterMark: 5 });
    expect([socket.readableHighWaterMark, socket.writableHighWaterMark]).to.deep.equal([5, 5]);
    expect(() => toSocket(connection, {})).to.throw(StateError, 'Give options to the first call');
    expect(() => toSocket(connection, { highWaterMark: -1 })).to.throw(OptionError, 'highWaterMark');
  });
});
