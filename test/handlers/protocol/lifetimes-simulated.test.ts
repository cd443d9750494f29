import { expect } from 'chai';
import {
  fixedLength,
  fromDecoder,
  fromMachine,
  lines,
  peersOf,
  perConnection,
  setupProtocol,
  sharedActor,
} from 'lastword';
import {
  assign,
  createMachine,
  emit,
  fromCallback,
  fromPromise,
  raise,
  sendTo,
  spawnChild,
  stopChild,
} from 'xstate';
import { stage, track } from '../../core/simulated/stage.ts';
import { echo, write } from './machines.ts';
import { staged } from './simulation.ts';

const boom = new Error('boom');
const throws = () => {
  throw boom;
};
const saying = (text) => ({ actions: write(text) });
const joins = ({ self }) => peersOf(self).join('all');
const protocol = (config, codec = lines()) => setupProtocol(codec).createMachine(config);

describe('the actors of one connection', () => {
  it('have names of their own, which are free again once they stop', async () => {
    const child = createMachine({});
    const on = {
      message: { actions: [stopChild('a'), ({ system }) => seen.push(Object.keys(system.getAll()))] },
    };
    const seen = [];
    const server = await staged({
      entry: [spawnChild(child, { id: 'a', systemId: 'one' }), spawnChild(child, { systemId: 'two' })],
      on,
    });
    await server.join([{ write: 'a\n' }]);
    expect(seen).to.deep.equal([['two']]);
    const twice = await staged({ entry: [0, 1].map(() => spawnChild(child, { systemId: 'one' })) });
    await twice.join();
    expect(twice.errors()[0].message).to.equal("Actor with system ID 'one' already exists.");
  });

  it('have every delayed event called off at the end', async () => {
    const later = (delay) => raise({ type: 'a' }, { delay });
    const { join, rig } = await staged({ entry: [later(10), later(20)], on: { message: { actions: echo } } });
    await join(['end']);
    expect(rig.timers.size).to.equal(0);
  });

  it('tell an observer of system.inspect until it leaves', async () => {
    const { join, actors, send } = await staged({ on: { message: { actions: echo } } });
    const peer = await join();
    const seen = [];
    actors[0].system.inspect({});
    const subscription = actors[0].system.inspect(
      ({ type, event }) => type === '@xstate.event' && seen.push(event.message),
    );
    await send(peer, 'a\n');
    subscription.unsubscribe();
    await send(peer, 'b\n');
    expect([seen, peer.text]).to.deep.equal([['a'], 'a\nb\n']);
  });

  it("go on beside a child that throws, and all stop at the machine's own end", async () => {
    const stopped = [];
    const { join, send, errors } = await staged({
      invoke: [
        {
          src: fromCallback(
            ({ receive }) => receive(({ type }) => stopped.push(type)) ?? (() => stopped.push('stopped')),
          ),
        },
        { src: fromPromise(async () => throws()), onError: saying('failed') },
        { src: fromPromise(async () => undefined) },
      ],
      on: { message: { actions: echo } },
    });
    const peer = await join();
    await send(peer, 'a\n');
    expect([peer.text, stopped]).to.deep.equal(['failed\na\n', []]);
    peer.reset();
    await send(peer, '');
    expect([stopped, errors()]).to.deep.equal([['stopped'], []]);
  });

  it('pass over an action that has no implementation', async () => {
    const { join, errors } = await staged({ entry: ['unknown', write('a')] });
    expect([(await join()).text, errors()]).to.deep.equal(['a\n', []]);
  });

  it("are shown to an inspector as they take each event, a shared actor's too", async () => {
    const seen = [];
    const inspect = ({ type, event, actorRef, sourceRef }) => {
      // An event from another system is also shown as that one sends it.
      if (sourceRef && event.type !== 'xstate.init') return;
      if (type === '@xstate.event' && ['hub', 'talk'].includes(actorRef.id))
        seen.push(`${actorRef.id} ${event.type}`);
    };
    const hub = sharedActor(
      'hub',
      createMachine({ on: { ask: { actions: sendTo(({ event }) => event.from, { type: 'answer' }) } } }),
    );
    const on = {
      message: { actions: sendTo(hub, ({ self }) => ({ type: 'ask', from: self })) },
      answer: saying('answered'),
    };
    const { join, actors, advance } = await staged({ id: 'talk', on }, { shared: [hub], inspect });
    const peer = await join([{ write: 'a\n' }]);
    await advance(10, actors[0].send({ type: 'answer' }));
    expect(peer.text).to.equal('answered\nanswered\n');
    expect(seen).to.have.members([
      'hub xstate.init',
      'talk xstate.init',
      'talk message',
      'hub ask',
      'talk answer',
      'talk answer',
    ]);
  });

  it('get what a child or a timer sends at once, though they have a mailbox and cannot take it', async () => {
    const child = fromCallback(({ sendBack }) => sendBack({ type: 'early' }));
    const server = await staged(
      {
        invoke: { src: child },
        initial: 'deaf',
        states: {
          deaf: { after: { 5: 'ready' } },
          ready: { entry: write('ready'), on: { early: saying('early') } },
        },
      },
      { shared: [] },
    );
    const peer = await server.join();
    await server.advance(5);
    expect(peer.text).to.equal('ready\n');
  });
});

