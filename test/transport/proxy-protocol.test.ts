import { once } from 'node:events';
import { SocketAddress } from 'node:net';
import { Duplex } from 'node:stream';
import tls from 'node:tls';
import { expect } from 'chai';
import fc from 'fast-check';
import { proxyHeader } from '#src/transport/proxy-protocol/header.js';
import { trustList } from '#src/transport/proxy-protocol/trusted-proxies.js';
import { certificate, identity } from '../support/certificates.ts';
import { Client } from '../support/client.ts';
import { cuts, decodeAll, seeded } from '../support/decoding.ts';
import { ManualClock } from '../support/manual-clock.ts';
import { start, unix } from '../support/server.ts';
import { until } from '../support/waiting.ts';

const u16 = (value) => Buffer.of(value >> 8, value & 0xff);
const v2 = (command, family, ...parts) => {
  const body = Buffer.concat(parts);
  return Buffer.concat([
    Buffer.from('\r\n\r\n\0\r\nQUIT\n'),
    Buffer.of(command, family),
    u16(body.length),
    body,
  ]);
};
const V1 = 'PROXY TCP4 198.51.100.7 203.0.113.1 4321 25\r\n';
const V2 = v2(0x21, 0x11, Buffer.of(198, 51, 100, 7, 203, 0, 113, 1), u16(4321), u16(25));
const ends = { remote: { address: '198.51.100.7', port: 4321 }, local: { address: '203.0.113.1', port: 25 } };

describe('the PROXY header parser', () => {
  const port = fc.integer({ min: 0, max: 65_535 });
  const addressText = (bytes) =>
    bytes.length === 4
      ? bytes.join('.')
      : Array.from({ length: 8 }, (_, at) =>
          bytes
            .readUInt16BE(2 * at)
            .toString(16)
            .toUpperCase(),
        ).join(':');
  const header = fc.constantFrom(4, 16).chain((size) => {
    const address = fc.uint8Array({ minLength: size, maxLength: size }).map((bytes) => Buffer.from(bytes));
    return fc.record({
      from: address,
      to: address,
      fromPort: port,
      toPort: port,
      binary: fc.boolean(),
      tlv: fc.uint8Array(),
    });
  });
  const encode = ({ from, to, fromPort, toPort, binary, tlv }) =>
    binary
      ? v2(
          0x21,
          from.length === 4 ? 0x11 : 0x21,
          from,
          to,
          u16(fromPort),
          u16(toPort),
          Buffer.of(0xe0),
          u16(tlv.length),
          tlv,
        )
      : Buffer.from(
          `PROXY TCP${from.length === 4 ? 4 : 6} ${addressText(from)} ${addressText(to)} ${fromPort} ${toPort}\r\n`,
        );
  const endpoint = (bytes, port) => ({
    address: new SocketAddress({ address: addressText(bytes), family: bytes.length === 4 ? 'ipv4' : 'ipv6' })
      .address,
    port,
  });

  it('reads both versions however they are split, and takes no byte of what follows', () => {
    const property = fc.property(header, fc.uint8Array(), cuts, (fields, payload, sizes) => {
      const bytes = Buffer.concat([encode(fields), payload]);
      const message = {
        remote: endpoint(fields.from, fields.fromPort),
        local: endpoint(fields.to, fields.toPort),
      };
      expect(proxyHeader.decode(bytes, 0)).to.deep.equal({ message, length: bytes.length - payload.length });
      expect(decodeAll(proxyHeader, bytes, sizes).messages[0]).to.deep.equal(message);
    });
    fc.assert(property, seeded);
  });

  it('fails only with a FrameError on a damaged header, however it is split', () => {
    const property = fc.property(header, fc.nat(), fc.nat(255), cuts, (fields, at, byte, sizes) => {
      const bytes = encode(fields);
      bytes[at % bytes.length] = byte;
      const whole = decodeAll(proxyHeader, bytes);
      expect(whole.end).to.match(/^(fin|ERR_FRAME_\w+)$/);
      expect(decodeAll(proxyHeader, bytes, sizes)).to.deep.equal(whole);
    });
    fc.assert(property, { ...seeded, numRuns: 1000 });
  });

  for (const [name, bytes] of Object.entries({
    UNKNOWN: 'PROXY UNKNOWN\r\n',
    'the longest UNKNOWN': `PROXY UNKNOWN ${'ffff:'.repeat(7)}ffff ${'ffff:'.repeat(7)}ffff 65535 65535\r\n`,
    LOCAL: v2(0x20, 0x00),
    'LOCAL with addresses': v2(0x20, 0x11, Buffer.alloc(12, 1)),
    UNSPEC: v2(0x21, 0x00),
    'a Unix client': v2(0x21, 0x31, Buffer.alloc(216)),
  })) {
    it(`keeps the socket's own addresses for ${name}`, () => {
      expect(decodeAll(proxyHeader, bytes)).to.deep.equal({ messages: [null], end: 'fin' });
    });
  }

  for (const [name, bytes] of Object.entries({
    'no header': 'G',
    'a line past 107 bytes': `PROXY UNKNOWN ${'x'.repeat(92)}\r\n`,
    'a lone LF': V1.replace('\r', '').padEnd(107),
    'two spaces': V1.replace(' 25', '  25'),
    'a port with a leading zero': V1.replace(' 25', ' 025'),
    'a port past 65535': V1.replace(' 25', ' 65536'),
    'an address with a leading zero': V1.replace('.7', '.07'),
    'an address of the other family': V1.replace('TCP4', 'TCP6'),
    'a zone': 'PROXY TCP6 fe80::1%eth0 ::1 1 2\r\n',
    'an unknown family': V1.replace('TCP4', 'UDP4'),
    'version 3': v2(0x31, 0x11, Buffer.alloc(12)),
    'an unknown command': v2(0x22, 0x11, Buffer.alloc(12)),
    'an unknown binary family': v2(0x21, 0x41, Buffer.alloc(12)),
    'an unknown protocol': v2(0x21, 0x13, Buffer.alloc(12)),
    'a short address block': v2(0x21, 0x21, Buffer.alloc(35)),
  })) {
    it(`rejects ${name}`, () => {
      expect(decodeAll(proxyHeader, bytes)).to.deep.equal({ messages: [], end: 'ERR_FRAME_INVALID' });
    });
  }
});

