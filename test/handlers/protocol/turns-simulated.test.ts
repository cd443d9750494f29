import { expect } from 'chai';
import { fixedLength, fromDecoder, peersOf, sharedActor } from 'lastword';
import { createMachine, emit, fromCallback, sendTo } from 'xstate';
import { write } from './machines.ts';
import { staged } from './simulation.ts';

const boom = new Error('boom');
const throws = () => {
  throw boom;
};
const saying = (text) => ({ actions: write(text) });
const joins = ({ self }) => peersOf(self).join('all');

describe('the turns of a protocol machine', () => {
  it('bring no FIN to a state that takes neither that nor a message', async () => {
    const server = await staged({
      initial: 'deaf',
      states: {
        deaf: { after: { 5: 'reading' } },
        reading: { invoke: { src: fromDecoder(() => fixedLength(1)), onError: 'over' } },
        over: { entry: write(({ event }) => event.error.code), type: 'final' },
      },
    });
    const peer = await server.join(['end']);
    await server.advance(5);
    expect(peer.text).to.equal('ERR_FRAME_TRUNCATED\n');
  });

  it('give a reader its message though the reader before it was stopped', async () => {
    const reading = (length, more) => ({
      invoke: {
        src: fromDecoder(() => fixedLength(length)),
        onDone: saying(({ event }) => `${event.output}`),
      },
      ...more,
    });
    const server = await staged({
      initial: 'long',
      states: { long: reading(9, { after: { 5: 'short' } }), short: reading(2) },
    });
    const peer = await server.join([{ write: 'ab' }]);
    await server.advance(5);
    expect([peer.text, server.errors()]).to.deep.equal(['ab\n', []]);
  });

  it('end with its final state, whatever mail still waits', async () => {
    const server = await staged({
      entry: joins,
      initial: 'deaf',
      states: {
        deaf: { after: { 5: 'open' } },
        open: { on: { job: { target: 'over', actions: write('job') } } },
        over: { type: 'final' },
      },
    });
    const peer = await server.join();
    for (let count = 0; count < 3; count++) peersOf(server.actors[0]).send('all', { type: 'job' });
    await server.advance(5);
    expect([peer.text, peer.ended, server.errors()]).to.deep.equal(['job\n', 'fin', []]);
  });

  it('have one fault reported, though a clean-up throws behind the first', async () => {
    const server = await staged({
      invoke: { src: fromCallback(() => () => JSON.parse('{')) },
      on: { message: { actions: throws } },
    });
    await server.join([{ write: 'a\n' }]);
    expect(server.errors()).to.deep.equal([boom]);
  });

  it("go on with a child's children when its sibling throws", async () => {
    const stopped = [];
    const parentOf = (name, on) =>
      createMachine({ invoke: { src: fromCallback(() => () => stopped.push(name)) }, on });
    const server = await staged({
      invoke: [
        { id: 'a', src: parentOf('a', { crash: { actions: throws } }), onError: saying('failed') },
        { id: 'b', src: parentOf('b') },
      ],
      on: { message: { actions: sendTo('a', { type: 'crash' }) } },
    });
    const peer = await server.join([{ write: 'x\n' }]);
    expect([peer.text, stopped]).to.deep.equal(['failed\n', ['a']]);
  });

  it('never begin with an async context, whose report blames no rejection', async () => {
    const server = await staged({ context: async () => ({ a: 1 }) });
    await server.join();
    expect(server.errors().map(({ option, cause }) => [option, cause])).to.deep.equal([
      ['context', undefined],
    ]);
  });

  it('are no longer work for a drain once it has thrown', async () => {
    const server = await staged({ on: { message: { actions: throws } } });
    await server.join([{ write: 'a\n' }, 'end']);
    expect([server.errors(), server.acceptor.stats.working]).to.deep.equal([[boom], 0]);
  });

  it('have the first of its late faults reported, and no other', async () => {
    const late = (ms) => () => server.clock.sleep(ms).then(() => Promise.reject(new Error(`after ${ms}`)));
    const server = await staged({ on: { message: { actions: [late(5), late(10)] } } });
    await server.join([{ write: 'a\n' }]);
    await server.advance(20);
    expect(server.errors().map(({ message }) => message)).to.deep.equal(['after 5']);
  });

  it('bring it nothing that it subscribes to after it has thrown', async () => {
    const hub = sharedActor('hub', createMachine({ on: { tick: { actions: emit({ type: 'ticked' }) } } }));
    const server = await staged({ on: { message: { actions: throws } } }, { shared: [hub] });
    await server.join([{ write: 'a\n' }]);
    await server.join();
    const seen = [];
    for (const [index, { system }] of server.actors.entries())
      system.get('hub').on('ticked', () => seen.push(index));
    await server.advance(0, server.actors[1].system.get('hub').send({ type: 'tick' }));
    expect(seen).to.deep.equal([1]);
  });

  it('bring no shutdown in place of a FIN that its guard turns down', async () => {
    const on = { 'peer.fin': { guard: () => false, ...saying('fin') }, shutdown: saying('bye') };
    const server = await staged({ on });
    expect((await server.join(['end'])).text).to.equal('');
  });

  it('write nothing for a message that is not there yet', async () => {
    const server = await staged({ entry: write(async () => 'late') });
    const peer = await server.join();
    expect([peer.text, server.errors()[0].option]).to.deep.equal(['', 'params of write']);
  });

  it('are cut with a report that names its state, if its shared actors must stop', async () => {
    const server = await staged(
      {
        initial: 'idle',
        states: { idle: { on: { message: 'resting' } }, resting: { after: { 100: 'idle' } } },
      },
      { shared: [sharedActor('hub', createMachine({}))] },
    );
    await server.join([{ write: 'a\nb\n' }, { wait: 1 }, 'reset']);
    await server.advance(2);
    await server.advance(50, void server.acceptor.close({ timeout: 10 }));
    expect(server.errors()[0].message).to.include('still at work in the state resting');
  });
});
