import { expect } from 'chai';
import fc from 'fast-check';
import { firstValueFrom, toArray } from 'rxjs';
import { connect, fixedLength, lengthPrefixed, lines, listen, respond, skipBytes } from 'lastword';
import { cuts, decodeAll, seeded } from '../support/decoding.ts';

const hex = (text) => Buffer.from(text.replaceAll(' ', ''), 'hex');

describe('lengthPrefixed() for real protocols', () => {
  const body = '61'.repeat(300);
  for (const [name, options, frame, message] of [
    [
      'Modbus TCP',
      { offset: 4, prefixLength: 2 },
      '0001 0000 0006 01 03 0000 0002',
      '0001 0000 01 03 0000 0002',
    ],
    ["PostgreSQL's Query", { offset: 1, lengthAdjustment: -4 }, '51 00000006 3b00', '51 3b00'],
    ["PostgreSQL's SSLRequest", { lengthAdjustment: -4 }, '00000008 04d2162f', '04d2162f'],
    ['a delimited protobuf', { prefixLength: 'varint' }, `ac02 ${body}`, body],
    ["MQTT's PUBLISH", { offset: 1, prefixLength: 'varint' }, `30 ac02 ${body}`, `30 ${body}`],
    ["MQTT's PINGREQ", { offset: 1, prefixLength: 'varint' }, 'c0 00', 'c0'],
    ['a checksum that is not counted', { prefixLength: 1, lengthAdjustment: 2 }, '01 61 beef', '61 beef'],
  ]) {
    it(`reads and writes ${name}`, () => {
      const codec = lengthPrefixed(options);
      expect(decodeAll(codec, hex(frame), [1])).to.deep.equal({ messages: [hex(message)], end: 'fin' });
      expect(codec.encode(hex(message))).to.deep.equal(hex(frame));
    });
  }

  it('writes a varint in as few bytes as hold it', () => {
    const codec = lengthPrefixed({ prefixLength: 'varint', maxLength: 2 ** 22 });
    const prefixes = { 127: '7f', 128: '8001', 16_383: 'ff7f', 16_384: '808001', 2_097_152: '80808001' };
    for (const [length, prefix] of Object.entries(prefixes)) {
      const frame = codec.encode(Buffer.alloc(Number(length)));
      expect(frame.subarray(0, -length).toString('hex')).to.equal(prefix);
      expect(decodeAll(codec, frame).messages[0].length).to.equal(Number(length));
    }
  });

  it('refuses a varint that does not end, and a length below what it always counts', () => {
    const varint = lengthPrefixed({ prefixLength: 'varint' });
    expect(decodeAll(varint, hex('8080808080')).end).to.equal('ERR_FRAME_INVALID');
    expect(decodeAll(varint, hex('ffffffff7f')).end).to.equal('ERR_FRAME_TOO_LARGE');
    expect(decodeAll(lengthPrefixed({ lengthAdjustment: -4 }), hex('00000003')).end).to.equal(
      'ERR_FRAME_INVALID',
    );
  });

  it('refuses options that contradict each other', () => {
    expect(() => lengthPrefixed({ prefixLength: 'varint', endian: 'big' })).to.throw('leave it out');
    expect(() => lengthPrefixed({ offset: 4, maxLength: 3 })).to.throw('use at least 4');
  });
});

describe('a reader whose decoder changes between messages', () => {
  const header = lines();
  const following = (message) => {
    if (typeof message !== 'string') return header;
    const [verb, size] = message.split(' ');
    return (verb === 'keep' ? fixedLength : skipBytes)(Number(size));
  };
  const request = fc.tuple(
    fc.constantFrom('keep', 'skip'),
    fc.string({ unit: fc.constantFrom('a', '\n'), size: 'medium' }),
  );

  it('gets each header and each body, empty ones too, however the bytes are split', () => {
    const property = fc.property(fc.array(request), cuts, (requests, sizes) => {
      const input = requests.map(([verb, body]) => `${verb} ${body.length}\n${body}`).join('');
      const messages = requests.flatMap(([verb, body]) => [
        `${verb} ${body.length}`,
        verb === 'keep' ? Buffer.from(body) : body.length,
      ]);
      expect(decodeAll(header, input, sizes, following)).to.deep.equal({ messages, end: 'fin' });
    });
    fc.assert(property, seeded);
  });

  it('takes a body that FIN cuts for an error', () => {
    for (const verb of ['keep', 'skip']) {
      expect(decodeAll(header, `${verb} 3\nab`, [1], following).end).to.equal('ERR_FRAME_TRUNCATED');
    }
  });

  it('is stopped if it asks for no bytes for ever', () => {
    const { messages, end } = decodeAll(fixedLength(0), 'a');
    expect([messages.length, end]).to.deep.equal([1000, 'ERR_INVALID_STATE']);
  });
});

describe('a body behind a header line, on real sockets', () => {
  const answer = async (line, connection) => {
    const [verb, size] = line.split(' ');
    const decoder = (verb === 'keep' ? fixedLength : skipBytes)(Number(size));
    return `got ${await firstValueFrom(connection.messages(decoder))}`;
  };
  const handlers = {
    'a loop': async function* (connection) {
      for await (const line of connection.messages(lines())) yield `${await answer(line, connection)}\n`;
    },
    "respond's answer": respond(lines(), answer),
  };

  for (const [name, handler] of Object.entries(handlers)) {
    it(`is read or skipped in ${name}`, async () => {
      const acceptor = await listen({ port: 0, handler });
      try {
        const client = await connect({ port: acceptor.address().port });
        const ask = (request) => (client.write(request), firstValueFrom(client.messages(lines())));
        expect(await ask('keep 0\n')).to.equal('got ');
        expect(await ask('skip 0\n')).to.equal('got 0');
        const large = 'x'.repeat(300_000);
        client.end(`keep 2\nabskip 300000\n${large}keep 300000\n${large}keep 1\nz`);
        const answers = await firstValueFrom(client.messages(lines({ maxLength: 400_000 })).pipe(toArray()));
        expect(answers).to.deep.equal(['got ab', 'got 300000', `got ${large}`, 'got z']);
      } finally {
        await acceptor.close();
      }
      expect(acceptor.stats.bytesDiscarded).to.equal(0);
    });
  }
});
