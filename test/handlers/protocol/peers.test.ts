import { expect } from 'chai';
import { fromMachine, lines, peersOf, setupProtocol } from 'lastword';
import { simulate } from 'lastword/testing';
import { createActor, createMachine } from 'xstate';

const write = (params) => ({ type: 'write', params });

/** Each line is a call on the peers, such as `join a`. After `nap` the machine is busy for a second. */
function commanded(codec = lines(), more = {}) {
  const calls = {
    join: (peers, [group]) => peers.join(group),
    leave: (peers, [group]) => peers.leave(group),
    claim: (peers, [name]) => peers.claim(name),
    watch: (peers, [name]) => peers.watch(peers.members(name)[0]),
    say: (peers, [groups, text], self) => peers.broadcast(groups.split(','), text, self),
    send: (peers, [group, ...texts]) => texts.forEach((text) => peers.send(group, { type: 'note', text })),
    poke: (peers, [name]) => peers.members(name)[0].send({ type: 'note', text: 'poked' }),
    many: (peers) => Array.from({ length: 2000 }, (_, index) => peers.join(String(index))),
    throw: () => expect.fail('on purpose'),
  };
  const obey = ({ self, event }) => {
    const [call, ...args] = event.message.split(' ');
    calls[call](peersOf(self), args, self);
  };
  const is =
    (word) =>
    ({ event }) =>
      event.message === word;
  return setupProtocol(codec).createMachine({
    initial: 'awake',
    states: {
      awake: {
        on: {
          message: [
            { guard: is('nap'), target: 'napping' },
            { guard: is('quit'), target: 'over' },
            { guard: is('groups'), actions: write(({ context }) => context.peers.groups().join()) },
            { actions: obey },
          ],
          note: { actions: write(({ event }) => event.text) },
          displaced: { actions: write(({ event }) => `lost ${event.name}`) },
          'connection.ended': { actions: write('ended') },
        },
      },
      napping: { after: { 1000: 'awake' } },
      over: { type: 'final' },
    },
    context: ({ self }) => ({ peers: peersOf(self) }),
    ...more,
  });
}

async function room(count, { machine = commanded(), options, ...rest } = {}) {
  const faults = [];
  const server = await simulate({
    handler: fromMachine(machine, options),
    onError: (error) => faults.push(error),
    ...rest,
  });
  const peers = Array.from({ length: count }, () => server.dial());
  const say = (peer, ...commands) => server.advance(0, peer.write(`${commands.join('\n')}\n`));
  return { ...server, peers, faults, say };
}

describe('groups', () => {
  it('get a broadcast once for each member but the sender, from one encoding', async () => {
    let encodings = 0;
    const codec = { ...lines(), encode: (line) => (encodings++, `${line}\n`) };
    const { peers, say } = await room(4, { machine: commanded(codec) });
    await say(peers[0], 'join a');
    await say(peers[1], 'join a', 'join b');
    await say(peers[2], 'join b');
    await say(peers[3], 'join a', 'leave a');
    await say(peers[0], 'say a,b hello');
    expect([peers.map(({ text }) => text), encodings]).to.deep.equal([['', 'hello\n', 'hello\n', ''], 1]);
  });

  it('lose a member that does not read, and the others miss nothing', async () => {
    const { peers, say } = await room(3, { maxOutput: 100_000 });
    for (const peer of peers) await say(peer, 'join a');
    peers[1].pause();
    for (let count = 0; count < 10; count++) await say(peers[0], `say a ${'x'.repeat(49_999)}`);
    expect([peers[1].outcome.cause, peers[2].bytes.length]).to.deep.equal(['write-overflow', 500_000]);
  });

  const ends = {
    'a final state': (peer) => peer.write('quit\n'),
    'a throw': (peer) => peer.write('throw\n'),
    "the peer's FIN": (peer) => peer.end(),
    'a reset': (peer) => peer.reset(),
    'abort()': (peer) => peer.connection.abort(),
    'close()': (peer) => peer.connection.close(),
    'a bad frame': (peer) => peer.write('x'.repeat(70_000)),
  };
  for (const [how, end] of Object.entries(ends)) {
    it(`and names are cleaned up at ${how}, and a watcher is told once`, async () => {
      const { peers, say, advance } = await room(2);
      await say(peers[0], 'claim ann', 'join a');
      await say(peers[1], 'watch ann', 'watch ann', 'groups');
      await advance(0, end(peers[0]));
      await say(peers[1], 'groups');
      expect(peers[1].text).to.equal('ann,a\nended\n\n');
    });
  }

  it('are limited for one connection', async () => {
    const { peers, say, faults } = await room(2);
    await say(peers[0], 'many');
    await say(peers[1], 'groups');
    expect([faults.map(({ code }) => code), peers[1].text]).to.deep.equal([['ERR_TOO_MANY_GROUPS'], '\n']);
  });

  it('are not there outside a handler', () => {
    expect(() => peersOf(createActor(createMachine({})))).to.throw('fromMachine');
  });
});

