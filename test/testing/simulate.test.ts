import { expect } from 'chai';
import { connect, lines, listen, OptionError, perConnection, respond } from 'lastword';
import { play, simulate, SimulatedNetwork, VirtualClock } from 'lastword/testing';
import { rejection } from '../support/waiting.ts';

const echo = (connection) => connection.data$;

describe('simulate', () => {
  it('takes a handler object or a strategy in place of options', async () => {
    for (const source of [{ handle: () => 'hi' }, perConnection(() => () => 'hi')]) {
      expect((await play(source, { steps: ['end'] })).text).to.equal('hi');
    }
  });

  it('shows the bytes, the states and the outcome as the clock moves', async () => {
    const server = await simulate({ handler: () => 'bye', tcp: { delays: [10] } });
    const peer = server.dial();
    await server.advance(9);
    expect([peer.text, peer.connection.state]).to.deep.equal(['', 'draining.lingering']);
    await server.advance(4990);
    expect(peer).to.include({ text: 'bye', ended: 'fin', outcome: undefined });
    await server.advance(1);
    expect(peer.outcome).to.include({ cause: 'close', ending: 'linger-timeout', bytesWritten: 3 });
    expect(peer.states).to.deep.equal([
      'accepting.waiting',
      'active.open',
      'draining.flushing',
      'draining.lingering',
      'closed',
    ]);
    expect(server.network.openSockets).to.equal(1);
  });

  it('lets a test steer a peer call by call', async () => {
    const server = await simulate(echo);
    const peer = server.dial({ address: '192.0.2.7' });
    peer.pause();
    peer.write('one');
    await server.advance();
    expect([peer.text, peer.connection.remote]).to.deep.equal(['', peer.local]);
    expect(peer.local.address).to.equal('192.0.2.7');
    peer.resume();
    expect(peer.text).to.equal('one');
    peer.reset();
    peer.write('late');
    await server.advance();
    expect([peer.outcome.ending, peer.writeFailed]).to.deep.equal(['reset', true]);
  });

  it('tells peers apart on a Unix socket, where they have no address', async () => {
    const server = await simulate({ path: '/run/app.sock', handler: echo, maxConnections: 1 });
    const [first, second] = [server.dial(), server.dial({ steps: ['end'] })];
    await server.advance();
    expect([first.states.at(-1), second.outcome.cause]).to.deep.equal(['active.open', 'refused']);
  });

  it("rejects with a handler's fault, unless there is an onError", async () => {
    const handler = () => expect.fail('inside the handler');
    expect((await rejection(play(handler, {}))).message).to.equal('inside the handler');
    const told = [];
    const { outcome } = await play({ handler, onError: (error) => told.push(error) }, { steps: ['end'] });
    expect([outcome.cause, told]).to.deep.equal(['error', [outcome.error]]);
  });

  it('names a wrong option or step', async () => {
    const server = await simulate(echo);
    const wrong = {
      'tcp.sendBuffer': () => simulate({ handler: echo, tcp: { sendBuffer: 0 } }),
      'tcp.delays[1]': () => simulate({ handler: echo, tcp: { delays: [1, -1] } }),
      'tcp.segmentSizes': () => simulate({ handler: echo, tcp: { segmentSizes: [] } }),
      tls: () => simulate({ handler: echo, tls: {} }),
      clock: () => simulate({ handler: echo, clock: {} }),
      fd: () => listen({ handler: echo, fd: 3, network: server.network }),
      handler: () => simulate({}),
      'script.steps[1]': async () => server.dial({ steps: ['end', 'fin'] }),
      'script.steps[0].write': async () => server.dial({ steps: [{ write: 1 }] }),
      'script.steps[0].wait': async () => server.dial({ steps: [{ wait: Infinity }] }),
      target: async () => server.network.dial(7000),
    };
    for (const [option, attempt] of Object.entries(wrong)) {
      expect(await rejection(attempt()))
        .to.be.instanceOf(OptionError)
        .and.include({ option });
    }
  });
});

describe('play', () => {
  it('gets a reply to a peer that uploads far more than the buffers hold before it reads', async () => {
    const steps = ['pause', { write: Buffer.alloc(1 << 20) }, 'readToEnd', 'close'];
    const result = await play(() => '413 Too large', { steps });
    expect(result).to.include({ text: '413 Too large', ended: 'fin', writeFailed: false });
    expect(result.outcome).to.include({ ending: 'clean', bytesDiscarded: 1 << 20 });
  });

  it("runs a handler's fakes on the virtual clock", async () => {
    const clock = new VirtualClock();
    const handler = respond(lines(), (line) => clock.sleep(20_000).then(() => `${line} at ${clock.now()}`));
    const { text } = await play({ handler, clock }, { steps: [{ write: 'a\nb\n' }, 'end'] });
    expect(text).to.equal('a at 20000\nb at 40000\n');
  });

  it('drains the acceptor when both sides have fallen silent', async () => {
    const { outcome, ended } = await play(echo, {});
    expect([outcome.cause, outcome.ending, ended]).to.deep.equal(['shutdown', 'aborted', 'reset']);
  });
});

describe('SimulatedNetwork', () => {
  it('carries a relay and its upstream', async () => {
    const clock = new VirtualClock();
    const seams = { clock, network: new SimulatedNetwork(clock) };
    await listen({ ...seams, port: 5432, handler: echo });
    const relay = await listen({
      ...seams,
      port: 0,
      async handler(client) {
        const upstream = await connect({ ...seams, port: 5432 });
        for await (const chunk of client) await upstream.write(chunk);
        upstream.end();
        return upstream.data$;
      },
    });
    const peer = seams.network.dial(relay.address(), { steps: [{ write: 'through' }, 'end'] });
    await clock.run();
    expect(peer).to.include({ text: 'through', ended: 'fin' });
    expect(seams.network.openSockets).to.equal(2);
  });

  it('resets a peer that dials where nobody listens', async () => {
    const clock = new VirtualClock();
    const peer = new SimulatedNetwork(clock).dial({ address: '127.0.0.1', port: 9 });
    await clock.run();
    expect(peer.ended).to.equal('reset');
  });
});
