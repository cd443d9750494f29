import { expect } from 'chai';
import fc from 'fast-check';
import { delimited, fixedLength, FrameError, jsonLines, lengthPrefixed, lines, OptionError } from 'lastword';
import { cuts, decodeAll, seeded } from '../support/decoding.ts';

const bytes = (alphabet, maxLength = 30) =>
  fc.array(fc.constantFrom(...alphabet), { maxLength }).map((list) => Buffer.from(list));
const line = fc.string({ unit: 'binary', maxLength: 12 }).filter((text) => !/\n|\r$/.test(text));
const json = fc.jsonValue({ maxDepth: 2 }).map((value) => JSON.parse(JSON.stringify(value)));

const codecs = {
  'lines()': [lines, line],
  'lines() with CRLF': [(options) => lines({ newline: '\r\n', ...options }), line],
  'delimited() by one byte': [(options) => delimited('\0', options), bytes([1, 2, 10])],
  'delimited() by several': [(options) => delimited(Uint8Array.of(1, 1, 0), options), bytes([1, 2, 10])],
  'lengthPrefixed()': [lengthPrefixed, bytes([0, 1, 255])],
  'lengthPrefixed() in two little-endian bytes': [
    (options) => lengthPrefixed({ prefixLength: 2, endian: 'little', ...options }),
    bytes([0, 1, 255], 300),
  ],
  'jsonLines()': [jsonLines, json],
  'lines() with CR': [
    (options) => lines({ newline: '\r', allowCR: true, ...options }),
    line.filter((text) => !/\r|^\0/.test(text)),
  ],
  'delimited() with a start marker': [
    (options) => delimited('\x01\r', { start: '\x02', ...options }),
    bytes([1, 2, 10]),
  ],
  'delimited() with a longer start marker': [
    (options) => delimited('\x01', { start: '\0\0\x01', ...options }),
    bytes([0, 2, 10]),
  ],
  'lengthPrefixed() with a varint behind a type': [
    (options) => lengthPrefixed({ offset: 1, prefixLength: 'varint', ...options }),
    fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' }).map((list) => Buffer.from(list)),
  ],
  'lengthPrefixed() that counts itself': [
    (options) => lengthPrefixed({ prefixLength: 1, lengthAdjustment: -1, ...options }),
    bytes([0, 1, 255]),
  ],
};

for (const [name, [make, message]] of Object.entries(codecs)) {
  const encodeAll = (messages) => Buffer.concat(messages.map((one) => Buffer.from(make().encode(one))));

  describe(name, () => {
    it('decodes what it encoded, however the bytes are split', () => {
      const property = fc.property(fc.array(message), cuts, (messages, sizes) => {
        expect(decodeAll(make(), encodeAll(messages), sizes)).to.deep.equal({ messages, end: 'fin' });
      });
      fc.assert(property, seeded);
    });

    it('gives the same messages and the same error for any bytes, however they are split', () => {
      const property = fc.property(bytes([0, 0, 0, 1, 2, 10, 13, 49, 200], 40), cuts, (input, sizes) => {
        const whole = decodeAll(make({ maxLength: 4 }), input);
        expect(decodeAll(make({ maxLength: 4 }), input, sizes)).to.deep.equal(whole);
        expect(whole.end).to.match(/^(fin|ERR_FRAME_\w+)$/);
      });
      fc.assert(property, seeded);
    });

    it('skips and counts the same bytes with skipTooLong, however they are split', () => {
      const property = fc.property(bytes([0, 0, 0, 1, 2, 10, 13, 49, 200], 40), cuts, (input, sizes) => {
        const codec = make({ maxLength: 4, skipTooLong: true });
        const whole = decodeAll(codec, input);
        expect(decodeAll(codec, input, sizes)).to.deep.equal(whole);
        expect(whole.end).to.match(/^(fin|ERR_FRAME_(TRUNCATED|INVALID))$/);
      });
      fc.assert(property, seeded);
    });

    it('loses only the messages that are too long with skipTooLong, and counts their frames', () => {
      const sizeOf = (one) => Buffer.byteLength(name === 'jsonLines()' ? JSON.stringify(one) : one);
      const property = fc.property(fc.array(message), cuts, (all, sizes) => {
        const { discarded = 0, ...result } = decodeAll(
          make({ maxLength: 6, skipTooLong: true }),
          encodeAll(all),
          sizes,
        );
        expect(result).to.deep.equal({ messages: all.filter((one) => sizeOf(one) <= 6), end: 'fin' });
        expect(discarded).to.equal(encodeAll(all.filter((one) => sizeOf(one) > 6)).length);
      });
      fc.assert(property, seeded);
    });

    it('takes a frame that FIN cuts for an error, after the whole ones', () => {
      const property = fc.property(
        fc.array(message),
        message,
        fc.nat(),
        cuts,
        (messages, last, cut, sizes) => {
          const frame = encodeAll([last]);
          fc.pre(frame.length > 1);
          const input = Buffer.concat([
            encodeAll(messages),
            frame.subarray(0, 1 + (cut % (frame.length - 1))),
          ]);
          expect(decodeAll(make(), input, sizes)).to.deep.equal({ messages, end: 'ERR_FRAME_TRUNCATED' });
        },
      );
      fc.assert(property, seeded);
    });
  });
}

