import { expect } from 'chai';
import {
  fixedLength,
  fromDecoder,
  fromMachine,
  lines,
  OptionError,
  peersOf,
  setupProtocol,
  sharedActor,
} from 'lastword';
import { createActor, createMachine, fromPromise, sendTo } from 'xstate';
import { channelOf } from '#src/core/connection/handler-channel.js';
import { echo, write } from './machines.ts';
import { staged } from './simulation.ts';

const protocol = (config, implementations) => setupProtocol(lines(), implementations).createMachine(config);
const never = fromPromise(() => new Promise(() => undefined));
const saying = (text) => ({ actions: write(text) });

describe('the arguments of a protocol machine', () => {
  const idle = createMachine({});
  const twice = [sharedActor('a', idle), sharedActor('a', idle)];
  const wrong = {
    'Invalid codec': () => setupProtocol({}),
    'Invalid guards (1): use an object': () => setupProtocol(lines(), { guards: 1 }),
    'Invalid actions.write (1): give your action another name': () =>
      setupProtocol(lines(), { actions: { write: 1 } }),
    'Invalid machine (null): make it with setupProtocol': () => fromMachine(null),
    'Invalid maxMailbox': () => fromMachine(protocol({}), { maxMailbox: 0 }),
    'each with a name of its own': () => fromMachine(protocol({}), { shared: twice }),
    'use a list of sharedActor': () => fromMachine(protocol({}), { shared: [twice[0], { systemId: 'b' }] }),
    'Invalid shared': () => fromMachine(protocol({}), { shared: [() => undefined] }),
    'add it to the actors of setupProtocol': () => fromMachine(protocol({ invoke: { src: 'missing' } })),
    'Invalid name': () => sharedActor(1, idle),
    'Invalid logic': () => sharedActor('a', { transition() {} }),
    'Invalid maxRestarts': () => sharedActor('a', idle, { maxRestarts: -1 }),
    'Invalid choose': () => fromDecoder(lines()),
  };
  for (const [message, call] of Object.entries(wrong))
    it(`are refused with "${message}"`, () => void expect(call).to.throw(OptionError, message));

  it('say what is missing where the machine runs as a plain actor', async () => {
    for (const config of [{ entry: write('a') }, { invoke: { src: fromDecoder(() => lines()) } }]) {
      const error = await new Promise((resolve) => {
        const actor = createActor(protocol(config));
        actor.subscribe({ error: resolve });
        actor.start();
      });
      expect(error.message).to.include('This actor has no connection. Run it with fromMachine()');
    }
  });
});

