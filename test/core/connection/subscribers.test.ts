import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { lines, StateError } from 'lastword';
import { finalize, from, ignoreElements, map, repeat, retry } from 'rxjs';
import { start } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

const bug = new Error('bug');
const fail = () => {
  throw bug;
};
const ignore = () => undefined;
const leavings = { FIN: (client) => client.end('x'), reset: (client) => client.reset() };

/** Starts a server, and gives it one client whose handler has run. */
async function served(handler) {
  const server = await start({ handler });
  const client = await server.dial();
  await until(() => server.acceptor.stats.activated === 1);
  const faults = async () => {
    await until(() => server.ofType('error').length > 0);
    return server.takeFaults().map(({ error }) => error);
  };
  return { server, client, faults };
}

describe('a teardown that throws', () => {
  const streams = {
    data$: (connection) => connection.data$,
    mapAsync: (connection) => connection.data$.mapAsync(String),
    state$: (connection) => connection.state$,
    events$: (connection) => connection.events$,
  };
  for (const [name, streamOf] of Object.entries(streams)) {
    for (const [how, leave] of Object.entries(leavings)) {
      it(`is reported once, on ${name} at the peer's ${how}`, async () => {
        const { client, faults } = await served((connection) => {
          streamOf(connection).pipe(finalize(fail)).subscribe({ error: ignore });
          return name === 'mapAsync' ? undefined : connection.data$;
        });
        leave(client);
        expect(await faults()).to.deep.equal([bug]);
      });
    }
  }

  it('is reported on a reply', async () => {
    const { client, faults } = await served(({ data$ }) => data$.pipe(finalize(fail)));
    client.end('x');
    expect(await faults()).to.deep.equal([bug]);
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'x' });
  });

  it('is reported on shutdown$', async () => {
    const { server, faults } = await served(
      ({ shutdown$ }) => void shutdown$.pipe(finalize(fail)).subscribe(),
    );
    void server.acceptor.close();
    expect(await faults()).to.deep.equal([bug]);
  });

  it("is reported on an acceptor's events$, behind an operator that throws", async () => {
    const server = await start({ handler: () => 'hi' });
    server.acceptor.events$.pipe(map(fail), finalize(fail)).subscribe({ error: ignore });
    expect((await (await server.dial()).finish()).text).to.equal('hi');
    expect(server.takeFaults().map(({ error }) => error)).to.deep.equal([bug]);
  });
});

describe('a connection that RxJS iterates, with no error callback', () => {
  it('survives a reset', async () => {
    const { server, client } = await served((connection) => void from(connection).subscribe(ignore));
    client.reset();
    expect(await server.outcome()).to.include({ ending: 'reset' });
    // RxJS rethrows on a timer, and mocha would fail this test for it.
    await sleep(10);
  });

  it('closes on a bad frame', async () => {
    async function* short(connection) {
      yield* connection.messages(lines({ maxLength: 1 }));
    }
    const { server, client } = await served((connection) => void from(short(connection)).subscribe(ignore));
    client.write('long\n');
    await client.finish();
    expect(await server.outcome()).to.include({ cause: 'bad-frame' });
  });
});

describe('a reader that starts again for ever', () => {
  const short = (connection) => connection.messages(lines({ maxLength: 1 }));
  const cases = {
    'retry() after a bad frame': [(it) => short(it).pipe(retry()), (client) => client.write('long\n')],
    'retry() after a reset': [({ data$ }) => data$.pipe(retry()), leavings.reset],
    'repeat() after the FIN': [({ data$ }) => data$.pipe(repeat(), ignoreElements()), leavings.FIN],
    'a loop that ignores errors': [
      async (connection) => {
        for (;;) await connection[Symbol.asyncIterator]().next().catch(ignore);
      },
      leavings.reset,
    ],
  };
  for (const [name, [handler, provoke]] of Object.entries(cases)) {
    it(`is stopped and reported: ${name}`, async () => {
      const { server, client, faults } = await served(handler);
      provoke(client);
      const [fault, ...more] = await faults();
      expect(fault).to.be.instanceOf(StateError);
      expect(more).to.deep.equal([]);
      client.end();
      await reaches(await server.connection(), 'closed');
    });
  }

  it('is left alone while it gets on', async () => {
    const count = 1500;
    const { client } = await served(async (connection) => {
      const byte = { maxFrameLength: 1e6, decode: () => ({ message: 1, length: 1 }) };
      const next = (input) => input[Symbol.asyncIterator]().next();
      let bad = 0;
      for (let left = count; left > 0; left--) {
        await next(connection.messages({ ...byte, decode: fail })).catch(() => bad++);
        await next(connection.messages(byte));
      }
      return String(bad);
    });
    client.write('x'.repeat(count));
    expect((await client.finish()).text).to.equal(String(count));
  });
});
