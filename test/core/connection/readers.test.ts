import { expect } from 'chai';
import { lengthPrefixed, lines, StateError } from 'lastword';
import { concat, firstValueFrom, lastValueFrom, map, take, toArray } from 'rxjs';
import { start } from '../../support/server.ts';
import { reaches, rejection } from '../../support/waiting.ts';

const collect = (input) => lastValueFrom(input.pipe(map(String), toArray()));

/** A connection that holds these bytes and the peer's FIN. */
async function holding(bytes) {
  const server = await start({ handler: () => undefined });
  (await server.dial()).end(bytes);
  const connection = await server.connection();
  await reaches(connection, 'active.peerClosed');
  return connection;
}

describe("a connection's readers", () => {
  it('leave what they did not consume to the next', async () => {
    const connection = await holding('HELLO\n\x02abrest');
    expect(await firstValueFrom(connection.messages(lines()))).to.equal('HELLO');
    for await (const frame of connection.messages(lengthPrefixed({ prefixLength: 1 }))) {
      expect(frame.toString()).to.equal('ab');
      break;
    }
    expect(await collect(connection.data$)).to.deep.equal(['rest']);
  });

  it('can follow each other inside one RxJS chain', async () => {
    const connection = await holding('head\nbody\nmore');
    const both = concat(connection.messages(lines()).pipe(take(1)), connection.data$);
    expect(await collect(both)).to.deep.equal(['head', 'body\nmore']);
  });

  it("can take a turn inside another's loop", async () => {
    const connection = await holding('a\n\x01xb\n\x01y');
    const seen = [];
    for await (const line of connection.messages(lines())) {
      seen.push(line + (await firstValueFrom(connection.messages(lengthPrefixed({ prefixLength: 1 })))));
    }
    expect(seen).to.deep.equal(['ax', 'by']);
  });

  it('all get every message when they subscribe to one stream', async () => {
    const stream = (await holding('a\nb\n')).messages(lines());
    expect(await Promise.all([collect(stream), collect(stream)])).to.deep.equal([
      ['a', 'b'],
      ['a', 'b'],
    ]);
  });

  it('get a clear error when a second stream competes, and the first loses nothing', async () => {
    const connection = await holding('a\nb\n');
    const first = collect(connection.messages(lines()));
    expect(await rejection(collect(connection.data$))).to.be.instanceOf(StateError);
    expect(await first).to.deep.equal(['a', 'b']);
  });

  it('can ask an iterator for several messages at once', async () => {
    const iterator = (await holding('a\nb\n')).messages(lines())[Symbol.asyncIterator]();
    const results = await Promise.all([iterator.next(), iterator.next(), iterator.next()]);
    expect(results.map(({ value }) => value)).to.deep.equal(['a', 'b', undefined]);
  });

  it('get the results of mapAsync in order, and then the end', async () => {
    const connection = await holding('3\n1\n2\n');
    const delayed = (line) => new Promise((resolve) => setTimeout(resolve, Number(line), line));
    expect(await collect(connection.messages(lines()).mapAsync(delayed))).to.deep.equal(['3', '1', '2']);
  });
});