describe('the size limit', () => {
  for (const [name, codec, fits, over] of [
    ['lines() with LF', lines({ maxLength: 3 }), 'abc\n', 'abcd\n'],
    ['lines() with CRLF', lines({ maxLength: 3 }), 'abc\r\n', 'abcd'],
    ['delimited()', delimited('--', { maxLength: 3 }), 'abc--', 'abcd--'],
    ['lengthPrefixed()', lengthPrefixed({ maxLength: 3, prefixLength: 1 }), '\x03abc', '\x04'],
    ['jsonLines()', jsonLines({ maxLength: 3 }), '123\n', '1234\n'],
  ]) {
    it(`is exact in ${name}`, () => {
      const { messages, end } = decodeAll(codec, fits + over, [1]);
      expect([messages.length, end]).to.deep.equal([1, 'ERR_FRAME_TOO_LARGE']);
    });
  }

  it("holds for a user's codec that has no check of its own", () => {
    expect(decodeAll({ maxFrameLength: 5, decode: () => undefined }, '123456').end).to.equal(
      'ERR_FRAME_TOO_LARGE',
    );
  });

  it('names a result of decode that is no frame', () => {
    for (const result of ['x', { value: 'x', length: 1 }, Buffer.of(1), { message: 'x', length: 2 }]) {
      expect(decodeAll({ maxFrameLength: 5, decode: () => result }, 'x').end).to.equal('ERR_INVALID_OPTION');
    }
    expect(() => new FrameError('no code')).to.throw("give 'ERR_FRAME_INVALID', then the message");
  });

  it('stops a codec that takes no bytes, instead of looping', () => {
    expect(decodeAll({ maxFrameLength: 5, decode: () => ({ message: 1, length: 0 }) }, 'x').end).to.equal(
      'ERR_INVALID_OPTION',
    );
  });
});

describe('the work of decoding', () => {
  for (const [name, codec] of Object.entries({
    lines: lines(),
    delimited: delimited('\r\n'),
    jsonLines: jsonLines(),
    'a start marker in delimited': delimited('\r\n', { start: '"' }),
  })) {
    it(`is linear for ${name}() when a long frame comes a byte at a time`, () => {
      let searched = 0;
      let copied = 0;
      let home;
      const counting = {
        ...codec,
        decode(held, seen) {
          if (held.buffer !== home?.buffer || held.byteOffset !== home.byteOffset) copied += held.length;
          home = held;
          const indexOf = (value, from = 0) => {
            const at = held.indexOf(value, from);
            searched += (at === -1 ? held.length : at + 1) - from;
            return at;
          };
          return codec.decode(Object.assign(held.subarray(), { indexOf }), seen);
        },
      };
      expect(decodeAll(counting, `"${'x'.repeat(20_000)}"\r\n`, [1]).messages).to.have.length(1);
      expect(searched).to.be.within(20_000, (name.includes('start') ? 4 : 3) * 20_000);
      expect(copied).to.be.below(3 * 20_000);
    });
  }
});

describe('the work of decoding with allowCR', () => {
  it('is linear, for one long line and for many short ones', () => {
    const codec = lines({ allowCR: true });
    let looks = 0;
    const watched = (held) =>
      new Proxy(held, {
        get: (_, key) => (typeof held[key] === 'function' ? held[key].bind(held) : (looks++, held[key])),
      });
    const counting = { ...codec, decode: (held, seen) => codec.decode(watched(held), seen) };
    expect(decodeAll(counting, `${'x'.repeat(2000)}\r`, [1]).messages).to.have.length(1);
    expect(decodeAll(counting, 'x\r'.repeat(1000)).messages).to.have.length(1000);
    expect(looks).to.be.within(4000, 10 * 4000);
  });
});