describe('the session of a protocol machine', () => {
  it('names the state that invokes an actor which it does not have', () => {
    const machine = protocol({ id: 'm', initial: 'a', states: { a: { invoke: { src: 'missing' } } } });
    expect(() => fromMachine(machine)).to.throw('Invalid invoke.src of m.a');
  });

  it('is a plain function that carries its machine, and rejects what is no connection', async () => {
    const machine = protocol({});
    const handler = fromMachine(machine);
    expect([handler[Symbol.for('lastword.machine')] === machine, 'make' in handler]).to.deep.equal([
      true,
      false,
    ]);
    expect(await handler({}).catch(({ option }) => option)).to.equal('connection');
  });

  it('keeps the input for a reader that comes later, inline or by name', async () => {
    const two = fromDecoder(() => fixedLength(2));
    for (const src of [two, 'two']) {
      const invoke = [
        { src: fromCallback(() => undefined) },
        { src, onDone: saying(({ event }) => String(event.output)) },
      ];
      const server = await staged(
        { initial: 'a', states: { a: { after: { 5: 'b' } }, b: { invoke } } },
        { implementations: { actors: src === 'two' ? { two } : {} } },
      );
      const peer = await server.join([{ write: 'ab' }]);
      await server.advance(5);
      expect(peer.text).to.equal('ab\n');
    }
  });

  it('is given the input of a connection that closed while the handler was made', async () => {
    const seen = [];
    const handler = fromMachine(
      protocol({ on: { message: { actions: ({ event }) => seen.push(event.message) } } }),
    );
    const server = await stage({
      handler: perConnection((connection) => connection.closed.then(() => handler)),
    });
    await server.join([{ write: 'a\n' }, { wait: 1 }, 'reset']);
    await server.advance(1);
    expect([seen, server.acceptor.stats.working]).to.deep.equal([['a'], 0]);
  });

  it("reports the throw of its codec, which is no bad frame, and rejects the handler's promise", async () => {
    const inner = fromMachine(
      protocol(
        { on: { message: { actions: echo }, badFrame: saying('bad') } },
        { ...lines(), decode: throws },
      ),
    );
    let fate;
    const server = await stage({ handler: (connection) => void (fate = track(inner(connection))) });
    const peer = await server.join([{ write: 'a\n' }]);
    expect([peer.text, fate.error, server.faults]).to.deep.equal(['', boom, []]);
  });

  it('resolves at a reset, and stops what the machine awaits if no input is left', async () => {
    const stopped = [];
    const src = fromPromise(
      ({ signal }) => new Promise(() => signal.addEventListener('abort', () => stopped.push(true))),
    );
    for (const config of [{ invoke: { src, onDone: {} } }, { on: { message: { actions: echo } } }]) {
      const inner = fromMachine(protocol(config));
      let fate;
      const server = await stage({ handler: (connection) => void (fate = track(inner(connection))) });
      await server.join([{ wait: 1 }, 'reset']);
      await server.advance(1);
      expect(fate).to.have.keys('value');
    }
    expect(stopped).to.deep.equal([true]);
  });

  it('finishes its work on the last message after both FINs, and is then not told of a drain', async () => {
    const seen = [];
    const server = await staged({
      entry: ({ context }) => context.connection.end(),
      context: ({ input }) => input,
      initial: 'idle',
      states: {
        idle: { on: { message: 'busy' } },
        busy: {
          invoke: {
            src: fromPromise(() => server.clock.sleep(10)),
            onDone: { target: 'idle', actions: () => seen.push('done') },
          },
          on: {
            'peer.fin': { actions: () => seen.push('fin') },
            shutdown: { actions: () => seen.push('shutdown') },
          },
        },
      },
    });
    await server.join([{ write: 'a\n' }, 'end']);
    await server.advance(10, void server.acceptor.close());
    expect([seen, server.acceptor.stats.working]).to.deep.equal([['fin', 'done'], 0]);
  });

  it('is told of a drain at once if it has greeted, and not before there is one', async () => {
    const server = await staged({
      entry: write('hi'),
      on: { message: { actions: echo }, shutdown: saying('bye') },
    });
    const peer = await server.join();
    await server.advance(0, void server.acceptor.close());
    expect(peer.text).to.equal('hi\nbye\n');

    const held = await staged({ on: { 'peer.fin': saying('fin'), shutdown: saying('bye') } });
    expect((await held.join(['end'])).text).to.equal('fin\n');
  });

  it('takes a message for which one of several transitions does something', async () => {
    const server = await staged({
      on: { message: [{ guard: ({ event }) => event.message === '' }, { actions: echo }] },
    });
    expect((await server.join([{ write: '\na\n' }])).text).to.equal('a\n');
  });

  it('waits for no event that only begins like a wildcard', async () => {
    const server = await staged({ entry: joins, on: { 'ab.*': saying('ab') } }, { maxMailbox: 1 });
    await server.join();
    const seen = [];
    server.actors[0].system.inspect(({ type, event }) => type === '@xstate.event' && seen.push(event.type));
    for (const type of ['abc', 'ab.c']) peersOf(server.actors[0]).send('all', { type });
    expect(seen).to.deep.equal(['ab.c']);
  });

  it('takes more events from one of its own transitions than maxMailbox', async () => {
    const burst = ({ self }) => [1, 2, 3].forEach(() => peersOf(self).send('all', { type: 'x' }));
    const server = await staged(
      { entry: joins, on: { message: { actions: burst }, x: saying('x') } },
      { maxMailbox: 1 },
    );
    expect([(await server.join([{ write: 'a\n' }])).text, server.errors()]).to.deep.equal(['x\nx\nx\n', []]);
  });

  it('passes an event along 16 connections at once, and along the rest a moment later', async () => {
    let reached = 0;
    const pass = ({ self }) => peersOf(self).send(String(++reached), { type: 'pass' });
    const server = await staged({ on: { pass: { actions: pass } } });
    while (server.actors.length < 20) await server.join();
    for (const [index, actor] of server.actors.entries()) peersOf(actor).join(String(index));
    for (let round = 0; round < 2; round++) {
      reached = 0;
      peersOf(server.actors[0]).send('0', { type: 'pass' });
      const atOnce = reached;
      await server.advance();
      expect([atOnce, reached]).to.deep.equal([16, 20]);
    }
  });
});

