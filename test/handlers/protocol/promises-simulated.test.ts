import { expect } from 'chai';
import {
  assign,
  cancel,
  createMachine,
  enqueueActions,
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromPromise,
  fromTransition,
  raise,
  sendTo,
  spawnChild,
  stopChild,
} from 'xstate';
import { echo, write } from './machines.ts';
import { staged } from './simulation.ts';

const boom = new Error('boom');
const rejects = async () => {
  throw boom;
};
const denies = async () => false;
const guarded = { guard: denies, actions: write('in') };
const finished = { initial: 'over', states: { over: { type: 'final' } } };

/** The faults of one connection to a machine, which is sent one line. */
async function faultsOf(config, implementations) {
  const server = await staged(config, { implementations });
  await server.join([{ write: 'a\n' }]);
  await server.advance(10);
  await server.advance();
  return server.errors();
}

describe('the report of a promise that XState would not await', () => {
  const places = [
    ['guard', 'of a message', { on: { message: guarded } }],
    ['guard', 'of a timer', { after: { 1: guarded } }],
    ['guard', 'of onDone', { invoke: { src: fromPromise(denies), onDone: guarded } }],
    ['guard', 'of onError', { invoke: { src: fromPromise(rejects), onError: guarded } }],
    ['guard', 'of onSnapshot', { invoke: { src: fromPromise(denies), onSnapshot: guarded } }],
    ['guard', 'of a finished state', { initial: 'a', states: { a: { ...finished, onDone: guarded } } }],
    ['guard denies', '', { on: { message: { ...guarded, guard: 'denies' } } }],
    ['delay slow', '', { after: { slow: {} } }],
    ['params', '', { entry: { type: 'nothing', params: rejects } }],
    ['params of write', '', { entry: write(denies) }],
    ['assign', 'that rejects', { entry: assign(rejects) }],
    [
      'assign',
      'that changes one field',
      { context: { a: 1, b: 1 }, entry: assign(async () => ({ a: 1, b: 2 })) },
    ],
    ['assign', 'on exit', { initial: 'a', states: { a: { exit: assign(rejects), always: 'b' }, b: {} } }],
    ['assign', 'on the way in', { initial: { target: 'a', actions: assign(rejects) }, states: { a: {} } }],
    ['assign of user', '', { entry: assign({ user: rejects }) }],
    ['context', '', { context: async () => ({ a: 1 }) }],
    [
      'enqueueActions',
      'that enqueues late',
      { entry: enqueueActions(async ({ enqueue }) => enqueue(await echo)) },
    ],
    ['guard', 'that is checked', { entry: enqueueActions(({ check }) => check(denies)) }],
    ['id of an action', '', { entry: spawnChild(createMachine({}), { id: rejects }) }],
    ['enqueueActions', '', { entry: enqueueActions(rejects) }],
    ['input', 'of an invoke', { invoke: { src: createMachine({}), input: rejects } }],
    [
      'input',
      'of a spawn',
      { entry: enqueueActions(({ enqueue }) => enqueue.spawnChild(createMachine({}), { input: rejects })) },
    ],
    ['output', '', { invoke: { src: createMachine({ type: 'final', output: rejects }) } }],
    ['event of an action', '', { entry: raise(rejects) }],
    ['delay of an action', '', { entry: raise({ type: 'a' }, { delay: rejects }) }],
    ['to of an action', '', { entry: sendTo(rejects, { type: 'a' }) }],
    ['sendId of an action', '', { entry: cancel(rejects) }],
    ['actorRef of an action', '', { entry: stopChild(rejects) }],
    ['fromCallback', '', { invoke: { src: fromCallback(rejects) } }],
    ['fromObservable', '', { invoke: { src: fromObservable(rejects) } }],
    ['fromEventObservable', '', { invoke: { src: fromEventObservable(rejects) } }],
    [
      'fromTransition',
      '',
      { invoke: { id: 'a', src: fromTransition(rejects, 0) }, entry: sendTo('a', { type: 'b' }) },
    ],
  ];
  const implementations = { guards: { denies }, actions: { nothing() {} }, delays: { slow: denies } };
  for (const [place, which, config] of places) {
    it(`names the ${place} ${which}`.trim(), async () => {
      const faults = await faultsOf(config, implementations);
      expect(faults.map(({ message }) => /Invalid ([\w ]+) \(/.exec(message)[1])).to.deep.equal([place]);
    });
  }

  it('says with what it rejected, if that is an error', async () => {
    const [rejected] = await faultsOf({ entry: assign({ a: rejects }) });
    expect([rejected.cause, rejected.message.endsWith('(it rejected with: boom).')]).to.deep.equal([
      boom,
      true,
    ]);
    expect((await faultsOf({ entry: assign(rejects) }))[0].cause).to.equal(boom);
    for (const entry of [assign(() => Promise.reject('text')), write(denies)])
      expect((await faultsOf({ entry }))[0].message).to.match(/use its output in onDone\.$/);
  });

  it('leaves functions their names, which inspectors show', async () => {
    const { join, actors } = await staged({ on: { message: guarded } });
    await join();
    expect(actors[0].logic.root.transitions.get('message')[0].guard.name).to.equal('denies');
  });

  const harmless = {
    'an assign that changes nothing': { context: { a: 1 }, entry: assign(async () => ({ a: 1 })) },
    'an assign of undefined': { entry: assign(async () => undefined) },
    'an assign of null': { entry: assign(async () => null) },
    'a guard that gives undefined': { on: { message: { guard: () => undefined, actions: echo } } },
    'a promise that is kept in the context': { entry: assign({ fixed: 1, later: denies }) },
    'an async generator': { entry: { type: 'nothing', params: async function* () {} } },
    'a guard that gives null': { on: { message: { guard: () => null } } },
    'an async callback': { invoke: { src: fromCallback(denies) } },
    'a promise as input': { invoke: { src: fromPromise(denies), input: Promise.resolve() } },
  };
  for (const [what, config] of Object.entries(harmless)) {
    it(`is not made for ${what}, where nothing is lost`, async () => {
      expect(await faultsOf(config, { actions: { nothing() {} } })).to.deep.equal([]);
    });
  }
});

describe('a callback actor of a protocol machine', () => {
  const invoking = (callback) => ({
    invoke: { id: 'child', src: fromCallback(callback) },
    on: { message: { actions: [sendTo('child', { type: 'poke' }), echo] } },
  });

  it('calls a listener once though it was given twice, and cleans up at the end', async () => {
    const calls = [];
    const listener = ({ type }) => calls.push(type);
    const server = await staged(
      invoking(({ receive }) => (receive(listener), receive(listener), () => calls.push('cleaned'))),
    );
    await server.join([{ write: 'a\n' }, 'end']);
    expect([calls, server.errors()]).to.deep.equal([['poke', 'cleaned'], []]);
  });

  it('needs no clean-up, whether it ends or throws', async () => {
    const server = await staged(invoking(({ receive }) => receive(() => JSON.parse('{'))));
    await server.join(['end']);
    await server.join([{ write: 'a\n' }]);
    expect(server.errors().map(({ name }) => name)).to.deep.equal(['SyntaxError']);
  });

  it('has the throw of a clean-up that came late reported', async () => {
    const server = await staged(invoking(async () => () => JSON.parse('{')));
    await server.join(['end']);
    expect(server.errors().map(({ name }) => name)).to.deep.equal(['SyntaxError']);
  });
});
