import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { createActor, createMachine, fromCallback, sendTo } from 'xstate';
import { fromMachine, lines, OptionError, setupProtocol, StateError } from 'lastword';
import { floodUntilStalled, KiB, MiB } from '../../support/bytes.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, transports } from '../../support/server.ts';
import { deferred, reaches, until } from '../../support/waiting.ts';
import { echo, serve, worker, write } from './machines.ts';

const later = async (line) => turn(line);
const numbers = Array.from({ length: 300 }, (_, index) => `${index}\n`).join('');

describe('a protocol machine', () => {
  for (const transport of transports) {
    it(`greets, answers and lingers from its final state, over ${transport.name}`, async () => {
      const { server, client } = await serve(
        {
          initial: 'talking',
          states: {
            talking: { entry: write('hello'), on: { message: { target: 'over', actions: echo } } },
            over: { type: 'final' },
          },
        },
        {},
        transport,
      );
      await client.write(`one\n${'x'.repeat(MiB)}`);
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello\none\n' });
      expect(await server.outcome()).to.include({ cause: 'close', ending: 'clean' });
    });
  }

  it('gets pipelined messages in order, though it is busy when they come', async () => {
    const { client } = await serve(worker(later));
    client.end(numbers);
    expect((await client.finish()).text).to.equal(numbers);
  });

  it('does not hand a message or the FIN to a fallback while it waits for an invoked actor', async () => {
    const on = {
      message: { actions: write('what?') },
      'peer.fin': { target: '.over', actions: write('bye') },
    };
    const { client } = await serve(worker(later, { on }));
    client.end('a\nb\n');
    expect((await client.finish()).text).to.equal('a\nb\nbye\n');
  });

  it('inherits messages beside an invoked actor that it does not wait for', async () => {
    const { client } = await serve({
      on: { message: { actions: echo } },
      initial: 'ticking',
      states: { ticking: { invoke: { src: fromCallback(() => undefined) } } },
    });
    client.end('a\n');
    expect((await client.finish()).text).to.equal('a\n');
  });

  it("holds messages in a state that forbids them, and times `after` on the acceptor's clock", async () => {
    const clock = new ManualClock();
    const { server, client } = await serve(
      {
        on: { message: { actions: echo } },
        initial: 'tarpit',
        states: {
          tarpit: { on: { message: undefined }, after: { 50_000: 'open' } },
          open: { entry: write('go') },
        },
      },
      { clock },
    );
    await client.write('a\n');
    await until(() => server.acceptor.dump().connections[0]?.bytesRead === 2);
    clock.advance(50_000);
    client.end();
    expect((await client.finish()).text).to.equal('go\na\n');
  });

  it('waits for a busy parallel region that reads messages, and for no other', async () => {
    const { client } = await serve({
      type: 'parallel',
      states: {
        counting: { on: { message: { actions: () => undefined } } },
        polling: { invoke: { src: fromCallback(() => undefined), onDone: {} } },
        working: worker(later),
      },
    });
    client.write(numbers);
    await until(() => client.length >= numbers.length);
    expect(client.text).to.equal(numbers);
  });

  it('stalls a fast peer while it is busy', async () => {
    const { server, client } = await serve(worker(() => deferred().promise));
    const sent = await floodUntilStalled(client, Buffer.alloc(MiB, 'request\n'), 256 * MiB);
    expect(sent).to.be.below(64 * MiB);
    expect(server.acceptor.dump().connections[0].bytesRead).to.be.below(256 * KiB);
  });

  it('stops taking messages while its peer does not read', async () => {
    let taken = 0;
    const big = 'x'.repeat(MiB);
    const { server, client } = await serve({ on: { message: { actions: [() => taken++, write(big)] } } });
    client.socket.pause();
    await client.write('get\n'.repeat(200));
    await until(() => server.acceptor.dump().connections[0]?.bytesQueued > 0);
    expect(taken).to.be.within(1, 40);
  });

  it('loses no message when an action calls the connection in the middle of a delayed transition', async () => {
    const clock = new ManualClock();
    const seen = [];
    const { server, client } = await serve(
      {
        context: ({ input }) => input,
        initial: 'waiting',
        states: {
          waiting: { after: { 10: { target: 'first', actions: ({ context }) => context.connection.end() } } },
          first: { on: { message: { target: 'waiting', actions: ({ event }) => seen.push(event.message) } } },
        },
      },
      { clock },
    );
    await client.write('a\nb\n');
    await until(() => server.acceptor.dump().connections[0]?.bytesRead === 4);
    for (const count of [1, 2]) {
      clock.advance(10);
      await until(() => seen.length === count);
    }
    expect(seen).to.deep.equal(['a', 'b']);
  });

  it('lets a child machine write', async () => {
    const child = setupProtocol(lines()).createMachine({ on: { message: { actions: echo } } });
    const { client } = await serve({
      invoke: { id: 'child', src: child },
      on: { message: { actions: sendTo('child', ({ event }) => event) } },
    });
    client.end('a\n');
    expect((await client.finish()).text).to.equal('a\n');
  });

  it('keeps its codec through extend and provide', async () => {
    const machine = setupProtocol(lines())
      .extend({ guards: { polite: () => false } })
      .createMachine({ on: { message: { guard: 'polite', actions: echo } } })
      .provide({ guards: { polite: ({ event }) => event.message === 'please' } });
    const client = await (await start({ handler: fromMachine(machine) })).dial();
    client.end('now\nplease\n');
    expect((await client.finish()).text).to.equal('please\n');
  });

  it('says what is wrong with a machine, a codec or an action', () => {
    expect(() => fromMachine(createMachine({}))).to.throw(OptionError, 'setupProtocol');
    expect(() => fromMachine(undefined)).to.throw(OptionError, 'setupProtocol');
    expect(() => setupProtocol({})).to.throw(OptionError, 'codec');
    expect(() => setupProtocol(lines(), { guard: {} })).to.throw(OptionError, 'the nearest is guards');
    expect(() => setupProtocol(lines(), { actions: { write() {} } })).to.throw(OptionError, 'actions.write');

    let error;
    const alone = createActor(setupProtocol(lines()).createMachine({ entry: write('hello') }));
    alone.subscribe({ error: (thrown) => (error = thrown) });
    alone.start();
    expect(error).to.be.instanceOf(StateError);
  });

  describe("at the peer's FIN", () => {
    it('goes on writing if it handles the event', async () => {
      const { client } = await serve({
        initial: 'reading',
        states: {
          reading: { on: { message: { actions: echo }, 'peer.fin': 'summing' } },
          summing: { after: { 5: { target: 'over', actions: write('sum') } } },
          over: { type: 'final' },
        },
      });
      client.end('a\n');
      expect((await client.finish()).text).to.equal('a\nsum\n');
    });

    it('closes if a guard turns the event down and it waits for a message', async () => {
      const { client } = await serve({
        on: { message: { actions: echo }, 'peer.fin': { guard: () => false, actions: write('never') } },
      });
      client.end('a\n');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'a\n' });
    });

    it('stays open if it forbids the event', async () => {
      const clock = new ManualClock();
      const on = { message: { actions: echo }, 'peer.fin': undefined };
      const { server, client } = await serve({ on, after: { 10: { actions: write('push') } } }, { clock });
      client.end();
      await reaches(await server.connection(), 'active.peerClosed');
      await turn();
      clock.advance(10);
      await client.receives('push\n');
    });

    it('sees it behind input for which it has no use', async () => {
      const { client } = await serve({
        initial: 'open',
        states: { open: { on: { 'peer.fin': 'over' } }, over: { type: 'final', entry: write('bye') } },
      });
      client.end('x'.repeat(MiB));
      expect((await client.finish()).text).to.equal('bye\n');
    });

    it('sees it after its own FIN', async () => {
      const seen = deferred();
      const { client } = await serve({
        context: ({ input }) => input,
        entry: ({ context }) => context.connection.end(),
        on: { 'peer.fin': { actions: seen.resolve } },
      });
      await client.finish();
      await seen.promise;
    });
  });

  describe('at a bad frame', () => {
    const long = `a\n${'x'.repeat(2000)}\nb\n`;
    const cases = {
      'closes after what it wrote': [{}, 'a\n'],
      'may answer before it is closed': [
        { badFrame: { actions: write(({ event }) => event.error.code) } },
        'a\nERR_FRAME_TOO_LARGE\n',
      ],
      'may finish by itself': [{ badFrame: '.sorry' }, 'a\nsorry\n'],
    };
    for (const [name, [on, text]] of Object.entries(cases)) {
      it(name, async () => {
        const config = worker(later, { on });
        config.states.sorry = { after: { 5: { target: 'over', actions: write('sorry') } } };
        const { server, client } = await serve(config);
        await client.write(long);
        expect(await client.finish()).to.deep.equal({ ending: 'fin', text });
        expect(await server.outcome()).to.include({ cause: 'bad-frame', ending: 'clean' });
      });
    }
  });
});
