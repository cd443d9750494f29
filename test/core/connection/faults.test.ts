import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { jsonLines, lines, respond } from 'lastword';
import { concat, map, merge, NEVER, of, throwError } from 'rxjs';
import { MiB, pattern } from '../../support/bytes.ts';
import { dial } from '../../support/client.ts';
import { launchNode } from '../../support/process.ts';
import { start } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';

const bug = new Error('bug');
const fail = () => {
  throw bug;
};

describe("a fault in users' code", () => {
  const faults = {
    'a throw': fail,
    'a rejection': async () => fail(),
    'an Observable that fails': () =>
      concat(
        of(''),
        throwError(() => bug),
      ),
    'a generator that throws': async function* () {
      yield '';
      fail();
    },
    'an answer of respond that throws': respond(lines(), fail),
    'an answer of respond that rejects': respond(lines(), async () => fail()),
    'a codec that throws': respond({ ...lines(), decode: fail }, String),
    'work of mapAsync that rejects': (connection) => connection.data$.mapAsync(async () => fail()),
    'a subscriber that throws': (connection) => void connection.data$.subscribe(fail),
    'an async subscriber that rejects': (connection) => void connection.data$.subscribe(async () => fail()),
    'an operator that throws, with no error callback': ({ data$ }) => void data$.pipe(map(fail)).subscribe(),
    'a subscriber to state$ that throws': (connection) => void connection.state$.subscribe(fail),
  };
  for (const [name, faulty] of Object.entries(faults)) {
    it(`closes that connection alone, after what it wrote, with one report: ${name}`, async () => {
      let count = 0;
      const handler = (connection) => {
        if (count++ === 0) return connection.data$;
        connection.write('before');
        return faulty(connection);
      };
      const server = await start({ handler });
      const bystander = await server.dial();
      const client = await server.dial();
      client.write('line\n');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'before' });
      expect(await server.outcome()).to.include({ cause: 'error', ending: 'clean', error: bug });
      const connection = await server.connection(1);
      expect(server.takeFaults()).to.deep.equal([{ error: bug, stage: 'serve', connection }]);
      expect(server.ofType('error')).to.have.length(1);
      bystander.end('fine');
      expect((await bystander.finish()).text).to.equal('fine');
    });
  }

  it('is reported also when it comes after the close', async () => {
    const server = await start({ handler: (connection) => connection.closed.then(fail) });
    (await server.dial()).reset();
    await until(() => server.ofType('error').length === 1);
    expect(server.takeFaults()[0].error).to.equal(bug);
  });

  it('goes to standard error by default, where the text of a peer stays text', async () => {
    const run = launchNode('test/fixtures/faulty-server.js');
    const [, port] = await run.prints(/port (\d+)/);
    const client = await dial({ address: '127.0.0.1', port: Number(port) });
    client.end('\x1b[2J\rboom\nlastword: forged %s');
    await client.finish();
    expect(await run.exited).to.equal(0);
    expect(run.stderr.match(/^lastword/gm)).to.have.length(1);
    expect(run.stderr).to.include('\\u001b[2J\\u000dboom').and.include('forged %s');
  });
});

describe('what a peer does', () => {
  const careless = (connection) => {
    connection.state$.subscribe();
    connection.events$.subscribe();
    connection.shutdown$.subscribe();
    merge(connection.data$, NEVER).subscribe();
    connection.data$.pipe(map(String)).subscribe();
  };
  const setUps = {
    'active.open': () => undefined,
    'active.writeClosed': (connection) => connection.end(),
    'draining.flushing': (connection) => connection.close(pattern(24 * MiB)),
    'draining.lingering': (connection) => connection.close(),
  };

  // Mocha fails the test on an uncaught exception, which RxJS would throw from a timer.
  for (const [state, setUp] of Object.entries(setUps)) {
    it(`cannot end the process by a reset in ${state}, though no subscriber has an error callback`, async () => {
      const server = await start({ handler: (connection) => (careless(connection), setUp(connection)) });
      const client = await server.dial({ paused: true });
      await reaches(await server.connection(), state);
      client.reset();
      expect(await server.outcome()).to.include({ ending: 'reset' });
      await sleep(5);
    });
  }

  it('cannot end the process by a reset after its own FIN', async () => {
    const server = await start({ handler: careless });
    const client = await server.dial();
    const connection = await server.connection();
    client.end();
    await reaches(connection, 'active.peerClosed');
    await until(() => client.socket.writableFinished);
    client.reset();
    await until(async () => !(await connection.write('x')));
    expect(await server.outcome()).to.include({ ending: 'reset' });
  });

  it('cannot end the process by a reset while it waits', async () => {
    const server = await start({ handler: careless });
    server.acceptor.suspend();
    const client = await server.dial();
    await server.connection();
    client.reset();
    server.acceptor.resume();
    expect(await server.outcome()).to.include({ ending: 'reset' });
    await sleep(5);
  });

  it('closes its connection by a bad frame that nobody handles, without filling the log', async () => {
    const server = await start({
      handler: (connection) => void merge(connection.messages(jsonLines()), NEVER).subscribe(),
    });
    const client = await server.dial();
    client.write('{\n');
    await client.finish();
    const { cause, error } = await server.outcome();
    expect([cause, error.code]).to.deep.equal(['bad-frame', 'ERR_FRAME_INVALID']);
    expect(server.ofType('error')).to.have.length(1);
  });

  it("is no fault of a handler that passes the connection's end on", async () => {
    const handlers = [
      async (connection) => {
        for await (const chunk of connection) expect(chunk).to.equal('nothing was sent');
      },
      (connection) => sleep(60_000, '', { signal: connection.signal }),
    ];
    const server = await start({ handler: (connection) => handlers.shift()(connection) });
    for (const index of [0, 1]) {
      const client = await server.dial();
      await server.connection(index);
      client.reset();
      await server.outcome(index);
    }
    await sleep(5);
    expect(server.ofType('error')).to.deep.equal([]);
  });

  it("leaves other people's unhandled RxJS errors to end the process as before", async () => {
    const run = launchNode('test/fixtures/foreign-error.js');
    expect(await run.exited).to.equal(1);
    expect(run.stdout).to.include('survived ours');
    expect(run.stderr).to.include('not ours');
  });
});