describe('codec details', () => {
  it('reads LF and CRLF alike, and keeps empty lines', () => {
    expect(decodeAll(lines(), 'a\r\n\nb\rc\n\r\n').messages).to.deep.equal(['a', '', 'b\rc', '']);
  });

  it('reads CR, CR NUL, CRLF and LF with allowCR, however the bytes are split', () => {
    const property = fc.property(cuts, (sizes) => {
      expect(decodeAll(lines({ allowCR: true }), 'a\rb\r\0c\r\nd\n\r\r\0\0e\r\n\n', sizes)).to.deep.equal({
        messages: ['a', 'b', 'c', 'd', '', '', '\0e', ''],
        end: 'fin',
      });
    });
    fc.assert(property, seeded);
    expect(lines({ newline: '\r\0', allowCR: true }).encode('a')).to.equal('a\r\0');
    expect(() => lines({ newline: '\r' })).to.throw('give allowCR');
  });

  it('keeps the LF behind a CR from the decoder that comes next', () => {
    const { messages } = decodeAll(lines({ allowCR: true }), 'a\r\nbc', [1], () => fixedLength(2));
    expect(messages.map(String)).to.deep.equal(['a', 'bc']);
  });

  it('reads MLLP without its markers, and counts the stray bytes', () => {
    const mllp = delimited('\x1c\r', { start: '\x0b' });
    for (const size of [1, 2, Infinity]) {
      expect(decodeAll(mllp, '\x0bMSH|1\r\x1c\r\n\x0bMSH|2\r\x1c\r\r\n', [size])).to.deep.equal({
        messages: [Buffer.from('MSH|1\r'), Buffer.from('MSH|2\r')],
        end: 'fin',
        discarded: 3,
      });
    }
  });

  it('takes a FIN in a skipped line for an error, unless a line may be unterminated', () => {
    const decode = (options) =>
      decodeAll(lines({ maxLength: 2, skipTooLong: true, ...options }), 'a\nlong', [1]);
    expect(decode()).to.deep.equal({ messages: ['a'], end: 'ERR_FRAME_TRUNCATED', discarded: 4 });
    expect(decode({ allowUnterminated: true })).to.deep.equal({ messages: ['a'], end: 'fin', discarded: 4 });
  });

  it('does not write a character that latin1 would turn into a line feed', () => {
    expect(() => lines({ encoding: 'latin1' }).encode('a\u010aOK')).to.throw('characters of latin1');
  });

  it('keeps every byte of a line in latin1', () => {
    const codec = lines({ encoding: 'latin1' });
    expect(codec.encode(decodeAll(codec, Uint8Array.of(0xff, 10)).messages[0])).to.deep.equal(
      Buffer.of(0xff, 10),
    );
  });

  it('takes an unterminated last frame when asked to', () => {
    const allowUnterminated = true;
    expect(decodeAll(lines({ allowUnterminated }), 'a\nb')).to.deep.equal({
      messages: ['a', 'b'],
      end: 'fin',
    });
    expect(decodeAll(jsonLines({ allowUnterminated }), '1\n2').messages).to.deep.equal([1, 2]);
    expect(decodeAll(delimited(',', { allowUnterminated }), 'a,b').messages.map(String)).to.deep.equal([
      'a',
      'b',
    ]);
    expect(decodeAll(delimited(',,', { allowUnterminated, maxLength: 2 }), 'abc').end).to.equal(
      'ERR_FRAME_TOO_LARGE',
    );
  });

  it('skips blank lines and a byte-order mark between JSON values, and keeps null', () => {
    expect(decodeAll(jsonLines(), '\ufeff1\r\n\n  \nnull\n').messages).to.deep.equal([1, null]);
  });

  it('refuses to encode what would not decode as one message', () => {
    const calls = [
      () => lines().encode('OK\nforged'),
      () => lines().encode(7),
      () => lines({ allowCR: true }).encode('OK\rforged'),
      () => lines({ newline: '\r', allowCR: true }).encode('\0'),
      () => fixedLength(2).encode('abc'),
      () => lengthPrefixed({ offset: 4 }).encode('abc'),
      () => lengthPrefixed({ prefixLength: 1, lengthAdjustment: -1 }).encode(Buffer.alloc(255)),
      () => delimited('\0').encode('a\0b'),
      () => delimited('--').encode('a-'),
      () => lengthPrefixed({ prefixLength: 1 }).encode(Buffer.alloc(256)),
      () => jsonLines().encode(() => 1),
    ];
    for (const call of calls) expect(call).to.throw(OptionError);
  });
});
