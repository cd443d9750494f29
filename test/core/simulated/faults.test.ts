import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { config, merge } from 'rxjs';
import { pair, stage } from './stage.ts';

const FAULT = new Error('fault');
const fail = (error = FAULT) => {
  throw error;
};

/** What is printed to standard error while `work` runs. */
async function logOf(work) {
  const printed = [];
  const { error } = console;
  console.error = (format, text) => printed.push(format === '%s' ? text : 'not passed as an argument');
  await work().finally(() => (console.error = error));
  return printed;
}

describe('faults on a simulated connection', () => {
  it('close it after what was written, and reach onError, events$ and the outcome', async () => {
    const handler = (connection) => connection.write('so far') && fail();
    const { peer, connection, faults, ofType } = await pair({ handler }, ['readToEnd', 'end']);
    const fault = { error: FAULT, stage: 'serve', connection };
    expect([faults, ofType('error')]).to.deep.equal([[fault], [{ type: 'error', ...fault }]]);
    expect(peer).to.include({ text: 'so far', ended: 'fin' });
    expect(peer.outcome).to.include({ cause: 'error', ending: 'clean', error: FAULT });
  });

  it('are each reported once, and the first is in the outcome', async () => {
    const { connection, peer, faults, advance } = await pair();
    const second = new Error('second');
    for (const error of [FAULT, FAULT, second, second, FAULT])
      connection.state$.subscribe(() => fail(error)).unsubscribe();
    await advance(peer.end());
    expect([faults.map(({ error }) => error), peer.outcome.error]).to.deep.equal([[FAULT, second], FAULT]);
  });

  it('are kept from onError when the peer sent a bad frame', async () => {
    const handler = respond(lines({ maxLength: 1 }), String);
    const { peer, faults, ofType } = await pair({ handler }, [{ write: 'long\n' }, 'end']);
    expect([peer.outcome.cause, faults, ofType('error').length]).to.deep.equal(['bad-frame', [], 1]);
  });

  it("do not include the connection's own end, bare or as the cause of an AbortError", async () => {
    const { connection, faults, advance } = await pair({}, ['reset']);
    const cut = connection.signal.reason;
    const wrap = (name, cause) => Object.assign(new Error('wrapped', { cause }), { name });
    const real = [wrap('AbortError', FAULT), wrap('Error', cut), null];
    for (const error of [cut, wrap('AbortError', cut), ...real])
      connection.state$.subscribe(() => fail(error));
    await advance();
    expect(faults.map(({ error }) => error)).to.have.ordered.members(real);
  });

  it('come back to their connection from behind an operator that RxJS would rethrow from', async () => {
    const readers = [(it) => it.messages(lines()), (it) => it.data$.mapAsync(() => fail(new Error('work')))];
    for (const reader of readers) {
      const { connection, peer, advance } = await pair();
      let error;
      merge(reader(connection))
        .pipe()
        .subscribe({ error: (seen) => (error = seen) });
      peer.write('a');
      await advance(peer.end());
      config.onUnhandledError(error);
      await advance();
      expect(peer.outcome.error).to.equal(error);
    }
  });

  it("of an acceptor's subscriber go to onError, and are no event", async () => {
    const { acceptor, faults, ofType, advance } = await stage();
    await advance(void acceptor.state$.subscribe(() => fail()));
    expect([faults, ofType('error')]).to.deep.equal([
      [{ error: FAULT, stage: 'serve', connection: undefined }],
      [],
    ]);
  });

  it("are printed by default, with no way for a peer's text to pass for a line of the log", async () => {
    let id;
    const handler = (connection) =>
      fail({ [Symbol.for('nodejs.util.inspect.custom')]: () => `${(id = connection.id)}\n\x1b\u202eé` });
    const printed = await logOf(() => pair({ handler, onError: undefined }));
    expect(printed).to.deep.equal([
      `lastword: connection ${id} (127.0.0.1) failed to serve: ${id}\n  \\u001b\\u202eé`,
    ]);
  });

  it('are printed with their place when they have no address or no connection', async () => {
    const printed = await logOf(async () => {
      const { rig } = await pair({ handler: () => fail(), onError: undefined, path: '/sock' });
      rig.failAccept(FAULT);
    });
    expect(printed.join()).to.match(/\(local\) failed to serve[^]*an acceptor failed to accept/);
  });

  for (const onError of [() => fail(new Error('again')), async () => fail(new Error('again'))]) {
    it(`are printed along with the fault of an onError that is an ${onError.constructor.name}`, async () => {
      const printed = await logOf(() => pair({ handler: () => fail(), onError }));
      expect(printed.join()).to.match(/onError failed[^]*Error: fault[^]*Error: again/);
    });
  }
});
