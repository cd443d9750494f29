import { Readable } from 'node:stream';
import { expect } from 'chai';
import { lines, OptionError, perConnection } from 'lastword';
import { map, Observable, range, Subject, throwError } from 'rxjs';
import { pair, stage } from './stage.ts';

const boom = new Error('boom');
const throws = () => {
  throw boom;
};
const rejects = async () => throws();
/** Sends some lines, and is gone before the first answer. */
const LEAVES = [{ write: 'a\nb\nc\n' }, 'close'];

describe('the making of a handler, in simulation', () => {
  const handle = () => 'served';
  const made = {
    'a function': () => handle,
    'an object': () => ({ handle }),
    'a promise': async () => ({ open: async () => undefined, handle }),
  };
  for (const [name, make] of Object.entries(made)) {
    it(`may give ${name}`, async () => {
      const { peer, acceptor } = await pair({ handler: perConnection(make) }, ['end']);
      expect([peer.text, acceptor.stats.working]).to.deep.equal(['served', 0]);
    });
  }

  it('names the stage that failed, and goes no further', async () => {
    for (const fails of [throws, rejects]) {
      for (const [stage, handler] of [
        ['make', perConnection(fails)],
        ['activate', { open: fails, handle }],
        ['serve', { handle: fails }],
      ]) {
        const { peer, faults, acceptor } = await pair({ handler }, [{ write: 'unread' }, 'end']);
        expect(faults.map((fault) => [fault.error, fault.stage])).to.deep.equal([[boom, stage]]);
        expect([peer.text, peer.outcome.bytesDiscarded, acceptor.stats.working]).to.deep.equal(['', 6, 0]);
      }
    }
  });

  it('names what is no handler', async () => {
    const { faults } = await pair({ handler: perConnection(() => ({})) });
    expect(faults[0].stage).to.equal('make');
    expect(faults[0].error.message).to.match(/^Invalid handler .*make a function, or an object with handle/);
    expect(() => perConnection({})).to.throw(OptionError, 'Invalid make');
  });

  it('takes an object with both handle and make for a handler', async () => {
    expect((await pair({ handler: { handle, make: throws } })).peer.text).to.equal('served');
  });

  it('counts as work if the socket closes meanwhile', async () => {
    const server = await stage({ handler: perConnection(() => server.clock.sleep(10).then(() => handle)) });
    await server.join([{ wait: 1 }, 'reset']);
    await server.advance(9);
    expect(server.acceptor.stats.working).to.equal(1);
    await server.advance(1);
    expect(server.acceptor.stats.working).to.equal(0);
  });
});

