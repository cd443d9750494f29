import { expect } from 'chai';
import { fromMachine, lines, setupProtocol } from 'lastword';
import { createMachine } from 'xstate';
import { start } from '../support/server.ts';
import { openViewer } from './asking.ts';
import { chain, desk, withHub } from './machines.ts';

async function watch(handler) {
  const viewer = await openViewer();
  const server = await start({ name: 'door', inspect: viewer.inspect, handler });
  /** Dials, and waits until the viewer shows the connection in the given states. */
  async function say(text, ...states) {
    const client = await server.dial();
    client.write(text);
    const search = `:${client.socket.localPort} `;
    const { rows } = await viewer.viewWhen(
      ({ rows }) => String(rows[0]?.protocol?.states) === String(states),
      { search },
    );
    return Object.assign(client, { key: rows[0].key });
  }
  return { ...viewer, server, say };
}

const keysOf = ({ rows }) => rows.map(({ key }) => key);
const SESSION = ['session.voice.soft', 'session.door.shut'];

describe("the viewer, with a user's machines", () => {
  it('counts a connection once in each active state, and marks where its message waits', async () => {
    const { say, viewWhen } = await watch(fromMachine(desk));
    await say('hello\n', ...SESSION);
    await say('hello\nshout\npause\nback\n', 'session.voice.loud', 'session.door.shut');
    await say('hello\nwork\n', 'working');
    const stuck = await say('hello\nwork\nmore\n', 'working');
    const view = await viewWhen(({ rows }) => rows.length > 0, { show: 'waiting' });
    expect(keysOf(view)).to.deep.equal([stuck.key]);
    expect(view.machines[0]).to.deep.include({
      name: 'desk',
      live: 4,
      waiting: { '': 1, working: 1 },
      states: {
        '': 4,
        working: 2,
        session: 2,
        'session.voice': 2,
        'session.voice.soft': 1,
        'session.voice.loud': 1,
        'session.door': 2,
        'session.door.shut': 2,
      },
    });
  });

  it('searches by state, and sorts by the time in the whole state or in the one asked about', async () => {
    const { say, view, viewWhen } = await watch(fromMachine(desk));
    const first = await say('hello\n', ...SESSION);
    const second = await say('hello\n', ...SESSION);
    const third = await say('', 'greeting');
    first.write('shout\n');
    second.write('a line that changes nothing\n');
    const found = await viewWhen(({ rows }) => rows.length > 0, { search: 'LOUD' });
    expect(keysOf(found)).to.deep.equal([first.key]);
    expect(keysOf(await view({ sort: 'stay' }))).to.deep.equal([second.key, third.key, first.key]);
    const query = { sort: 'stay', machine: found.machines[0].key, protocol: 'session.door' };
    expect(keysOf(await view(query))).to.deep.equal([first.key, second.key]);
  });

  it('keeps the state in which a connection ended, and counts it no more', async () => {
    const { say, viewWhen } = await watch(fromMachine(desk));
    (await say('hello\npause\n', 'paused')).reset();
    const { rows, machines } = await viewWhen(({ rows }) => rows[0].protocol.stay === null);
    expect([rows[0].protocol.states, machines[0].live, machines[0].states]).to.deep.equal([
      ['paused'],
      0,
      {},
    ]);
  });

  it('tells machines apart by their charts, and not by their ids or identities', async () => {
    const charts = [
      ['a', 'b'],
      ['a', 'b'],
      ['a', 'c'],
    ];
    const { say, view } = await watch((connection) => fromMachine(chain('same', charts.shift()))(connection));
    for (let count = 0; count < 3; count++) await say('', 'a');
    expect((await view()).machines.map(({ name, live }) => `${name} ${live}`)).to.deep.equal([
      'same 2',
      'same 1',
    ]);
  });

  it('shows a child machine beside the protocol machine, which keeps the column', async () => {
    const child = createMachine({ id: 'child', initial: 'young', states: { young: {} } });
    const states = { raising: { invoke: { src: child } } };
    const { say, view } = await watch(
      fromMachine(setupProtocol(lines()).createMachine({ initial: 'raising', states })),
    );
    await say('', 'raising');
    expect((await view()).machines.find(({ role }) => role === 'child').states).to.deep.equal({
      '': 1,
      young: 1,
    });
  });

  it('follows a shared actor through its restarts, until it has failed for good', async () => {
    const { say, server, get, viewWhen } = await watch(withHub({ maxRestarts: 1 }));
    const client = await say(`${'poke\n'.repeat(200)}boom\n`, 'caller');
    const { shared } = await viewWhen(({ shared: [hub] }) => hub.restarts === 1 && hub.states[0] === 'calm');
    expect(shared[0]).to.include({
      name: 'hub',
      acceptor: 'door',
      status: 'running',
      error: 'Error: <b id=planted>',
    });
    expect((await get('chart', { machine: shared[0].machine })).root.name).to.equal('moods');

    client.write('boom\n');
    const { chosenShared } = await viewWhen((view) => view.chosenShared.failures.length === 2, {
      chosen: shared[0].key,
    });
    expect(chosenShared.status).to.equal('failed');
    expect(chosenShared.timeline.map(({ to, times }) => `${to} ${times}`)).to.deep.equal([
      'calm 1',
      'cross 1',
      'cross 199',
      'error 1',
      'calm 1',
      'error 1',
    ]);
    expect(server.takeFaults()).to.have.length(2);
  });
});
