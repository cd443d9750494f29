import { expect } from 'chai';
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { assign, createMachine, emit, fromCallback, fromPromise, fromTransition, sendTo } from 'xstate';
import { stage, track } from '../../core/simulated/stage.ts';
import { afterTest } from '../../support/cleanup.ts';
import { write } from './machines.ts';
import { staged } from './simulation.ts';

const boom = new Error('boom');
const throws = () => {
  throw boom;
};

/** One connection, whose lines go to a shared actor as event types. `reference` is its way to that actor. */
async function sharing(logic, options = {}, others = []) {
  const hub = sharedActor('hub', logic, options);
  const on = {
    message: { actions: sendTo(hub, ({ event }) => ({ type: event.message })) },
    'shared.*': { actions: write(({ event }) => event.type) },
  };
  const server = await staged({ on }, { shared: [hub, ...others] });
  const peer = await server.join();
  return {
    ...server,
    peer,
    reference: server.actors[0].system.get('hub'),
    say: (...types) => server.send(peer, `${types.join('\n')}\n`),
    status: () => server.acceptor.dump().sharedActors[0],
    async close(ms) {
      const closed = track(server.acceptor.close());
      peer.end();
      await server.advance(ms);
      return 'value' in closed;
    },
  };
}

/** Takes `job` only after `open`, and notes what it takes. */
const gated = (taken = []) =>
  createMachine({
    initial: 'shut',
    states: {
      shut: { on: { open: 'open' } },
      open: { on: { job: { actions: () => taken.push('job') } } },
      over: { type: 'final' },
    },
    on: { crash: { actions: throws }, finish: '.over' },
  });

describe('the status of a shared actor', () => {
  it('follows it through a crash to its end', async () => {
    const { say, status, advance } = await sharing(gated());
    const first = { name: 'hub', status: 'running', state: 'shut', restarts: 0, error: undefined };
    expect(status()).to.deep.equal(first);
    await say('crash');
    expect(status()).to.include({ status: 'restarting', restarts: 0, error: boom });
    await advance(100);
    await say('finish');
    expect(status()).to.deep.equal({ ...first, status: 'done', state: 'over', restarts: 1, error: boom });
  });

  it('has no state for logic that is no machine, and is gone after the close', async () => {
    const { status, close, acceptor } = await sharing(fromTransition((state) => state, { value: 1 }));
    expect(status()).to.include({ status: 'running', state: undefined });
    await close();
    expect(acceptor.dump().sharedActors ?? []).to.deep.equal([]);
  });

  it('is running while it finishes its work in a close', async () => {
    const { say, status, close } = await sharing(gated());
    await say('job');
    expect([await close(), status().status]).to.deep.equal([false, 'running']);
  });
});

describe('the restarts of a shared actor', () => {
  it('wait 10 seconds at most, and a run of exactly that long forgives the crashes before it', async () => {
    const { say, status, advance } = await sharing(gated(), { maxRestarts: 8 });
    for (const wait of [100, 200, 400, 800, 1600, 3200, 6400, 10_000]) {
      await say('crash');
      await advance(wait - 1);
      expect(status().status).to.equal('restarting');
      await advance(1);
      expect(status().status).to.equal('running');
    }
    await advance(10_000);
    await say('crash');
    expect(status().status).to.equal('restarting');
  });

  it('are told to the other shared actors, and not to itself', async () => {
    const told = [];
    const noting = (who) => ({ 'shared.*': { actions: ({ event }) => told.push(`${who}: ${event.name}`) } });
    const other = sharedActor('other', createMachine({ on: noting('other') }));
    const hub = createMachine({ on: { ...noting('hub'), crash: { actions: throws } } });
    const { say, advance } = await sharing(hub, {}, [other]);
    await say('crash');
    await advance(100);
    expect(told).to.deep.equal(['other: hub']);
  });

  it('are not caused by what an earlier actor still throws, nor counted twice', async () => {
    const late = (ms) => () => server.clock.sleep(ms).then(throws);
    const server = await sharing(
      createMachine({ on: { crash: { actions: [late(0), late(0), late(150)] } } }),
    );
    await server.say('crash');
    await server.advance(200);
    expect(server.status()).to.include({ status: 'running', restarts: 1 });
    expect(server.errors()).to.have.length(3);
  });

  it('stop the timers and the subscriptions of the actor before', async () => {
    const seen = [];
    const ticker = sharedActor(
      'ticker',
      createMachine({ on: { tick: { actions: emit({ type: 'ticked' }) } } }),
    );
    const hub = createMachine({
      entry: ({ system }) => void system.get('ticker').on('ticked', () => seen.push('ticked')),
      after: { 1000: { actions: () => seen.push('timer') } },
      on: { crash: { actions: async () => throws() }, tick: { actions: sendTo(ticker, { type: 'tick' }) } },
    });
    const { say, advance, rig } = await sharing(hub, {}, [ticker]);
    await say('crash');
    await advance(100);
    await say('tick');
    expect(rig.timers.size).to.equal(1);
    await advance(1000);
    expect(seen).to.deep.equal(['ticked', 'timer']);
  });

  it('give it its input each time', async () => {
    const inputs = [];
    const hub = createMachine({
      context: ({ input }) => (inputs.push(input), {}),
      on: { crash: { actions: throws } },
    });
    const { say, advance } = await sharing(hub, { input: 7 });
    await say('crash');
    await advance(100);
    expect(inputs).to.deep.equal([7, 7]);
  });
});

