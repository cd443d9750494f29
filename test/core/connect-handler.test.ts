import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { connect, fromMachine, inThreads, lines, perConnection, respond, setupProtocol } from 'lastword';
import { identity } from '../support/certificates.ts';
import { ManualClock } from '../support/manual-clock.ts';
import { start } from '../support/server.ts';
import { rejection, until } from '../support/waiting.ts';

/** A server that says one line, and notes all that comes back. */
async function asking(question = 'ping\n') {
  const heard = [];
  const server = await start({
    async handler(connection) {
      connection.end(question);
      heard.push(await text(connection));
    },
  });
  return {
    ...server,
    port: server.acceptor.address().port,
    heard: () => until(() => heard.length > 0).then(() => heard[0]),
  };
}

const echo = (connection) => connection.data$;
const machine = setupProtocol(lines()).createMachine({
  initial: 'waiting',
  states: {
    waiting: {
      on: { message: { target: 'done', actions: { type: 'write', params: ({ event }) => event.message } } },
    },
    done: { type: 'final' },
  },
});

describe('connect() with a handler', () => {
  it('leaves no timer of its dialling, which would hold the process', async () => {
    const clock = new ManualClock();
    const { acceptor } = await start({ handler: echo });
    const connection = await connect({ port: acceptor.address().port, clock, handler: () => undefined });
    expect(clock.timers.size).to.equal(0);
    connection.abort();
  });

  for (const [name, handler] of Object.entries({
    'a function': echo,
    'an object': { handle: echo },
    'a strategy': perConnection(async () => echo),
    'respond()': respond(lines(), (line) => line),
    'a protocol machine': fromMachine(machine),
    'a module in a thread': inThreads(new URL('../framing/modules/store.js', import.meta.url), { size: 1 }),
  })) {
    it(`runs ${name}, and closes when that ends`, async () => {
      const { port, heard } = await asking();
      const { closed } = await connect({ port, handler });
      expect(await closed).to.include({ ending: 'clean', bytesDiscarded: 0 });
      expect(await heard()).to.equal('ping\n');
    });
  }

  const fault = new Error('planted');
  const fail = () => Promise.reject(fault);
  for (const [stage, handler] of Object.entries({
    make: perConnection(fail),
    activate: { open: fail, handle: echo },
    serve: fail,
  })) {
    it(`reports a fault in "${stage}" once, and closes`, async () => {
      const { port } = await asking();
      const faults = [];
      const connection = await connect({ port, handler, onError: (...told) => faults.push(told) });
      expect(await connection.closed).to.include({ cause: 'error', error: fault });
      expect(faults).to.deep.equal([[fault, { stage, connection }]]);
    });
  }

  it("keeps the server's bad frame from onError", async () => {
    const { port, heard } = await asking('too long\n');
    const faults = [];
    const handler = respond(lines({ maxLength: 3 }), (line) => line, { onBadFrame: () => 'bad' });
    const { closed } = await connect({ port, handler, onError: (error) => faults.push(error) });
    expect([(await closed).cause, await heard(), faults]).to.deep.equal(['bad-frame', 'bad\n', []]);
  });

  it('refuses what is no handler', async () => {
    expect((await rejection(connect({ port: 1, handler: machine }))).message).to.match(/use fromMachine/);
  });
});

describe('connect() with a strategy', () => {
  const noting = (log, handler) => ({
    start: async () => void log.push('start'),
    make: () => handler,
    stop: async () => void log.push('stop'),
  });

  it('stops it once, after a handler that works on behind the close', async () => {
    const { port } = await asking();
    const log = [];
    const handler = async (connection) => {
      connection.close();
      await connection.closed;
      await new Promise(setImmediate);
      log.push('finished');
    };
    await connect({ port, handler: noting(log, handler) });
    await until(() => log.includes('stop'));
    expect(log).to.deep.equal(['start', 'finished', 'stop']);
  });

  it('stops it when the attempt fails, or is called off during its start', async () => {
    const { port, acceptor } = await asking();
    await acceptor.close();
    const log = [];
    expect(await rejection(connect({ port, handler: noting(log, echo) }))).to.include({
      code: 'ECONNREFUSED',
    });
    const controller = new AbortController();
    const attempt = rejection(connect({ port, handler: noting(log, echo), signal: controller.signal }));
    controller.abort();
    expect(await attempt).to.equal(controller.signal.reason);
    expect(log).to.deep.equal(['start', 'stop', 'start', 'stop']);
  });

  it('rejects with the failure of its start, and does not dial', async () => {
    const { port, acceptor } = await asking();
    const handler = { start: () => Promise.reject(new Error('no start')), make: () => echo };
    expect((await rejection(connect({ port, handler }))).message).to.equal('no start');
    await acceptor.close();
    expect(acceptor.stats.accepted).to.equal(0);
  });
});

describe("a client's handler in a thread", () => {
  it("takes the client's side in startTls", async () => {
    let heard;
    const server = await start({
      tls: identity(),
      handler: async (connection) => void (heard = await text(connection)),
    });
    const handler = inThreads(new URL('../fixtures/starts-tls.js', import.meta.url), { size: 1 });
    await connect({ port: server.acceptor.address().port, handler });
    await server.outcome();
    expect(heard).to.equal('protected');
  });
});
