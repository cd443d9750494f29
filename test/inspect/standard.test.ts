import { createInspector } from '@statelyai/inspect';
import { expect } from 'chai';
import { connect, fromMachine, lines, listenOnce, setupProtocol } from 'lastword';
import { assign } from 'xstate';
import { certificate, identity } from '../support/certificates.ts';
import { afterTest } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { start } from '../support/server.ts';
import { until } from '../support/waiting.ts';

const echo = (connection) => connection.data$;

const parrot = setupProtocol(lines()).createMachine({
  id: 'parrot',
  context: ({ input }) => ({ connection: input.connection, last: '', ...identity() }),
  initial: 'listening',
  states: {
    listening: {
      on: {
        message: {
          target: 'done',
          actions: [
            assign({ last: ({ event }) => event.message }),
            { type: 'write', params: ({ event }) => event.message },
          ],
        },
      },
    },
    done: { type: 'final' },
  },
});

/** The real client of @statelyai/inspect, sending to a list. */
function stately() {
  const sent = [];
  const { inspect } = createInspector({ send: (event) => sent.push(event) }, { serializationDepthLimit: 20 });
  const actor = (name) => sent.find((event) => event.type === '@xstate.actor' && event.name.startsWith(name));
  const values = (name) =>
    sent
      .filter((event) => event.type === '@xstate.snapshot' && event.sessionId === actor(name)?.sessionId)
      .map(({ snapshot }) => snapshot.value);
  return { inspect, sent, actor, values };
}

describe('the inspect option, with @statelyai/inspect', () => {
  it('shows the acceptor, its connection and a protocol machine as one tree, with every transition in order', async () => {
    const { inspect, actor, values } = stately();
    const server = await start({ inspect, name: 'door', handler: fromMachine(parrot) });
    const client = await server.dial();
    client.write('hello\n');
    await client.finish();
    await server.acceptor.close();
    await until(() => values('door').length > 1 && values('door').at(-1) === 'closed');

    expect(actor('connection').parentId).to.equal(actor('door').sessionId);
    expect(actor('parrot').parentId).to.equal(actor('connection').sessionId);
    expect(new Set(['door', 'connection', 'parrot'].map((name) => actor(name).rootId)).size).to.equal(1);
    expect(values('connection')).to.deep.equal([
      { accepting: 'waiting' },
      { active: 'open' },
      { draining: 'flushing' },
      { draining: 'lingering' },
      'closed',
    ]);
    expect(values('parrot')).to.deep.equal(['listening', 'done']);
    expect(values('door').slice(0, 3)).to.deep.equal(['closed', 'opening', { listening: 'accepting' }]);

    // The client cuts what lies deeper than its limit, and leaves such a mark.
    for (const name of ['door', 'connection', 'parrot'])
      expect(actor(name).definition).not.to.match(/"\[(Object|Array)\]"/);
    const { admission } = JSON.parse(actor('connection').definition).states.accepting.states.handshaking
      .states;
    expect(admission.on.shutdown.target).to.equal('#connection.accepting.refusing');
  });

  it('shows a one-shot acceptor and an outgoing connection', async () => {
    const [inside, outside] = [stately(), stately()];
    const oneshot = await listenOnce({ port: 0, inspect: inside.inspect });
    afterTest(() => oneshot.close());
    const accepted = oneshot.accept({ handler: echo });
    const connection = await connect({ port: oneshot.address().port, inspect: outside.inspect });
    connection.end();
    await (
      await accepted
    ).closed;
    await until(() => [inside, outside].every(({ values }) => values('connection').at(-1) === 'closed'));
    expect(inside.values('oneshot')).to.deep.equal([
      'closed',
      'opening',
      'listening',
      'accepting',
      'listening',
    ]);
    expect(inside.actor('connection').parentId).to.equal(inside.actor('oneshot').sessionId);
    expect(outside.values('connection')[0]).to.deep.equal({ accepting: { handshaking: 'dialing' } });
  });

  it('sends small plain JSON, with no socket, payload or key', async () => {
    const events = [];
    const server = await start({
      inspect: (event) => events.push(event),
      tls: identity(),
      handler: fromMachine(parrot),
    });
    const client = await dial(server.acceptor.address(), { tls: { ca: certificate().cert } });
    client.write('top secret\n');
    expect((await client.finish()).text).to.equal('top secret\n');
    await until(() => events.some(({ snapshot }) => snapshot?.context?.ending === 'clean'));
    const texts = events.map((event) => JSON.stringify(event));
    expect(texts.join())
      .to.include('"message"')
      .and.not.match(/secret|PRIVATE|"Buffer"|_handle/);
    expect(Math.max(...texts.map((text) => text.length))).to.be.below(1024);
  });
});

describe('a bad inspector', () => {
  for (const [name, inspect] of Object.entries({
    throws: () => JSON.parse('{'),
    rejects: async () => JSON.parse('{'),
  })) {
    it(`that ${name} harms no connection, and is reported once`, async () => {
      const server = await start({ inspect, handler: echo });
      const client = await server.dial();
      client.end('fine');
      expect((await client.finish()).text).to.equal('fine');
      expect(await server.outcome())
        .to.include({ cause: 'close', ending: 'clean' })
        .and.not.have.property('error');
      expect(server.takeFaults()).to.have.length(1);
    });
  }

  it('that is slow falls behind while connections go on, and then gets everything in order', async () => {
    let slow = true;
    const ends = [];
    const inspect = (event) => {
      if (slow) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 30);
      if (event.snapshot?.status === 'done') ends.push(event.actorRef.id);
    };
    const server = await start({ inspect, handler: echo });
    for (let count = 0; count < 10; count++) {
      (await server.dial()).end('x');
      await server.outcome(count);
    }
    expect(ends.length).to.be.below(10);
    slow = false;
    await until(() => ends.length === 10);
    expect(ends).to.deep.equal(
      server.ofType('connection.closed').map(({ connection }) => `connection-${connection.id}`),
    );
  });
});