describe('the events of a shared actor', () => {
  it('are reported if it ends before it takes them, and later senders fail', async () => {
    const { say, errors, peer } = await sharing(gated(), { maxRestarts: 0 });
    await say('job', 'job', 'unknown', 'crash');
    await say('job');
    expect(errors().map(({ code, message, cause }) => [code, message, cause])).to.deep.equal([
      [undefined, 'boom', undefined],
      ['ERR_ACTOR_GONE', 'The shared actor hub has ended with 2 events waiting.', boom],
      ['ERR_ACTOR_GONE', 'The shared actor hub has ended, and cannot take job.', boom],
    ]);
    expect([peer.text, peer.ended]).to.deep.equal(['shared.failed\n', 'fin']);
  });

  it('fail their sender after the close', async () => {
    const { reference, close, errors } = await sharing(gated());
    await close();
    reference.send({ type: 'job' });
    expect(errors()[0].code).to.equal('ERR_ACTOR_GONE');
  });

  it('hold their sender back at 1,024, until half of them have been taken', async () => {
    const hub = createMachine({
      initial: 'shut',
      states: { shut: { on: { one: 'open' } }, open: { on: { job: 'shut' } } },
    });
    const { reference, say, advance, peer, acceptor } = await sharing(hub);
    const send = (type, count) => Array.from({ length: count }, () => reference.send({ type }));
    const isHeld = async () => (await say('unknown'), acceptor.stats.bytesBuffered > 0);
    send('job', 1023);
    expect(await isHeld()).to.equal(false);
    send('job', 1);
    expect(await isHeld()).to.equal(true);
    send('one', 511);
    expect(await isHeld()).to.equal(true);
    send('one', 1);
    await advance();
    expect([acceptor.stats.bytesBuffered, peer.state]).to.deep.equal([0, 'active.open']);
  });

  it('fail the sender of one more than 65,536', async () => {
    const { reference, advance, errors } = await sharing(gated());
    const job = { type: 'job' };
    const { send } = reference;
    for (let count = 0; count < 65_536; count++) send(job);
    await advance();
    expect(errors()).to.deep.equal([]);
    send(job);
    await advance();
    expect(errors()[0]).to.include({
      code: 'ERR_MAILBOX_FULL',
      message: 'The shared actor hub has 65536 events waiting, and missed one.',
    });
  });
});

