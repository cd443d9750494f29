import { expect } from 'chai';
import { lastValueFrom, toArray } from 'rxjs';
import { Actor, waitFor } from 'xstate';
import { start } from '../../support/server.ts';

const collect = (stream) => lastValueFrom(stream.pipe(toArray()));

async function pair() {
  const server = await start({ handler: () => undefined });
  const client = await server.dial();
  return { server, client, connection: await server.connection() };
}

describe('watching a connection', () => {
  it('shows the state now, each change, and the end', async () => {
    const { client, connection } = await pair();
    const states = collect(connection.state$);
    connection.close();
    await client.finish();
    expect(await states).to.deep.equal(['active.open', 'draining.flushing', 'draining.lingering', 'closed']);
    expect(await collect(connection.state$)).to.deep.equal(['closed']);
    expect(await collect(connection.events$)).to.deep.equal([]);
  });

  it('shows each event with what the machine did about it', async () => {
    const { client, connection } = await pair();
    const events = collect(connection.events$);
    connection.end();
    await client.finish();
    expect((await events).map(({ event, to, actions }) => [event, to, ...actions].join(' '))).to.deep.equal([
      'end active.writeClosed sendFin',
      'flushed active.writeClosed',
      'peer.fin closed endInput closeSocket releaseSlot reportOutcome',
    ]);
  });

  it('gives a real XState actor, on which waitFor, subscribe and matches work', async () => {
    const { client, connection } = await pair();
    const { actor } = connection;
    expect(actor).to.be.instanceOf(Actor).and.equal(connection.actor);
    const values = [];
    actor.subscribe((snapshot) => values.push(snapshot.value));
    client.end();
    await waitFor(actor, (snapshot) => snapshot.matches({ active: 'peerClosed' }));
    connection.close();
    const last = await waitFor(actor, (snapshot) => snapshot.matches('closed'));
    expect(last.context).to.include({ ending: 'clean' });
    expect(values).to.deep.equal([{ active: 'peerClosed' }, { draining: 'flushing' }, 'closed']);
  });

  it('gives a finished actor after the close', async () => {
    const { connection } = await pair();
    connection.abort();
    expect((await waitFor(connection.actor, (snapshot) => snapshot.matches('closed'))).status).to.equal(
      'done',
    );
  });

  it('cannot be steered through the actor', async () => {
    const { connection } = await pair();
    connection.actor.send({ type: 'abort', cause: 'abort' });
    expect([connection.state, connection.actor.getSnapshot().value]).to.deep.equal([
      'active.open',
      { active: 'open' },
    ]);
  });

  it('shares one snapshot among all connections in a state', async () => {
    const { server, connection } = await pair();
    await server.dial();
    expect((await server.connection(1)).actor.getSnapshot()).to.equal(connection.actor.getSnapshot());
  });

  it('aborts the signal at the close, and not before', async () => {
    const { client, connection } = await pair();
    const { signal } = connection;
    connection.close();
    await client.ended;
    expect(signal.aborted).to.equal(false);
    client.end();
    await connection.closed;
    expect(signal.reason).to.include({ code: 'ERR_CONNECTION_CLOSED' });
  });

  it('knows both addresses', async () => {
    const { server, client, connection } = await pair();
    expect(connection.remote).to.deep.equal({ address: '127.0.0.1', port: client.socket.localPort });
    expect(connection.local).to.deep.equal(server.acceptor.address());
  });
});