describe('a reply, in simulation', () => {
  it('may be bytes, or a promise of nothing', async () => {
    const texts = [];
    for (const handler of [() => Uint8Array.of(97), async () => undefined]) {
      const { peer } = await pair({ handler });
      texts.push([peer.text, peer.ended]);
    }
    expect(texts).to.deep.equal([
      ['a', 'fin'],
      ['', 'fin'],
    ]);
  });

  it('is named if it is of no known kind, or gives what is no chunk', async () => {
    for (const reply of [null, 7, {}]) {
      const { faults } = await pair({ handler: () => reply });
      expect(faults[0].error.message).to.match(/^Invalid reply .*return a string/);
    }
    const { faults, peer } = await pair({ handler: () => range(1, 1) });
    expect([faults[0].error.option, peer.ended]).to.deep.equal(['chunk', 'fin']);
  });

  it("is pulled, with backpressure, if it is another connection's input", async () => {
    let source;
    const server = await stage({
      handler: (connection) => (source ? source.data$ : void (source = connection)),
    });
    const [sender, receiver] = [await server.join(), await server.join(['pause'])];
    sender.write(Buffer.alloc(2 << 20));
    await server.advance();
    expect(server.acceptor.stats.bytesBuffered).to.be.below(1 << 20);
    receiver.resume();
    sender.end();
    await server.advance();
    expect([receiver.bytes.length, receiver.ended]).to.deep.equal([2 << 20, 'fin']);
  });

  it('is cancelled or destroyed, though it is silent, when the connection is cut', async () => {
    let cancelled = 0;
    const stream = new Readable({ read() {} });
    for (const reply of [stream, new ReadableStream({ cancel: () => void cancelled++ })]) {
      const { peer, advance, faults, acceptor } = await pair({ handler: () => reply });
      peer.reset();
      await advance();
      expect([faults, acceptor.stats.working]).to.deep.equal([[], 0]);
    }
    expect([stream.destroyed, cancelled]).to.deep.equal([true, 1]);
  });

  it('is reported if it is a stream that somebody else destroys', async () => {
    const stream = new Readable({ read() {} });
    const { advance, faults } = await pair({ handler: () => stream });
    stream.destroy();
    await advance();
    expect(faults[0].error.code).to.equal('ERR_STREAM_PREMATURE_CLOSE');
  });

  it('is reported, and closes, if it is an Observable that fails', async () => {
    const { faults, peer } = await pair({ handler: () => throwError(() => boom) });
    expect([faults.map(({ error }) => error), peer.ended]).to.deep.equal([[boom], 'fin']);
  });

  it("is sent within the tick if it is the connection's own input, and lets go of that at a cut", async () => {
    const { connection, peer, acceptor, advance } = await pair({ handler: (own) => own.data$ });
    peer.transport.onData(Buffer.from('echo'));
    expect(peer.transport.calls).to.include('write');
    await advance(0, connection.abort());
    expect(acceptor.stats.working).to.equal(0);
  });

  it('is reported if its clean-up throws', async () => {
    const iterator = { next: () => new Promise(() => undefined), return: rejects };
    const { connection, advance, faults } = await pair({
      handler: () => ({ [Symbol.asyncIterator]: () => iterator }),
    });
    await advance(0, connection.abort());
    expect(faults.map(({ error }) => error)).to.deep.equal([boom]);
  });

  it('starts before its caller goes on, unless a stage is async', async () => {
    const order = [];
    const server = await stage({ handler: () => void order.push('handler') });
    server.acceptor.events$.subscribe(({ type }) => {
      if (type === 'connection.activated') queueMicrotask(() => order.push('microtask'));
    });
    await server.join();
    expect(order).to.deep.equal(['handler', 'microtask']);
  });

  it('has the input that it leaves counted, whether it is given or thrown', async () => {
    for (const reply of [() => 'done', throws]) {
      const handler = perConnection(() => server.clock.sleep(2).then(() => reply));
      const server = await stage({ handler });
      await server.join([{ write: 'left' }, { wait: 1 }, 'reset']);
      await server.advance(2);
      expect(server.acceptor.stats.bytesDiscarded).to.equal(4);
    }
  });

  it('is reported if it fails after the close', async () => {
    async function* handler(connection) {
      await connection.closed;
      yield throws();
    }
    const { advance, faults } = await pair({ handler }, [{ wait: 1 }, 'reset']);
    await advance(1);
    expect(faults.map(({ error }) => error)).to.deep.equal([boom]);
  });

  it('is told to return once if it is left early, and not if it ends by itself', async () => {
    const returns = [];
    const iterable = (done, more) => ({
      [Symbol.asyncIterator]: () => ({ next: async () => ({ done, value: 'x'.repeat(100_000) }), ...more }),
    });
    const noting = (name) => ({ return: async () => void returns.push(name) });
    for (const reply of [iterable(true, noting('ended')), iterable(false, noting('left')), iterable(false)]) {
      const { peer, advance, faults } = await pair({ handler: () => reply }, ['pause']);
      peer.reset();
      await advance();
      expect(faults).to.deep.equal([]);
    }
    expect(returns).to.deep.equal(['left']);
  });
});