describe('the list of trusted proxies', () => {
  it('matches addresses and ranges of both families, and IPv4 on a dual-stack socket', () => {
    const trusts = trustList(['10.0.0.0/8', '192.0.2.1', 'fd00::/8']);
    const trusted = (address) => trusts({ address, port: 1 }, { address: '::', port: 2 });
    expect(['10.9.9.9', '::ffff:10.0.0.1', '192.0.2.1', 'fd12::1'].filter(trusted)).to.have.length(4);
    expect(['11.0.0.1', '192.0.2.2', 'fe80::1', ''].filter(trusted)).to.deep.equal([]);
  });
});

describe('an acceptor behind a proxy', () => {
  const proxyProtocol = { trust: ['127.0.0.0/8'] };
  const echo = (connection) => connection.data$;

  for (const [name, header] of [
    ['1', Buffer.from(V1)],
    ['2', V2],
  ]) {
    it(`shows the real client to admit and the handler, with version ${name} joined to data and FIN`, async () => {
      const peers = [];
      const server = await start({ proxyProtocol, admit: (peer) => peers.push(peer) > 0, handler: echo });
      const client = await server.dial();
      client.end(Buffer.concat([header, Buffer.from('data')]));
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'data' });
      expect(await server.connection()).to.deep.include(ends);
      expect(peers).to.deep.equal([ends.remote]);
      expect(await server.outcome()).to.include({ bytesRead: 4 });
    });

    it(`reads version ${name} a byte at a time`, async () => {
      const server = await start({ proxyProtocol, handler: (connection) => connection.remote.address });
      const client = await server.dial();
      for (const [sent, byte] of header.entries()) {
        await until(() => server.acceptor.stats.bytesRead === sent);
        await client.write(Buffer.of(byte));
      }
      expect((await client.finish()).text).to.equal('198.51.100.7');
    });

    it(`reads version ${name} ahead of TLS, in one segment with the hello`, async () => {
      const server = await start({
        proxyProtocol,
        tls: identity(),
        handler: (connection) => connection.remote.address,
      });
      const plain = await server.dial();
      let first = header;
      const wire = new Duplex({
        read: () => undefined,
        write(chunk, _, done) {
          plain.socket.write(Buffer.concat([first, chunk]), () => done());
          first = Buffer.alloc(0);
        },
      });
      plain.socket.on('data', (chunk) => wire.push(chunk));
      const socket = tls.connect({ socket: wire, ca: certificate().cert });
      const secure = new Client(socket);
      await once(socket, 'secureConnect');
      await secure.receives('198.51.100.7');
      expect((await server.connection()).tls.protocol).to.equal('TLSv1.3');
    });
  }

  it('takes a header from anybody else as data', async () => {
    const server = await start({ proxyProtocol: { trust: ['10.0.0.0/8', 'unix'] }, handler: echo });
    const client = await server.dial();
    client.end(V1);
    expect((await client.finish()).text).to.equal(V1);
    expect((await server.connection()).remote.address).to.equal('127.0.0.1');
  });

  it('can trust a Unix socket', async () => {
    const server = await start(
      { proxyProtocol: { trust: ['unix'] }, handler: (connection) => connection.remote.address },
      unix,
    );
    const client = await server.dial();
    client.write(V1);
    expect((await client.finish()).text).to.equal('198.51.100.7');
  });

  it('caps the real address, and not that of the proxy', async () => {
    const server = await start({ proxyProtocol, maxConnectionsPerAddress: 1, handler: echo });
    for (const header of [V1, V1.replace('.7', '.8'), V1]) await (await server.dial()).write(header);
    await until(
      () => server.acceptor.stats.refused['address-limit'] === 1 && server.acceptor.stats.activated === 2,
    );
    expect(server.acceptor.stats.slotsUsed).to.equal(2);
  });

  for (const [name, act] of Object.entries({
    'sends no header': (client) => client.write('EHLO\r\n'),
    'leaves in the middle of one': (client) => client.end('PROXY TC'),
    'leaves at once': (client) => client.end(),
  })) {
    it(`drops a trusted peer that ${name}`, async () => {
      const server = await start({ proxyProtocol, handler: echo });
      act(await server.dial());
      expect(await server.outcome()).to.include({ cause: 'handshake-failed' });
      expect(server.ofType('error').map(({ stage }) => stage)).to.deep.equal(['accept']);
      expect(server.acceptor.stats.activated).to.equal(0);
    });
  }

  it('bounds the header and the TLS handshake by one timeout', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, proxyProtocol, tls: identity(), handler: echo });
    const client = await server.dial();
    const connection = await server.connection();
    clock.advance(9000);
    client.write(V1);
    await until(() => connection.state === 'accepting.handshaking.tls');
    clock.advance(1000);
    expect(await connection.closed).to.include({ cause: 'handshake-timeout' });
  });
});
