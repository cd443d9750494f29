import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import fc from 'fast-check';
import { filter, firstValueFrom, map, merge, take } from 'rxjs';
import { lines, listen, respond, stayConnected } from 'lastword';
import { SimulatedNetwork, VirtualClock } from 'lastword/testing';
import { afterTest } from '../support/cleanup.ts';
import { seeded } from '../support/decoding.ts';
import { start, transports } from '../support/server.ts';
import { rejection, until } from '../support/waiting.ts';

const echo = (connection) => connection.data$;
const silent = () => undefined;

/** A client on a simulated network, with a server if that is given a handler. */
async function simulated(serverHandler, options = {}) {
  const clock = new VirtualClock();
  const network = new SimulatedNetwork(clock);
  const faults = [];
  const common = { port: 7000, network, clock, onError: (error) => faults.push(error) };
  const serve = (handler) => listen({ ...common, handler });
  const acceptor = serverHandler && (await serve(serverHandler));
  const client = await stayConnected({ ...common, handler: echo, backOff: { jitter: 0 }, ...options });
  const events = [];
  const states = [];
  client.events$.subscribe((event) => events.push(event));
  client.state$.subscribe((state) => states.push(state));
  const ofType = (type) => events.filter((event) => event.type === type);
  return {
    ...{ clock, network, client, acceptor, serve, faults, states, ofType },
    delays: () => ofType('client.backOff').map(({ delay }) => delay),
    async close(how) {
      const result = client.close(how);
      await clock.run();
      return result;
    },
  };
}

describe('stayConnected()', () => {
  it('doubles its wait up to the limit while the server is down, and connects once it is up', async () => {
    const rig = await simulated(undefined, { backOff: { max: 1000, jitter: 0 } });
    await rig.clock.advance(3000);
    expect(rig.delays()).to.deep.equal([100, 200, 400, 800, 1000, 1000]);
    expect(rig.ofType('connect.failed').map(({ error }) => error.code)).to.deep.equal(
      Array(6).fill('ECONNREFUSED'),
    );
    await rig.serve(echo);
    await rig.clock.advance(1000);
    expect([rig.client.state, rig.client.connection.state]).to.deep.equal(['connected.fresh', 'active.open']);
    expect(rig.faults).to.deep.equal([]);
  });

  for (const [name, server, handler] of [
    ['a server that accepts and closes at once', () => '', echo],
    ['a server that accepts and resets at once', (connection) => connection.abort(), echo],
    ['its own handler that fails at once', echo, () => Promise.reject(new Error('planted'))],
  ]) {
    it(`backs off from ${name}`, async () => {
      const rig = await simulated(server, { handler });
      await rig.clock.advance(60_000);
      expect(rig.delays()).to.deep.equal([100, 200, 400, 800, 1600, 3200, 6400, 12_800, 25_600, 30_000]);
      expect(rig.acceptor.stats.accepted).to.equal(10);
    });
  }

  it('starts from the shortest wait again after a connection that has lasted', async () => {
    const lives = [0, 0, 9000, 11_000, 0, 100_000];
    const rig = await simulated(() => rig.clock.sleep(lives.shift()));
    await rig.clock.advance(40_000);
    expect(rig.delays()).to.deep.equal([100, 200, 400, 100, 200]);
    expect(rig.client.state).to.equal('connected.stable');
  });

  it('takes up to half off each wait at random', async () => {
    const rig = await simulated(undefined, { backOff: { initial: 1000, max: 1000 } });
    await rig.clock.advance(100_000);
    expect(Math.min(...rig.delays())).to.be.within(500, 699);
    expect(Math.max(...rig.delays())).to.be.within(801, 1000);
  });

  it('treats a network that throws as a failed attempt', async () => {
    const rig = await simulated(undefined);
    rig.network.connect = () => {
      throw new Error('no route');
    };
    await rig.clock.advance(500);
    expect(rig.ofType('connect.failed').at(-1).error.message).to.equal('no route');
    expect(rig.delays()).to.deep.equal([100, 200, 400]);
  });

  it("shows its machine in state$ and in its actor, which is the root of the inspector's tree", async () => {
    const seen = [];
    const rig = await simulated(echo, {
      name: 'uplink',
      inspect: (event) => seen.push(event),
      handler: respond(lines(), silent),
    });
    await rig.clock.advance(11_000);
    expect(rig.client.actor.getSnapshot().value).to.deep.equal({ connected: 'stable' });
    await rig.close();
    expect(rig.states).to.deep.equal([
      'connecting',
      'connected.fresh',
      'connected.stable',
      'draining',
      'closed',
    ]);
    await until(() =>
      seen.some(({ actorRef, snapshot }) => actorRef.id === 'uplink' && snapshot?.value === 'closed'),
    );
    expect(seen.some(({ actorRef }) => /^connection-/.test(actorRef.id))).to.equal(true);
    expect([...new Set(seen.map(({ rootId }) => rootId))]).to.deep.equal([rig.client.actor.sessionId]);
  });

  it('rejects if its strategy does not start, and stops only one that has', async () => {
    const log = [];
    const controller = new AbortController();
    const strategy = (start) => ({ start, make: () => echo, stop: () => void log.push('stop') });
    const failing = strategy(() => Promise.reject(new Error('no start')));
    expect([(await rejection(simulated(echo, { handler: failing }))).message, log]).to.deep.equal([
      'no start',
      [],
    ]);
    const calledOff = { handler: strategy(() => controller.abort()), signal: controller.signal };
    expect([await rejection(simulated(echo, calledOff)), log]).to.deep.equal([
      controller.signal.reason,
      ['stop'],
    ]);
  });

  it('names a wrong option', async () => {
    for (const [options, message] of [
      [{ handler: undefined }, /Invalid handler/],
      [{ backOff: { initial: 0 } }, /backOff\.initial/],
      [{ backOff: { jitter: 2 } }, /from 0 to 1/],
      [{ backOff: { initial: 5, max: 4 } }, /at least backOff\.initial/],
    ]) {
      expect((await rejection(simulated(undefined, options))).message).to.match(message);
    }
  });
});

