import { expect } from 'chai';
import fc from 'fast-check';
import { delimited, FrameError, jsonLines, lengthPrefixed, lines, OptionError } from 'lastword';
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
          const indexOf = (value, from) => ((searched += held.length - from), held.indexOf(value, from));
          return codec.decode(Object.assign(held.subarray(), { indexOf }), seen);
        },
      };
      expect(decodeAll(counting, `"${'x'.repeat(20_000)}"\r\n`, [1]).messages).to.have.length(1);
      expect(searched).to.be.within(20_000, 3 * 20_000);
      expect(copied).to.be.below(3 * 20_000);
    });
  }
});

describe('codec details', () => {
  it('reads LF and CRLF alike, and keeps empty lines', () => {
    expect(decodeAll(lines(), 'a\r\n\nb\rc\n\r\n').messages).to.deep.equal(['a', '', 'b\rc', '']);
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
      () => delimited('\0').encode('a\0b'),
      () => delimited('--').encode('a-'),
      () => lengthPrefixed({ prefixLength: 1 }).encode(Buffer.alloc(256)),
      () => jsonLines().encode(() => 1),
    ];
    for (const call of calls) expect(call).to.throw(OptionError);
  });
});
