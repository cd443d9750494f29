import { expect } from 'chai';
import fc from 'fast-check';
import { inThreads } from 'lastword';
import { extendedHeader } from '#src/transport/proxy-protocol/extensions.js';
import showsTlvs from '../fixtures/shows-tlvs.js';
import { cuts, decodeAll, seeded } from '../support/decoding.ts';
import { start } from '../support/server.ts';

const u16 = (value) => Buffer.of(value >> 8, value & 0xff);
const tlv = (type, value) => Buffer.concat([Buffer.of(type), u16(value.length), Buffer.from(value)]);
function header(...tlvs) {
  const body = Buffer.concat([Buffer.of(198, 51, 100, 7, 203, 0, 113, 1), u16(4321), u16(25), ...tlvs]);
  return Buffer.concat([Buffer.from('\r\n\r\n\0\r\nQUIT\n\x21\x11'), u16(body.length), body]);
}
/** As HAProxy sent it, with `proxy-v2-options crc32c,unique-id`. */
const SUMMED = Buffer.from(
  '0d0a0d0a000d0a515549540a211100217f0000017f00000193bc86e9030004b94ee6b405000b69643132372e302e302e31',
  'hex',
);
const proxyOf = (bytes) => extendedHeader.decode(bytes, 0).message.proxy;

describe('the extensions of a PROXY header', () => {
  it('come in order, however the header is split', () => {
    const one = fc.record({
      type: fc.integer({ min: 5, max: 255 }),
      value: fc.uint8Array().map((bytes) => Buffer.from(bytes)),
    });
    const property = fc.property(fc.array(one, { minLength: 1 }), cuts, (tlvs, sizes) => {
      const bytes = header(...tlvs.map(({ type, value }) => tlv(type, value)));
      expect(decodeAll(extendedHeader, bytes, sizes).messages[0].proxy).to.deep.equal({ tlvs });
    });
    fc.assert(property, seeded);
  });

  it('leave out padding and the checksum', () => {
    expect(proxyOf(header(tlv(4, '\0\0\0')))).to.equal(undefined);
    expect(proxyOf(SUMMED).tlvs).to.deep.equal([{ type: 5, value: Buffer.from('id127.0.0.1') }]);
  });

  it('fail the checksum for any changed bit of an address, a port or a value', () => {
    const places = [...Array(12).keys()].map((at) => 16 + at).concat(SUMMED.length - 1);
    for (const at of places) {
      for (let bit = 0; bit < 8; bit++) {
        const bytes = Buffer.from(SUMMED);
        bytes[at] ^= 1 << bit;
        expect(() => proxyOf(bytes)).to.throw('its checksum is wrong');
      }
    }
  });

  it('are kept up to one that is cut off, and up to 256', () => {
    for (const rest of [Buffer.of(2), Buffer.of(2, 0), Buffer.of(2, 0, 2, 1), Buffer.of(3, 0, 4, 1)]) {
      expect(proxyOf(header(rest))).to.equal(undefined);
      expect(proxyOf(header(tlv(9, 'a'), rest)).tlvs).to.deep.equal([{ type: 9, value: Buffer.from('a') }]);
    }
    const many = Array(257).fill(tlv(9, ''));
    expect(proxyOf(header(...many)).tlvs).to.have.length(256);
    expect(() => proxyOf(header(...many, tlv(3, 'nope')))).to.throw('its checksum is wrong');
  });

  it('never cost the addresses, whatever their bytes, unless they hold a checksum', () => {
    const property = fc.property(fc.uint8Array({ max: 9 }), (rest) => {
      const bytes = header(rest.map((byte) => (byte === 3 ? 0 : byte)));
      const { message, length } = extendedHeader.decode(bytes, 0);
      expect([message.ends.remote.port, length]).to.deep.equal([4321, bytes.length]);
    });
    fc.assert(property, seeded);
  });

  for (const [place, handler] of [
    ['on the main thread', () => showsTlvs],
    ['in a thread', () => inThreads(new URL('../fixtures/shows-tlvs.js', import.meta.url), { size: 1 })],
  ]) {
    it(`reach admit, and a handler ${place}`, async () => {
      const seen = [];
      const admit = ({ proxy }) => seen.push(proxy?.tlvs.length) > 0;
      const server = await start({ proxyProtocol: { trust: ['127.0.0.1'] }, admit, handler: handler() });
      for (const [bytes, text] of [
        [header(tlv(2, 'example.test'), tlv(0xea, 'vpce')), '2=example.test,234=vpce'],
        [header(), 'none'],
      ]) {
        const client = await server.dial();
        await client.write(bytes);
        expect((await client.finish()).text).to.equal(text);
      }
      expect(seen).to.deep.equal([2, undefined]);
    });
  }
});