describe('the events that a protocol machine is given', () => {
  it('include those for which it has only a wildcard', async () => {
    for (const pattern of ['*', 'message.*']) {
      const server = await staged({
        on: { [pattern]: { guard: ({ event }) => event.message, actions: echo } },
      });
      expect((await server.join([{ write: 'a\n' }])).text, pattern).to.equal('a\n');
    }
  });

  it('come from other connections in the order of sending, whatever their types', async () => {
    const on = { x: saying(({ event }) => event.text), y: saying(({ event }) => event.text) };
    const server = await staged({
      entry: ({ self }) => peersOf(self).join('all'),
      initial: 'busy',
      states: { busy: { after: { 10: 'ready' } }, ready: { on } },
    });
    const peer = await server.join();
    for (const text of ['x1', 'y2', 'x3', 'unknown', 'y4', 'y5'])
      peersOf(server.actors[0]).send('all', { type: text[0], text });
    expect(channelOf(peer.connection).protocol).to.include({ state: 'busy', waiting: 5 });
    await server.advance(10);
    expect(peer.text).to.equal('x1\ny2\nx3\ny4\ny5\n');
  });

  it('wait up to maxMailbox, and the next names the state and the option', async () => {
    const server = await staged(
      {
        entry: ({ self }) => peersOf(self).join('all'),
        initial: 'busy',
        states: { busy: {}, ready: { on: { x: 'busy' } } },
      },
      { maxMailbox: 2 },
    );
    await server.join();
    const post = () => (peersOf(server.actors[0]).send('all', { type: 'x' }), server.advance());
    await post();
    await post();
    expect(server.errors()).to.deep.equal([]);
    await post();
    expect(server.errors()[0]).to.include({
      code: 'ERR_MAILBOX_FULL',
      message: 'More than 2 events wait in the state busy. See maxMailbox.',
    });
  });

  it('are followed by the input and the FIN that waited for them', async () => {
    for (const [steps, text] of [
      [[{ write: 'a\n' }], 'a\n'],
      [['end'], 'fin\n'],
    ]) {
      const server = await staged({
        entry: ({ self }) => peersOf(self).join('all'),
        initial: 'held',
        states: {
          held: { on: { go: 'open' } },
          open: { on: { message: { actions: echo }, 'peer.fin': saying('fin') } },
        },
      });
      const peer = await server.join(steps);
      peersOf(server.actors[0]).send('all', { type: 'go' });
      await server.advance();
      expect(peer.text).to.equal(text);
    }
  });

  it('count waiting input as one, and its state has the time at which it was entered', async () => {
    const server = await staged({
      initial: 'open',
      states: {
        open: {
          on: {
            message: [{ guard: ({ event }) => event.message === 'stop', target: 'held' }, { actions: echo }],
          },
        },
        held: {},
      },
    });
    const peer = await server.join();
    const shown = () =>
      (({ state, since, waiting }) => ({ state, since, waiting }))(channelOf(peer.connection).protocol);
    await server.advance(5);
    await server.send(peer, 'a\nhal');
    const open = shown();
    await server.send(peer, 'f\nstop\n');
    expect([open.waiting, shown().waiting]).to.deep.equal([0, 0]);
    await server.advance(7);
    await server.send(peer, 'b\nc\n');
    expect([open, shown()]).to.deep.equal([
      { state: 'open', since: 0, waiting: 0 },
      { state: 'held', since: 5, waiting: 1 },
    ]);
  });

  it('include a bad frame, after which it may answer before the close', async () => {
    const server = await staged({
      on: { message: { actions: echo }, badFrame: saying(({ event }) => event.error.name) },
    });
    const peer = await server.join([{ write: `a\n${'x'.repeat(100)}\nb\n` }, 'end']);
    expect([peer.text, peer.outcome.error.name]).to.deep.equal(['a\nFrameError\n', 'FrameError']);
  });

  it('include the FIN once, and the shutdown once', async () => {
    const server = await staged({
      on: { 'peer.fin': saying('fin'), shutdown: saying('bye') },
      entry: write('hi'),
    });
    const peer = await server.join(['end']);
    void server.acceptor.close();
    await server.advance(10);
    expect(peer.text).to.equal('hi\nfin\nbye\n');
  });

  it('include the shutdown before input that it cannot take yet', async () => {
    const server = await staged({
      initial: 'held',
      states: { held: { on: { shutdown: saying('bye') } }, open: { on: { message: { actions: echo } } } },
    });
    const peer = await server.join([{ write: 'a\n' }]);
    void server.acceptor.close();
    await server.advance();
    expect(peer.text).to.equal('bye\n');
  });

  it('are held while any of its invoked actors is awaited', async () => {
    const server = await staged({
      initial: 'busy',
      states: { busy: { invoke: [{ src: never }, { src: never, onDone: 'free' }] }, free: {} },
      on: { message: { actions: echo } },
    });
    expect((await server.join([{ write: 'a\n' }])).text).to.equal('');
  });
});

describe('fromDecoder, in simulation', () => {
  const reading = (src, more) => ({
    invoke: {
      src,
      onDone: saying(({ event }) => String(event.output)),
      onError: saying(({ event }) => event.error.message),
    },
    ...more,
  });
  const two = fromDecoder(() => fixedLength(2));

  it('reads for a machine that takes no message, inline, nested or by name', async () => {
    const implementations = { actors: { other: never, two } };
    for (const [config, options] of [
      [{ invoke: [{ src: never }, reading(two).invoke] }],
      [{ initial: 'a', states: { a: reading(two), b: {} } }],
      [reading('two'), { implementations }],
    ])
      expect((await (await staged(config, options)).join([{ write: 'abc' }])).text).to.equal('ab\n');
  });

  it('names a wrong decoder, a second reader and an early end', async () => {
    const texts = [];
    for (const config of [
      reading(fromDecoder(() => 1)),
      { invoke: [{ src: two }, reading(two).invoke] },
      reading(two),
    ])
      texts.push((await (await staged(config)).join(['end'])).text);
    expect(texts[0]).to.include('Invalid result of choose');
    expect(texts.slice(1)).to.deep.equal([
      'Another fromDecoder actor is reading this connection.\n',
      'The input ended before a frame.\n',
    ]);
  });

  it('fails at once after a bad frame, with that error', async () => {
    const server = await staged({
      initial: 'a',
      states: { a: { on: { message: { actions: echo }, badFrame: 'b' } }, b: reading(two) },
    });
    const peer = await server.join([{ write: 'x'.repeat(100) }, 'end']);
    expect(peer.text).to.include('64');
  });
});

