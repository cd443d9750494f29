import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { take } from 'rxjs';
import { isPattern, pattern } from '../../support/pattern.ts';
import { KIB, pair, record, track } from './stage.ts';

const send = (write, ...more) => [{ write }, ...more];
const LEFT = { done: true, value: undefined };

describe('input on a simulated connection', () => {
  it('is held for late subscribers, who all get it', async () => {
    const { connection, advance } = await pair({ tcp: { segmentSizes: [1] } }, send('abcdefg', 'end'));
    const seen = [record(connection.data$), record(connection.data$)];
    expect(seen).to.deep.equal([[], []]);
    await advance();
    seen.push(record(connection.data$));
    await advance();
    expect(seen).to.deep.equal([['abcdefg', 'complete'], ['abcdefg', 'complete'], ['complete']]);
  });

  it('goes on for one subscriber when another leaves, and is held when all have', async () => {
    const { connection, peer, advance } = await pair();
    const [first, second] = [record(connection.data$), record(connection.data$)];
    for (const [chunk, leaver] of [['a', first], ['b', second], ['c']]) {
      await advance(peer.write(chunk));
      leaver?.stop();
    }
    const third = record(connection.data$);
    await advance();
    expect([first, second, third]).to.deep.equal([['a'], ['a', 'b'], ['c']]);
  });

  it('is read up to 64 KiB while nobody takes it', async () => {
    const { connection, peer, advance } = await pair(
      { tcp: { segmentSizes: [KIB] } },
      send(pattern(300 * KIB)),
    );
    expect(peer.transport.delivered).to.equal(64 * KIB);
    const chunks = [];
    connection.data$.subscribe((chunk) => chunks.push(chunk));
    await advance();
    expect(Buffer.concat(chunks))
      .to.have.length(300 * KIB)
      .and.satisfy(isPattern);
  });

  it('is read past that for a frame that needs more, but only while its decoder is the reader', async () => {
    const { connection, peer, advance } = await pair(
      { tcp: { segmentSizes: [KIB] } },
      send(pattern(100 * KIB)),
    );
    const seen = record(connection.messages(lines({ maxLength: 200 * KIB })));
    await advance();
    expect(peer.transport.delivered).to.equal(100 * KIB);
    seen.stop();
    await advance(peer.write(pattern(50 * KIB)));
    expect(peer.transport.delivered).to.equal(101 * KIB);
  });

  it('tells a decoder how much it has seen, and a new decoder that it has seen nothing', async () => {
    const { connection, peer, advance } = await pair();
    const asked = [];
    const decoder = () => ({
      maxFrameLength: 9,
      decode: (bytes, seen) => void asked.push(`${bytes} ${seen}`),
    });
    const first = record(connection.messages(decoder()));
    await advance(peer.write('ab'));
    await advance(peer.write('c'));
    first.stop();
    await advance(void record(connection.messages(decoder())));
    expect(asked).to.deep.equal(['ab 0', 'abc 2', 'abc 0']);
  });

  it('never writes over bytes that it has handed out', async () => {
    const { connection, peer, advance } = await pair();
    const frames = [];
    const triples = {
      maxFrameLength: 3,
      decode: (b) => (b.length < 3 ? undefined : { message: b.subarray(0, 3), length: 3 }),
    };
    connection.messages(triples).subscribe((frame) => frames.push(frame));
    for (const chunk of ['a', 'b', 'c', 'd', 'efg', 'h', 'ijklm', 'n', 'o']) await advance(peer.write(chunk));
    expect(frames.join()).to.equal('abc,def,ghi,jkl,mno');
  });

  it('leaves what one codec has not consumed to the next reader', async () => {
    const { connection, advance } = await pair({}, send('head\nbody\n', 'end'));
    const head = record(connection.messages(lines()).pipe(take(1)));
    await advance();
    const rest = record(connection.data$);
    await advance();
    expect([head, rest]).to.deep.equal([
      ['head', 'complete'],
      ['body\n', 'complete'],
    ]);
  });

  it('turns a second reader away, unless one of the two leaves at once', async () => {
    const { connection, peer, advance } = await pair();
    const reader = () => record(connection.messages(lines()));
    const [first, gone, rival] = [reader(), reader(), reader()];
    gone.stop();
    await advance();
    await advance(peer.write('a\n'));
    const heir = reader();
    first.stop();
    await advance(peer.write('b\n'));
    expect([first, gone, rival, heir]).to.deep.equal([['a'], [], ['ERR_INVALID_STATE'], ['b']]);
  });

  it('skips the frames that a decoder skips', async () => {
    const decode = (bytes) => ({
      message: bytes[0] === 32 ? undefined : bytes.toString('latin1', 0, 1),
      length: 1,
    });
    const codec = { maxFrameLength: 1, decode, encode: String };
    const { connection, advance } = await pair({}, send('a b', 'end'));
    const seen = record(connection.messages(codec));
    await advance();
    expect(seen).to.deep.equal(['a', 'b', 'complete']);

    const server = await pair({
      handler: respond(codec, (letter) => server.clock.sleep(5).then(() => letter)),
    });
    await server.advance(server.peer.write('a '));
    server.acceptor.close();
    await server.advance(5);
    expect(server.peer).to.include({ text: 'a', ended: 'fin' });
  });

  const ends = {
    'a reset, after what is held': [send('a\nb', 'reset'), () => undefined, ['a', 'ERR_CONNECTION_RESET'], 0],
    'FIN inside a frame': [send('a\nb', 'end'), () => undefined, ['a', 'ERR_FRAME_TRUNCATED'], 0],
    'a close that drops bytes, though FIN had come': [
      send('a\n', 'end'),
      (it) => it.close(),
      ['ERR_CONNECTION_CLOSED'],
      2,
    ],
    'a close after FIN that drops nothing': [['end'], (it) => it.close(), ['complete'], 0],
    'an abort': [send('a\n'), (it) => it.abort(), ['ERR_CONNECTION_CLOSED'], 2],
    'an end() after FIN': [send('a\n', 'end'), (it) => it.end(), ['a', 'complete'], 0],
  };
  for (const [name, [steps, act, expected, bytesDiscarded]] of Object.entries(ends)) {
    it(`tells a late reader of ${name}`, async () => {
      const { connection, advance, acceptor } = await pair({}, steps);
      await advance(act(connection));
      const seen = record(connection.messages(lines()));
      await advance();
      expect(seen).to.deep.equal(expected);
      expect(acceptor.stats).to.include({ bytesDiscarded });
    });
  }

  it('is withheld while the acceptor has paused the connection', async () => {
    const { connection, peer, acceptor, advance } = await pair();
    const seen = record(connection.data$);
    acceptor.suspend({ connections: true });
    await advance(peer.write('a'));
    expect(seen).to.deep.equal([]);
    await advance(acceptor.resume());
    expect(seen).to.deep.equal(['a']);
  });

  it('answers pulls in order, and lets go of the connection on return', async () => {
    const { connection, peer, advance } = await pair({}, send('a\nb\n'));
    const iterator = connection.messages(lines())[Symbol.asyncIterator]();
    const pulls = [1, 2, 3].map(() => track(iterator.next()));
    await advance();
    pulls.push(track(iterator.return()));
    await advance(peer.write('c'));
    const chunks = connection[Symbol.asyncIterator]();
    pulls.push(track(chunks.next()), track(chunks.next()));
    await advance(peer.end());
    const got = (value) => ({ done: false, value });
    expect(pulls.map(({ value }) => value)).to.deep.equal([
      got('a'),
      got('b'),
      LEFT,
      LEFT,
      got(Buffer.from('c')),
      LEFT,
    ]);
  });

  it('gives mapAsync one message at a time, and does not count its work as idleness', async () => {
    const { connection, clock, advance } = await pair(
      { timeouts: { idle: 15 } },
      send('a\nb\nc\nd\n', 'end'),
    );
    const work = (line) => (line === 'b' ? null : clock.sleep(10).then(() => `${line}${clock.now()}`));
    const seen = record(connection.messages(lines()).mapAsync(work));
    await advance(30);
    expect(seen).to.deep.equal(['a10', 'null', 'c20', 'd30', 'complete']);
  });

  it('takes a result for a promise only if it has a then method', async () => {
    const results = [{ then: 1, toString: () => 'data' }, { then: (resolve) => resolve('later') }, {}];
    const { connection, advance } = await pair({}, send('0\n1\n2\n'));
    const seen = record(connection.messages(lines()).mapAsync((index) => results[index]));
    await advance();
    expect(seen).to.deep.equal(['data', 'later', '[object Object]']);
  });

  for (const [how, work] of Object.entries({
    throws: () => expect.fail('no'),
    rejects: async () => expect.fail('no'),
  })) {
    it(`stops mapAsync when its work ${how}, and keeps the rest of the input`, async () => {
      const { connection, advance, faults } = await pair({}, send('a\nb\n'));
      const seen = record(connection.messages(lines()).mapAsync(work));
      await advance();
      const rest = record(connection.data$);
      await advance();
      expect([seen, rest, faults]).to.deep.equal([['no'], ['b\n'], []]);
    });
  }

  it('reports work that fails after its subscriber has left', async () => {
    const { connection, clock, advance, faults } = await pair({}, send('a\nb\n'));
    const seen = record(
      connection.messages(lines()).mapAsync(() => clock.sleep(5).then(() => expect.fail('late'))),
    );
    await advance();
    seen.stop();
    const rest = record(connection.data$);
    await advance(5);
    expect([rest[0], faults.map(({ error }) => error.message)]).to.deep.equal(['b\n', ['late']]);
  });

  it('gives mapAsync the results of work that is not async within the same tick', async () => {
    const { connection, peer } = await pair();
    const results = ['text', null, { then: 1, toString: () => 'data' }];
    const seen = record(connection.messages(lines()).mapAsync((index) => results[index]));
    peer.transport.events.onData(Buffer.from('0\n1\n2\n'));
    expect(seen).to.deep.equal(['text', 'null', 'data']);
  });

  it('passes over a reader that left while it waited its turn', async () => {
    const { connection, peer, advance } = await pair();
    const [first, gone, heir] = [1, 2, 3].map(() => record(connection.messages(lines())));
    gone.stop();
    first.stop();
    await advance(peer.write('a\n'));
    expect(heir).to.deep.equal(['a']);
  });

  it('tells a second reader at once what to do, though no input has come', async () => {
    const { connection, advance } = await pair();
    record(connection.data$);
    const rival = track(connection.messages(lines()).forEach(String));
    await advance();
    expect(rival.error.message).to.match(/already has a reader\. Share/);
  });

  it('hands a chunk on, and takes one in, without a copy', async () => {
    const { connection, peer, advance } = await pair();
    const chunk = Buffer.from('abc');
    connection.data$.subscribe((same) => connection.write(same));
    await advance(peer.transport.events.onData(chunk));
    expect(peer.transport.lastWrite[0]).to.equal(chunk);
  });

  it('names the cause of the close to a reader that it cuts off', async () => {
    const { connection, advance } = await pair();
    const reading = track(connection.data$.forEach(String));
    await advance(connection.abort());
    expect(reading.error.message).to.equal('The connection was closed (cause: abort).');
  });

  it('names a wrong argument', async () => {
    const { connection } = await pair();
    expect(() => connection.messages({})).to.throw(/Invalid codec/);
    expect(() => connection.data$.mapAsync(1)).to.throw(/Invalid work/);
    expect(() => connection.write(1)).to.throw(/Invalid chunk/);
    expect(() => connection.startTls(1)).to.throw(/Invalid tls \(.*object/);
    expect(() => connection.startTls({})).to.throw(/Invalid tls \(.*key and cert/);
  });
});