describe("a client's close()", () => {
  it('fires shutdown$, and lets the last word through', async () => {
    let heard;
    const handler = (connection) => connection.shutdown$.pipe(map(() => 'bye'));
    const rig = await simulated(async (connection) => void (heard = await text(connection)), { handler });
    await rig.clock.advance(100);
    expect([await rig.close(), heard]).to.deep.equal([{ finished: 1, cut: 0 }, 'bye']);
    expect(rig.ofType('connection.closed')[0].outcome.ending).to.equal('clean');
  });

  it('cuts at the timeout, which a second call can only shorten', async () => {
    const rig = await simulated(echo);
    await rig.clock.advance(100);
    const results = [5000, 2000, 9000].map((timeout) => rig.client.close({ timeout }));
    await rig.clock.advance(1999);
    expect(rig.client.state).to.equal('draining');
    await rig.clock.advance(1);
    expect(await Promise.all(results)).to.deep.equal(Array(3).fill({ finished: 0, cut: 1 }));
    expect(rig.ofType('connection.closed')[0].outcome).to.include({ cause: 'shutdown', ending: 'aborted' });
  });

  it('waits for a handler whose socket has closed only if asked to, and then stops the strategy', async () => {
    for (const [how, result, order] of [
      [{}, { finished: 0, cut: 0 }, ['stop', 'finished']],
      [{ waitForHandlers: true }, { finished: 1, cut: 0 }, ['finished', 'stop']],
      [{ waitForHandlers: true, timeout: 100 }, { finished: 0, cut: 1 }, ['stop', 'finished']],
    ]) {
      const log = [];
      const work = () => rig.clock.sleep(1000).then(() => void log.push('finished'));
      const handler = { make: () => work, stop: () => void log.push('stop') };
      const rig = await simulated((connection) => void rig.clock.sleep(10).then(() => connection.abort()), {
        handler,
      });
      await rig.clock.advance(80);
      expect([rig.client.state, await rig.close(how), log]).to.deep.equal(['backingOff', result, order]);
    }
  });

  it('leaves no timer for input that a stuck handler has not read', async () => {
    const server = (connection) =>
      void (connection.write('unread'), rig.clock.sleep(10).then(() => connection.abort()));
    const rig = await simulated(server, { handler: () => new Promise(silent) });
    await rig.clock.advance(80);
    await rig.client.close();
    expect([rig.clock.pending, rig.ofType('connection.closed')[0].outcome.bytesDiscarded]).to.deep.equal([
      0, 6,
    ]);
  });

  it('is called by the signal, which keeps no listener', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const rig = await simulated(undefined, { signal });
    await rig.clock.advance(50);
    controller.abort();
    expect([rig.client.state, rig.clock.pending, getEventListeners(signal, 'abort')]).to.deep.equal([
      'closed',
      0,
      [],
    ]);
    expect(await rejection(simulated(undefined, { signal }))).to.equal(signal.reason);
  });

  it('leaves no socket or timer and makes no attempt, whenever and from wherever it is called', async () => {
    const servers = fc.constantFrom(
      undefined,
      echo,
      () => 'bye\n',
      (connection) => connection.abort(),
    );
    const handlers = fc.constantFrom(echo, silent, respond(lines(), silent), () => 'hello');
    const when = fc.oneof(fc.record({ after: fc.nat(400) }), fc.record({ news: fc.nat(6) }));
    const property = fc.asyncProperty(servers, handlers, when, async (server, handler, { after, news }) => {
      const { client, clock, network, ...rig } = await simulated(server, { handler });
      let attempts = 0;
      const connect = network.connect.bind(network);
      network.connect = (options) => (attempts++, connect(options));
      let attemptsAtClose;
      const close = () => ((attemptsAtClose ??= attempts), client.close({ timeout: 1000 }));
      if (news !== undefined)
        merge(client.state$, client.events$)
          .pipe(
            filter((_, index) => index === news),
            take(1),
          )
          .subscribe(close);
      await clock.advance(after ?? 400);
      void close();
      await clock.advance(1100);
      expect([client.state, client.connection, attempts]).to.deep.equal([
        'closed',
        undefined,
        attemptsAtClose,
      ]);
      await rig.acceptor?.close();
      expect([clock.pending, network.openSockets, rig.faults]).to.deep.equal([0, 0, []]);
    });
    await fc.assert(property, { ...seeded, numRuns: 150 });
  });
});

for (const transport of transports) {
  describe(`stayConnected() over ${transport.name}`, () => {
    it("comes back after the server's restart, and drains", async () => {
      const heard = [];
      const server = await start(
        {
          handler(connection) {
            void connection.write('ping\n');
            return respond(lines(), (line) => (heard.push(line), ''))(connection);
          },
        },
        transport,
      );
      const { address, port } = server.acceptor.address();
      const where = port === 0 ? { path: address } : { port };
      const client = await stayConnected({
        ...where,
        ...transport.client(),
        backOff: { initial: 5, max: 20 },
        handler: respond(lines(), (line) => (line === 'ping' ? 'pong' : undefined)),
      });
      afterTest(() => client.close({ timeout: 0 }));
      await until(() => heard.length === 1);
      const failed = firstValueFrom(client.events$.pipe(filter(({ type }) => type === 'connect.failed')));
      await server.acceptor.close();
      await failed;
      await server.acceptor.open(where);
      await until(() => heard.length === 2);
      const { closed } = client.connection;
      expect([await client.close(), (await closed).ending]).to.deep.equal([{ finished: 1, cut: 0 }, 'clean']);
    });
  });
}
