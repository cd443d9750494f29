import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { fromMachine, lines, setupProtocol } from 'lastword';
import { emit, fromCallback, fromPromise } from 'xstate';
import { ManualClock } from '../../support/manual-clock.ts';
import { deferred, until } from '../../support/waiting.ts';
import { serve, worker, write } from './machines.ts';

const context = ({ input }) => input;
const ending = { context, entry: ({ context: { connection } }) => connection.end() };

describe('a protocol machine that has work left', () => {
  it('gets the rest of its messages after both FINs', async () => {
    const seen = [];
    const fin = deferred();
    const store = (line) => sleep(5).then(() => seen.push(line) && line);
    const on = { 'peer.fin': { target: '.over', actions: () => fin.resolve() } };
    const { client } = await serve(worker(store, { ...ending, on }));
    await client.ended;
    client.end('a\nb\nc\n');
    await fin.promise;
    expect(seen).to.deep.equal(['a', 'b', 'c']);
  });

  for (const [name, onDone, after] of [
    ['at once if it awaits nothing', undefined, 0],
    ['after 30 s if it awaits an actor for ever', {}, 30_000],
  ]) {
    it(`is stopped after both FINs, ${name}`, async () => {
      const clock = new ManualClock();
      let stopped = false;
      const invoke = { src: fromCallback(() => () => (stopped = true)), onDone };
      const { server, client } = await serve({ ...ending, invoke }, { clock });
      await client.finish();
      await server.outcome();
      await new Promise(setImmediate);
      if (after > 0) clock.advance(after - 1);
      expect(stopped).to.equal(after === 0);
      clock.advance(1);
      expect([stopped, clock.timers.size]).to.deep.equal([true, 0]);
    });
  }

  it("finishes a reply after the peer's FIN, in a region that takes no message", async () => {
    const gate = deferred();
    const sending = {
      invoke: { src: fromPromise(() => gate.promise), onDone: { target: 'sent', actions: write('late') } },
    };
    const { server, client } = await serve({
      type: 'parallel',
      states: {
        reader: { on: { message: { actions: write('ok') } } },
        writer: { initial: 'sending', states: { sending, sent: {} } },
      },
    });
    client.end('a\n');
    await until(() => server.ofType('connection.transition').some(({ event }) => event === 'peer.fin'));
    await new Promise(setImmediate);
    gate.resolve();
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'ok\nlate\n' });
  });

  it('finishes a reply in a drain, though it could take a message meanwhile', async () => {
    const gate = deferred();
    const send = fromPromise(async ({ input }) => {
      input.write('first ');
      await gate.promise;
      input.write('second');
    });
    const { server, client } = await serve({
      context,
      initial: 'idle',
      states: {
        idle: { on: { message: 'sending' } },
        sending: {
          invoke: { src: send, input: ({ context }) => context.connection, onDone: 'idle' },
          on: { message: 'idle' },
        },
      },
    });
    client.write('get\n');
    await client.receives('first');
    const drained = server.acceptor.close();
    await new Promise(setImmediate);
    gate.resolve();
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'first second' });
    expect(await drained).to.deep.equal({ finished: 1, cut: 0 });
  });
});

describe('a mistake in a protocol machine', () => {
  it('is reported once where a subscriber has no error callback', async () => {
    const bug = new Error('bug');
    const fail = () => {
      throw bug;
    };
    const entry = ({ self }) => void self.subscribe(() => undefined);
    const { server, client } = await serve({ entry, on: { message: { actions: fail } } });
    client.write('a\n');
    await until(() => server.ofType('error').length > 0);
    // XState rethrows on a timer, and mocha would fail this test for it.
    await sleep(10);
    expect(server.takeFaults().map(({ error }) => error)).to.deep.equal([bug]);
  });

  it('is reported where a listener to what it emits throws', async () => {
    const entry = ({ self }) => void self.on('news', () => JSON.parse('{'));
    const { server, client } = await serve({ entry, on: { message: { actions: emit({ type: 'news' }) } } });
    client.write('a\n');
    await client.finish();
    expect(server.takeFaults().map(({ error }) => error.name)).to.deep.equal(['SyntaxError']);
  });

  it('is named at once where it invokes an actor that it does not have', () => {
    const machine = setupProtocol(lines()).createMachine({
      initial: 'a',
      states: { a: { invoke: { src: 'nope' } } },
    });
    expect(() => fromMachine(machine)).to.throw("('nope'): add it to the actors");
    expect(fromMachine(machine.provide({ actors: { nope: fromCallback(() => undefined) } }))).to.be.a(
      'function',
    );
  });
});