describe('a reply whose peer has gone', () => {
  /** Runs a generator once the writes before it have found that the peer has left. */
  async function afterLeaving(generate) {
    const server = await stage({
      async *handler(connection) {
        while (connection.state !== 'closed') yield await server.clock.sleep(1).then(() => 'anybody?');
        yield* generate(connection);
      },
    });
    await server.join(LEAVES);
    await server.advance(10);
    expect([server.faults, server.acceptor.stats.working]).to.deep.equal([[], 0]);
  }

  it('may greet with a few chunks before it reads, but not with many', async () => {
    const counts = [];
    for (const greetings of [6, 10]) {
      let count = 0;
      await afterLeaving(async function* (connection) {
        yield* Array(greetings).fill('hello');
        for await (const line of connection.messages(lines())) count += line.length;
      });
      counts.push(count);
    }
    expect(counts).to.deep.equal([3, 0]);
  });

  it('may answer each message with many chunks, and learns that the input is complete', async () => {
    const seen = [];
    await afterLeaving(async function* (connection) {
      for await (const line of connection.messages(lines())) {
        seen.push(line);
        yield* Array(line === 'c' ? 5 : 200).fill(line);
      }
      seen.push('end');
    });
    expect(seen).to.deep.equal(['a', 'b', 'c', 'end']);
  });

  it('is stopped soon if it only goes on writing behind the last message', async () => {
    let count = 0;
    await afterLeaving(async function* (connection) {
      for await (const line of connection.messages(lines()))
        while (line === 'c' && count < 1000) yield String(count++);
    });
    expect(count).to.be.within(8, 10);
  });

  it('goes on through the messages that came before a reset without a FIN, and no further', async () => {
    const seen = [];
    async function* handler(connection) {
      for await (const line of connection.messages(lines())) {
        await connection.closed;
        for (const chunk of [line, line.toUpperCase()]) yield (seen.push(chunk), chunk);
      }
    }
    const { advance } = await pair({ handler }, [{ write: 'a\nb\n' }, { wait: 1 }, 'reset']);
    await advance(1);
    expect(seen).to.deep.equal(['a', 'A', 'b']);
  });

  it('is not pulled for the sake of unread input unless it is a generator', async () => {
    let pulls = 0;
    const { advance } = await pair(
      {
        handler: (connection) => ({
          [Symbol.toStringTag]: 'Feed',
          [Symbol.asyncIterator]: () => ({
            next: () => connection.closed.then(() => ({ value: String(++pulls) })),
          }),
        }),
      },
      [{ write: 'unread' }, { wait: 1 }, 'reset'],
    );
    await advance(1);
    expect(pulls).to.equal(1);
  });

  it('is stopped at once if there is nothing left for it to read', async () => {
    let stopped = false;
    async function* handler() {
      try {
        for (;;) yield await server.clock.sleep(10).then(() => 'tick');
      } finally {
        stopped = server.clock.now();
      }
    }
    const server = await stage({ handler });
    await server.join(['close']);
    await server.advance(200);
    expect(stopped).to.be.within(20, 30);
  });

  it('is unsubscribed if it is an Observable that does not read, and a throw in that is reported', async () => {
    const { peer, advance, faults } = await pair({ handler: () => new Observable(() => throws) });
    peer.reset();
    await advance();
    expect(faults.map(({ error }) => error)).to.deep.equal([boom]);
  });

  it('is stopped from inside if it emits without a pause after it has cut the connection', async () => {
    let count = 0;
    const cutting = (connection) => (index) => (count++, index === 2 && connection.abort(), 'x');
    await pair({ handler: (connection) => range(0, 100).pipe(map(cutting(connection))) });
    expect(count).to.equal(3);
  });

  it('is unsubscribed if it comes only after the close', async () => {
    const late = new Subject();
    const { advance } = await pair({ handler: (connection) => connection.closed.then(() => late) }, [
      { wait: 1 },
      'reset',
    ]);
    await advance(1);
    expect(late.observed).to.equal(false);
  });
});