describe('peers, in simulation', () => {
  async function three(options) {
    const server = await staged(
      { on: { message: { actions: echo }, '*': saying(({ event }) => event.type) } },
      options,
    );
    const clients = [await server.join(), await server.join(), await server.join()];
    const texts = async () => (await server.advance(), clients.map(({ text }) => text));
    return { ...server, clients, texts, peers: server.actors.map((actor) => peersOf(actor)) };
  }

  it('join and leave groups, for themselves and for others', async () => {
    const { peers, actors } = await three();
    peers[0].join('a');
    peers[0].join('a', actors[1]);
    peers[2].join('b');
    peers[2].leave('a');
    peers[2].leave('none');
    expect([peers[0].groups(), peers[0].members('a').map((one) => actors.indexOf(one))]).to.deep.equal([
      ['a', 'b'],
      [0, 1],
    ]);
    peers[0].leave('a');
    peers[0].leave('b', actors[2]);
    expect([peers[0].groups(), peers[0].members('a').length, peers[0].members('b')]).to.deep.equal([
      ['a'],
      1,
      [],
    ]);
  });

  it('reach each member of several groups once, and say how many there were', async () => {
    const { peers, actors, texts } = await three();
    for (const each of peers) each.join('a');
    peers[1].join('b');
    expect(peers[0].send(new Set(['b', 'a', 'none']), { type: 'sent' }, actors[2])).to.equal(2);
    expect(peers[0].broadcast('b', 'told')).to.equal(1);
    expect(await texts()).to.deep.equal(['sent\n', 'sent\ntold\n', '']);
  });

  it('name a wrong group or event', async () => {
    const { peers } = await three();
    expect(() => peers[0].join(1)).to.throw(OptionError, 'Invalid group (1): use a string');
    for (const event of [null, {}])
      expect(() => peers[0].send('a', event)).to.throw(OptionError, /^Invalid event .*use { type/);
  });

  it('may be in 1,024 groups, and a group that was left does not count', async () => {
    const { peers, advance, errors } = await three();
    for (let group = 0; group < 1024; group++) peers[0].join(String(group));
    peers[0].join('0');
    peers[0].leave('1');
    peers[0].join('instead');
    await advance();
    expect(errors()).to.deep.equal([]);
    peers[0].join('one more');
    await advance();
    expect(errors()[0]).to.include({
      code: 'ERR_TOO_MANY_GROUPS',
      message: 'A connection may be in 1024 groups.',
    });
    expect(peers[1].groups()).to.deep.equal([]);
  });

  it('that have ended join, leave and claim nothing, and their watcher is told at once', async () => {
    const { peers, actors, clients, texts } = await three();
    peers[1].claim('name');
    peers[1].claim('name');
    clients[0].reset();
    await texts();
    peers[0].join('a');
    peers[0].leave('name');
    peers[0].claim('name');
    peers[2].watch(actors[0]);
    expect([peers[1].groups(), await texts()]).to.deep.equal([['name'], ['', '', 'connection.ended\n']]);
  });

  it('must be named by a shared actor, which is no connection', async () => {
    let peers;
    const hub = sharedActor('hub', createMachine({ entry: ({ self }) => (peers = peersOf(self)) }));
    const { actors } = await three({ shared: [hub] });
    expect(() => peers.join('a')).to.throw(OptionError, /^Invalid actor .*give a connection's actor/);
    peers.join('a', actors[1]);
    expect(peers.members('a')).to.have.length(1);
  });
});

describe('a protocol machine that ends', () => {
  it('is not started on a connection that closed while the handler was made', async () => {
    const inner = await staged({ on: { message: { actions: echo } } });
    const handler = (connection) => connection.closed.then(() => inner.handler(connection));
    const server = await staged({}, { handler });
    await server.join([{ wait: 1 }, 'reset']);
    await server.advance(1);
    expect([inner.actors, server.acceptor.stats.working]).to.deep.equal([[], 0]);
  });

  it('has the rejection of an action reported that comes afterwards, once', async () => {
    const late = () => server.clock.sleep(10).then(() => Promise.reject(new Error('late')));
    const server = await staged({ entry: [late, late], type: 'final' });
    await server.join();
    await server.advance(10);
    expect(server.errors().map(({ message }) => message)).to.deep.equal(['late']);
  });

  it('leaves no timer of a drain', async () => {
    const server = await staged({
      initial: 'a',
      states: { a: { on: { message: 'b' }, after: { 5: 'b' } }, b: { type: 'final' } },
    });
    const peer = await server.join();
    void server.acceptor.close();
    await server.advance(5);
    peer.end();
    await server.advance();
    expect([server.acceptor.state, server.rig.timers.size]).to.deep.equal(['closed', 0]);
  });

  it('gets what it sends to itself through a child at once, though foreign events wait', async () => {
    const child = createMachine({
      on: { ask: { actions: sendTo(({ self }) => self._parent, { type: 'answer' }) } },
    });
    const server = await staged(
      {
        invoke: { id: 'child', src: child },
        on: { message: { actions: sendTo('child', { type: 'ask' }) }, answer: saying('answered') },
      },
      { shared: [] },
    );
    expect((await server.join([{ write: 'a\n' }])).text).to.equal('answered\n');
  });
});
