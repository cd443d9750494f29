import { isDeepStrictEqual } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import { listen } from 'lastword';
import { direct } from 'lastword/direct';
import { deferred } from '../support/waiting.ts';
import { realWorld, simulatedWorld } from './worlds.ts';

const numRuns = Number(process.env.LASTWORD_SCRIPTS ?? 150);
const HUGE = 1024 * 1024;

/** Makes the calls of a script on one end, and says what came of each in terms that no buffer size changes. */
class Caller {
  sent = 0;
  received = 0;

  constructor(end, world) {
    this.end = end;
    this.world = world;
  }

  async call(name, other) {
    if (this.released || (this.ended && !['read', 'close', 'reset'].includes(name))) return 'skipped';
    if (name === 'read') return this.read(other);
    if (name === 'fill') return this.fill();
    const results = [];
    // Calls joined by + reach the kernel before Node can look.
    for (const part of name.split('+')) {
      this.ended ||= part === 'shutdown';
      this.released ||= part === 'close' || part === 'reset';
      results.push(part === 'send' ? this.send(3) : this.end[part]());
    }
    return (await Promise.all(results)).includes('reset') ? 'failed' : 'done';
  }

  send(length) {
    const result = this.end.send(length);
    if (result !== 'reset') this.sent += result;
    return result;
  }

  /** Sends until the buffers at both ends are full. */
  async fill() {
    for (let before; before !== this.sent; await this.world.settle()) {
      before = this.sent;
      let result;
      do result = this.send(HUGE);
      while (result > 0);
      if (result === 'reset') return 'failed';
    }
    return 'done';
  }

  /** Reads until nothing more comes. */
  async read(other) {
    const start = this.received;
    let result;
    for (let before; before !== this.received; await this.world.settle()) {
      before = this.received;
      while (typeof (result = this.end.receive()) === 'number') this.received += result;
    }
    const part = this.received > start ? 'part' : 'nothing';
    return `${this.received === other.sent ? 'all' : part}, then ${result ?? 'silence'}`;
  }
}

async function playOnSockets(script, world) {
  const callers = (await world.pair()).map((end) => new Caller(end, world));
  const results = [];
  for (const [side, name] of [...script, [0, 'read'], [1, 'read']]) {
    results.push(await callers[side].call(name, callers[1 - side]));
    await world.settle();
  }
  return results;
}

/** Side 0 is the runtime, on the world's own transport. */
async function playOnRuntime(script, world) {
  const server = { sent: 0, received: 0, input: 'open' };
  const served = deferred();
  const acceptor = await listen({ ...world.seams, port: 0, handler: (it) => served.resolve(it) });
  try {
    const peer = new Caller(await world.dial(acceptor.address().port), world);
    const connection = await served.promise;
    connection.closed.then((outcome) =>
      Object.assign(server, { cause: outcome.cause, ending: outcome.ending }),
    );
    connection.data$.subscribe({
      next: (chunk) => (server.received += chunk.length),
      complete: () => (server.input = 'complete'),
      error: (error) => (server.input = error.code),
    });
    const results = [];
    for (const [side, name] of [...script, [1, 'read']]) {
      if (side === 1) results.push(await peer.call(name, server));
      else if (name !== 'write') connection[name]();
      else if (await connection.write('abc')) server.sent += 3;
      await world.settle();
      results.push(connection.state);
    }
    return [...results, { ...server }];
  } finally {
    const closed = acceptor.close({ timeout: 0 });
    await world.settle();
    await closed;
  }
}

/** Linux must match the model that keeps unread bytes. Other systems may match either. */
const models = process.platform === 'linux' ? ['keep'] : ['keep', 'drop'];

async function compare(play, script, network) {
  const allowed = [];
  for (const model of models) allowed.push(await play(script, simulatedWorld(model)));
  let real;
  // A kernel may hold a segment back, as for a delayed ACK. A difference counts if it stays when given time.
  for (const patience of [0, 5, 60, 250]) {
    const world = realWorld(patience, network);
    real = await play(script, world).finally(() => world.dispose());
    if (allowed.some((result) => isDeepStrictEqual(result, real))) return;
  }
  expect(allowed).to.deep.include(real, JSON.stringify({ allowed, real }));
}

const on = (side, ...names) => names.map((name) => [side, name]);
const scripts = (...steps) =>
  fc.array(fc.constantFrom(...steps), { minLength: 1, maxLength: 8, size: 'max' });
const calls = ['send', 'send', 'send', 'read', 'read', 'shutdown', 'shutdown', 'close', 'close', 'reset'];

describe('the simulated TCP, beside real loopback sockets', function () {
  this.timeout(numRuns * 400);
  const holds = (play, arbitrary, runs, examples, network) =>
    fc.assert(
      fc.asyncProperty(arbitrary, (script) => compare(play, script, network)),
      { seed: 1, numRuns: runs, examples: examples.map((script) => [script]) },
    );

  it('gives the same result for each system call', () =>
    holds(playOnSockets, scripts(...on(0, ...calls), ...on(1, ...calls)), numRuns * 2, [
      [...on(1, 'send'), ...on(0, 'send', 'close'), ...on(1, 'send')],
      [...on(0, 'send', 'shutdown', 'close'), ...on(1, 'send', 'send')],
    ]));

  it('loses the same replies when the buffers are full', () =>
    holds(
      playOnSockets,
      scripts(...on(0, ...calls), ...on(1, ...calls)).map((script) => [[0, 'fill'], ...script]),
      Math.ceil(numRuns / 10),
      [
        [...on(0, 'fill', 'close')],
        [...on(0, 'fill', 'close'), ...on(1, 'send')],
        [...on(1, 'send'), ...on(0, 'fill', 'shutdown', 'close')],
      ],
    ));

  for (const [name, network] of Object.entries({ 'node:net': undefined, 'direct()': direct() }))
    it(`takes the runtime through the same states to the same outcome, on ${name}`, () =>
      holds(
        playOnRuntime,
        scripts(
          ...on(0, 'write', 'write', 'write', 'end', 'close', 'abort'),
          ...on(1, 'send', 'read', 'shutdown', 'close', 'reset', 'send+reset', 'send+close', 'send+shutdown'),
        ),
        numRuns,
        // Node 20 reports these as data and a plain end.
        [on(1, 'send+reset'), [...on(0, 'end'), ...on(1, 'send+reset')]],
        network,
      ));

  it('differs from Linux in the model that drops unread bytes, so the comparison can fail', async function () {
    if (process.platform !== 'linux') this.skip();
    const script = on(0, 'send', 'reset');
    const world = realWorld(0);
    const real = await playOnSockets(script, world).finally(() => world.dispose());
    expect(real.at(-1)).to.equal('all, then reset');
    expect((await playOnSockets(script, simulatedWorld('drop'))).at(-1)).to.equal('nothing, then reset');
  });
});