describe('the supervision of a shared actor', () => {
  const forward = (hub) => ({
    on: { message: { actions: sendTo(hub, ({ event, self }) => ({ type: event.message, from: self })) } },
  });
  async function supervised(logic, others = []) {
    const hub = sharedActor('hub', logic);
    const server = await staged(forward(hub), { shared: [hub, ...others] });
    const peer = await server.join();
    return {
      ...server,
      peer,
      say: (text) => server.send(peer, `${text}\n`),
      status: () => server.acceptor.dump().sharedActors[0],
    };
  }

  it('lets it watch a connection, which it must name', async () => {
    const seen = [];
    const watch = ({ self, event }) => {
      peersOf(self).watch(event.from);
      seen.push(track(Promise.resolve().then(() => peersOf(self).join('a'))));
    };
    const { say, peer, advance } = await supervised(
      createMachine({
        on: { watch: { actions: watch }, 'connection.ended': { actions: () => seen.push('ended') } },
      }),
    );
    await say('watch');
    await advance(0, peer.reset());
    expect([seen[0].error.option, seen[1]]).to.deep.equal(['actor', 'ended']);
  });

  it('keeps what is sent straight to it until it can take that', async () => {
    let self;
    const seen = [];
    const { advance } = await supervised(
      createMachine({
        entry: (given) => (self = given.self),
        initial: 'a',
        states: { a: { after: { 5: 'b' } }, b: { on: { job: { actions: () => seen.push('job') } } } },
      }),
    );
    await advance(5, self.send({ type: 'job' }));
    expect(seen).to.deep.equal(['job']);
  });

  it('judges an event that comes in its own transition by the state after it', async () => {
    for (const trigger of [{ on: { go: 'b' } }, { after: { 5: 'b' } }]) {
      const seen = [];
      const post = ({ system }) => system.get('hub').send({ type: 'job' });
      const note = (name) => ({ job: { actions: () => seen.push(name) } });
      const { say, advance } = await supervised(
        createMachine({
          initial: 'a',
          states: {
            a: {
              ...trigger,
              on: { ...trigger.on, ...note('a') },
              exit: assign((given) => (post(given), {})),
            },
            b: { after: { 5: 'c' } },
            c: { on: note('c') },
          },
        }),
      );
      await say('go');
      await advance(10);
      expect(seen).to.deep.equal(['c']);
    }
  });

  it('restarts it at once for the events that wait at the close, and asks it once to finish', async () => {
    const seen = [];
    const on = { crash: { actions: throws }, '*': { actions: ({ event }) => seen.push(event.type) } };
    const { say, acceptor, advance, peer } = await supervised(createMachine({ on }));
    await say('crash');
    await say('job');
    const closed = track(acceptor.close());
    await advance(0, peer.end());
    expect([seen, 'value' in closed]).to.deep.equal([['job', 'shutdown'], true]);
  });

  it('counts a replacement in its stop as a restart, and sends it one shutdown', async () => {
    const seen = [];
    const saved = { src: fromPromise(() => server.clock.sleep(5)), onDone: 'idle' };
    const on = {
      crash: { actions: throws },
      shutdown: { actions: () => seen.push(server.status().restarts) },
      work: 'busy',
    };
    const server = await supervised(
      createMachine({ initial: 'idle', states: { idle: { on }, busy: { invoke: saved } } }),
    );
    await server.say('work\ncrash');
    void server.acceptor.close();
    await server.advance(10, server.peer.end());
    expect(seen).to.deep.equal([1]);
  });

  it("reports its listener's throw, and ends its subscriptions, old and new, at its end", async () => {
    const seen = [];
    let ticks;
    const ticker = sharedActor(
      'ticker',
      createMachine({ on: { tick: { actions: emit({ type: 'ticked' }) } } }),
    );
    const entry = ({ system }) =>
      void (ticks = system.get('ticker')).on('ticked', () => throws(seen.push('early')));
    const { say, errors, advance } = await supervised(
      createMachine({ entry, initial: 'a', states: { a: { on: { finish: 'b' } }, b: { type: 'final' } } }),
      [ticker],
    );
    await advance(0, ticks.send({ type: 'tick' }));
    await say('finish');
    const late = ticks.on('ticked', () => seen.push('late'));
    await advance(0, ticks.send({ type: 'tick' }));
    late.unsubscribe();
    expect([seen, errors()]).to.deep.equal([['early'], [boom]]);
  });

  it('makes a drain wait for a machine that works on', async () => {
    const hub = sharedActor('hub', createMachine({}));
    const busy = { invoke: { src: fromPromise(() => server.clock.sleep(10)), onDone: 'idle' } };
    const server = await staged(
      { initial: 'idle', states: { idle: { on: { message: 'busy' } }, busy } },
      { shared: [hub] },
    );
    await server.join([{ write: 'a\nb\n' }, { wait: 1 }, 'reset']);
    const closed = track(server.acceptor.close());
    await server.advance(9);
    expect(closed).to.deep.equal({});
  });

  it('reports to the first acceptor that is left, whichever closes', async () => {
    const hub = sharedActor('hub', createMachine({ on: { crash: { actions: throws } } }));
    const { handler, clock, join, errors } = await staged(forward(hub), { shared: [hub] });
    const [second, third] = [{ clock }, { clock }];
    for (const host of [second, third])
      await handler.start(expect.fail, Object.assign(host, { show: () => () => undefined }));
    await handler.stop(third);
    await handler.stop(second);
    await join([{ write: 'crash\n' }]);
    expect(errors()).to.deep.equal([boom]);
  });
});