describe('a name', () => {
  it('goes to the latest claim, and its holder is told', async () => {
    const { peers, say, advance } = await room(3);
    await say(peers[0], 'claim ann', 'claim ann');
    await say(peers[1], 'claim ann');
    await advance(0, peers[0].end());
    await say(peers[2], 'send ann hello');
    expect(peers.map(({ text }) => text)).to.deep.equal(['lost ann\n', 'hello\n', '']);
  });

  it('can be claimed as the context is made', async () => {
    const context = ({ self }) => (peersOf(self).claim('only'), {});
    const { peers, advance } = await room(2, { machine: commanded(lines(), { context }) });
    await advance();
    expect(peers.map(({ text }) => text)).to.deep.equal(['lost only\n', '']);
  });
});

describe('an event for a busy machine', () => {
  async function napping(options) {
    const scene = await room(2, { options });
    await scene.say(scene.peers[0], 'claim ann', 'nap');
    return scene;
  }

  it('waits, in order', async () => {
    const { peers, say, advance } = await napping();
    await say(peers[1], 'send ann 1 2 3');
    expect(peers[0].text).to.equal('');
    await advance(1000);
    expect(peers[0].text).to.equal('1\n2\n3\n');
  });

  for (const [options, text] of [
    [{ shared: [] }, 'poked\n'],
    [undefined, ''],
  ]) {
    it(`that is sent straight to its actor ${text ? 'waits with' : 'is dropped, as in XState, without'} the option shared`, async () => {
      const { peers, say, advance } = await napping(options);
      await advance(1000, await say(peers[1], 'poke ann'));
      expect(peers[0].text).to.equal(text);
    });
  }

  it('fails that connection alone once maxMailbox are waiting', async () => {
    const { peers, say, faults } = await napping({ maxMailbox: 2 });
    await say(peers[1], 'send ann 1 2');
    expect(faults).to.deep.equal([]);
    await say(peers[1], 'send ann 3');
    expect(faults.map(({ code }) => code)).to.deep.equal(['ERR_MAILBOX_FULL']);
    expect(faults[0].message).to.include('napping');
    expect(peers.map(({ ended }) => ended)).to.deep.equal(['fin', undefined]);
  });

  it('never overflows a machine that keeps up, however many come at once', async () => {
    const { peers, say } = await room(2, { options: { maxMailbox: 1 } });
    await say(peers[0], 'claim ann');
    await say(peers[1], ...Array(5000).fill('send ann x'));
    expect(peers[0].text).to.equal('x\n'.repeat(5000));
  });

  it('can pass along a chain of thousands of connections', async () => {
    let count = 0;
    const machine = setupProtocol(lines()).createMachine({
      context: ({ self }) => (peersOf(self).claim(String(count)), { next: String(++count) }),
      on: {
        '*': {
          guard: ({ event }) => ['message', 'pass'].includes(event.type),
          actions: [write('got'), ({ self, context }) => peersOf(self).send(context.next, { type: 'pass' })],
        },
      },
    });
    const { peers, say } = await room(2000, { machine });
    await say(peers[0], 'go');
    expect(peers.at(-1).text).to.equal('got\n');
  });
});

describe("a protocol machine's state", () => {
  it('is on the connection, in dump() and in stats, and stays after the end', async () => {
    const { peers, say, advance, acceptor } = await room(3);
    await advance();
    const { connection } = peers[0];
    const seen = [];
    connection.protocolState$.subscribe({
      next: (state) => seen.push(state),
      complete: () => seen.push('complete'),
    });
    await say(peers[0], 'groups', 'nap', 'quit');
    expect(acceptor.dump().connections.map(({ protocolState }) => protocolState)).to.deep.equal([
      'napping',
      'awake',
      'awake',
    ]);
    expect(acceptor.stats.protocolStates).to.deep.equal({ napping: 1, awake: 2 });
    await advance(1000, peers[0].end());
    expect([seen, connection.protocolState]).to.deep.equal([
      ['awake', 'napping', 'awake', 'over', 'complete'],
      'over',
    ]);
  });

  it('names each parallel region by its whole path', async () => {
    const region = { initial: 'x', states: { x: {} } };
    const states = { a: { type: 'parallel', states: { b: region, c: region, d: {} } } };
    const { peers, advance } = await room(1, {
      machine: setupProtocol(lines()).createMachine({ initial: 'a', states }),
    });
    await advance();
    expect(peers[0].connection.protocolState).to.equal('a.b.x,a.c.x,a.d');
  });
});