describe('the stop of a shared actor', () => {
  it('comes last for the first of the list', async () => {
    const stopped = [];
    const noting = (name) => fromCallback(() => () => stopped.push(name));
    const { close } = await sharing(noting('hub'), {}, [sharedActor('later', noting('later'))]);
    expect([await close(), stopped]).to.deep.equal([true, ['later', 'hub']]);
  });

  it('needs no restart in a back-off where nothing waits', async () => {
    let starts = 0;
    const { say, close } = await sharing(
      createMachine({ entry: () => starts++, on: { crash: { actions: throws } } }),
    );
    await say('crash');
    expect([await close(), starts]).to.deep.equal([true, 1]);
  });

  it('does not replace one that throws for ever on what waits', async () => {
    let starts = 0;
    const hub = createMachine({
      entry: () => starts++,
      initial: 'a',
      states: { a: { on: { shutdown: { actions: throws } } }, b: { on: { job: 'a' } } },
    });
    const { say, close, errors } = await sharing(hub);
    await say('job');
    expect([await close(), starts]).to.deep.equal([true, 2]);
    expect(errors().at(-1).message).to.include('has ended with 1 events waiting');
  });

  it('does not replace one that throws when nothing waits', async () => {
    let starts = 0;
    const { close } = await sharing(
      createMachine({ entry: () => starts++, on: { shutdown: { actions: throws } } }),
    );
    expect([await close(), starts]).to.deep.equal([true, 1]);
  });

  it('names the state in which its work was cut', async () => {
    const saving = { invoke: { src: fromPromise(() => new Promise(() => undefined)), onDone: {} } };
    const { close, errors } = await sharing(createMachine({ initial: 'saving', states: { saving } }));
    expect(await close(5000)).to.equal(true);
    expect(errors()[0].code).to.equal('ERR_ACTOR_GONE');
    expect(errors()[0].message).to.include('hub was stopped in saving, before the actor');
  });
});

describe('a reference to a shared actor', () => {
  const counter = createMachine({
    context: { count: 0 },
    initial: 'on',
    states: { on: { on: { finish: 'over' } }, over: { type: 'final' } },
    on: { add: { actions: assign({ count: ({ context }) => context.count + 1 }) } },
  });

  it('has its name and its snapshot, and tells a subscriber until that leaves', async () => {
    const { reference, say } = await sharing(counter);
    const counts = [];
    const subscription = reference.subscribe(({ context }) => counts.push(context.count));
    await say('add');
    subscription.unsubscribe();
    await say('add');
    expect([reference.id, reference.getSnapshot().context.count, counts]).to.deep.equal(['hub', 2, [1]]);
  });

  it('tells subscribers of its end once, also those who come late', async () => {
    const { reference, say, close, errors } = await sharing(counter);
    const ends = [];
    reference.subscribe({ complete: () => ends.push('early') });
    reference.subscribe(() => undefined);
    reference.on('any', () => undefined);
    await say('finish');
    reference.subscribe({ complete: () => ends.push('late') });
    expect([[...ends], await close(), ends.length, errors()]).to.deep.equal([['early', 'late'], true, 2, []]);
  });
});

describe('the users of a handler with shared actors', () => {
  function counted() {
    const calls = [];
    const logic = fromCallback(({ receive }) => {
      calls.push('start');
      receive(({ type }) => type === 'crash' && throws());
      return () => calls.push('stop');
    });
    const hub = sharedActor('hub', logic);
    const machine = setupProtocol(lines()).createMachine({
      on: { message: { actions: sendTo(hub, { type: 'crash' }) } },
    });
    return { calls, handler: fromMachine(machine, { shared: [hub] }) };
  }

  it('may be strategies that pass their host to start alone, or to neither', async () => {
    for (const passesHost of [true, false]) {
      const { calls, handler: inner } = counted();
      const start = (report, host) => inner.start(report, passesHost ? host : undefined);
      const server = await stage({ handler: { start, make: () => inner, stop: () => inner.stop() } });
      void server.acceptor.close();
      await server.advance();
      await inner.stop();
      expect([calls, server.faults]).to.deep.equal([['start', 'stop'], []]);
    }
  });

  it('may be another handler, which starts them once, shows them, and has their faults logged', async () => {
    const logged = [];
    const { error: original } = console;
    console.error = (_, line) => logged.push(line);
    afterTest(() => (console.error = original));
    const { calls, handler } = counted();
    const server = await stage({ handler: (connection) => handler(connection) });
    await server.join();
    expect([calls, server.acceptor.dump().sharedActors.length]).to.deep.equal([['start'], 1]);
    await server.join([{ write: 'a\n' }]);
    expect(logged.join()).to.include('failed to serve: Error: boom');
  });
});
