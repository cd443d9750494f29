import { BlockList, Socket } from 'node:net';
import { expect } from 'chai';
import { connect, listen, OptionError } from 'lastword';
import { certificate, identity } from '../../support/certificates.ts';
import { afterTest } from '../../support/cleanup.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';

const trusting = () => ({ ca: certificate().cert });

function blocking(address) {
  const list = new BlockList();
  list.addAddress(address);
  return list;
}

const ways = {
  'the tls option': (tls) => ({ tls, handler: () => 'hi' }),
  STARTTLS: (tls) => ({ handler: async (connection) => ((await connection.startTls(tls)) ? 'hi' : '') }),
};

for (const [way, optionsFor] of Object.entries(ways)) {
  describe(`a server's options in ${way}`, () => {
    it('keep out an address on blockList, and no other', async () => {
      const blocked = await start(optionsFor({ ...identity(), blockList: blocking('127.0.0.1') }));
      expect(await blocked.dial({ tls: trusting() }).catch(() => 'failed')).to.equal('failed');
      expect((await blocked.outcome()).error.code).to.equal('ERR_IP_BLOCKED');

      const open = await start(optionsFor({ ...identity(), blockList: blocking('127.0.0.9') }));
      expect((await (await open.dial({ tls: trusting() })).finish()).text).to.equal('hi');
    });

    it('send off a silent client at handshakeTimeout', async () => {
      const server = await start({
        clock: new ManualClock(),
        ...optionsFor({ ...identity(), handshakeTimeout: 20 }),
      });
      const client = await server.dial();
      expect((await server.outcome()).error.code).to.equal('ERR_TLS_HANDSHAKE_TIMEOUT');
      expect(await client.ended).to.equal('reset');
    });

    it('may hold those that change nothing here', async () => {
      const harmless = {
        allowHalfOpen: false,
        pauseOnConnect: true,
        highWaterMark: 1,
        handshakeTimeout: Infinity,
      };
      const server = await start(optionsFor({ ...identity(), ...harmless }));
      expect(await (await server.dial({ tls: trusting() })).finish()).to.deep.equal({
        ending: 'fin',
        text: 'hi',
      });
    });

    it("set noDelay and keepAlive, over the acceptor's own", async () => {
      const calls = [];
      let port = -1;
      for (const method of ['setNoDelay', 'setKeepAlive']) {
        const original = Socket.prototype[method];
        afterTest(() => (Socket.prototype[method] = original));
        Socket.prototype[method] = function (...values) {
          if (this.localPort === port) calls.push([method, ...values]);
          return original.apply(this, values);
        };
      }
      const tuning = { noDelay: false, keepAlive: true, keepAliveInitialDelay: 7000 };
      const server = await start(optionsFor({ ...identity(), ...tuning }));
      ({ port } = server.acceptor.address());
      await server.dial({ tls: trusting() });
      // Closing the listener gives the acceptor's keep-alive to every socket that still waits for it.
      await server.acceptor.close({ timeout: 0 });
      expect(calls).to.deep.equal([
        ['setNoDelay', false],
        ['setKeepAlive', true, 7000],
      ]);
    });
  });
}

describe("a client's tls options", () => {
  async function attempt(tls, host = '127.0.0.1') {
    const server = await start({ host, tls: identity(), handler: () => undefined });
    const { port } = server.acceptor.address();
    const connection = await connect({ host, port, tls: { ...trusting(), ...tls } }).catch((error) => error);
    afterTest(() => connection.abort?.());
    return connection;
  }

  it('keep it from an address on blockList', async () => {
    expect((await attempt({ blockList: blocking('127.0.0.1') })).code).to.equal('ERR_IP_BLOCKED');
  });

  it('may hold those that are met, or change nothing', async () => {
    const met = { localAddress: '127.0.0.1', family: 4, lookup: () => undefined, port: 1, timeout: 1 };
    expect((await attempt({ ...met, allowHalfOpen: false })).tls.authorized).to.equal(true);
  });

  it('end the handshake with their signal', async () => {
    expect((await attempt({ signal: AbortSignal.abort() })).name).to.equal('AbortError');
  });

  const unmet = { localAddress: '127.0.0.9', localPort: 1, lookup: () => undefined, socket: {}, onread: {} };
  for (const [name, value] of Object.entries(unmet)) {
    it(`are rejected for a ${name} that cannot be met`, async () => {
      const error = await attempt({ [name]: value }, 'localhost');
      expect(error)
        .to.be.instanceOf(OptionError)
        .and.include({ option: `tls.${name}` });
    });
  }
});

describe('listen', () => {
  it('checks the real client against tls.blockList behind a proxy', async () => {
    const tls = { ...identity(), blockList: blocking('127.0.0.9') };
    const server = await start({ tls, proxyProtocol: { trust: ['127.0.0.1'] }, handler: () => 'hi' });
    (await server.dial()).write('PROXY TCP4 127.0.0.9 127.0.0.1 1 2\r\n');
    expect((await server.outcome()).error.code).to.equal('ERR_IP_BLOCKED');
  });

  it('gives a handshake the whole of a long tls.handshakeTimeout', async () => {
    const { acceptor } = await start({ tls: { ...identity(), handshakeTimeout: 30_000 }, handler: () => '' });
    expect(acceptor.dump().timeouts.handshake).to.equal(30_000);
  });

  for (const [name, value] of Object.entries({ blockList: ['127.0.0.1'], handshakeTimeout: '5s' })) {
    it(`rejects a tls.${name} of the wrong type`, async () => {
      const options = { port: 0, tls: { ...identity(), [name]: value }, handler: () => '' };
      expect(await listen(options).catch(({ option }) => option)).to.equal(`tls.${name}`);
    });
  }
});
