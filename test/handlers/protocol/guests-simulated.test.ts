import { expect } from 'chai';
import { fromMachine, lines, setupProtocol, sharedActor } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { createMachine, fromPromise, sendTo } from 'xstate';

/** A handler whose machine rests 100 ms after each line. Its hub throws at `crash`, and needs `saving` ms to stop. */
function scene(saving = 0) {
  const [clock, log] = [new VirtualClock(), []];
  const hub = sharedActor(
    'hub',
    createMachine({
      entry: () => log.push('start'),
      initial: 'open',
      states: {
        open: { on: { crash: { actions: () => JSON.parse('{') }, shutdown: 'saving' } },
        saving: { invoke: { src: fromPromise(() => clock.sleep(saving)), onDone: 'saved' } },
        saved: { type: 'final', entry: () => log.push('stop') },
      },
    }),
  );
  const actions = [
    ({ event }) => log.push(event.message),
    sendTo(hub, ({ event }) => ({ type: event.message })),
  ];
  const machine = setupProtocol(lines()).createMachine({
    initial: 'idle',
    states: {
      idle: { on: { message: { target: 'resting', actions } } },
      resting: { after: { 100: 'idle' } },
    },
  });
  const inner = fromMachine(machine, { shared: [hub] });
  const serve = (handler, name) => simulate({ clock, handler, onError: () => log.push(`fault at ${name}`) });
  return { clock, log, inner, serve, guest: (connection) => inner(connection) };
}

const say = (server, write, ...more) => server.advance(10, server.dial({ steps: [{ write }, ...more] }));
const close = (server, ms = 10) => server.advance(ms, void server.acceptor.close());

describe('shared actors with both owners and guests', () => {
  it('report to an owner, though a guest came first', async () => {
    const { log, inner, guest, serve } = scene();
    const first = await serve(guest, 'guest');
    await say(first, 'a\n');
    await serve(inner, 'owner');
    await say(first, 'crash\n');
    expect(log).to.deep.equal(['start', 'a', 'crash', 'fault at owner']);
  });

  it('report to the next owner once the first has closed', async () => {
    const { log, inner, serve } = scene();
    const [first, second] = [await serve(inner, 'first'), await serve(inner, 'second')];
    await close(first);
    await say(second, 'crash\n');
    expect(log).to.deep.equal(['start', 'crash', 'fault at second']);
  });

  it('stay for a guest when an owner that names no host stops', async () => {
    const { log, inner, guest, serve } = scene();
    const first = await serve(guest);
    await say(first, 'a\n', 'end');
    const start = (report, host) => inner.start(report, host);
    await close(await serve({ start, make: () => inner, stop: () => inner.stop() }), 200);
    await first.advance(200, void inner.stop());
    expect(log).to.deep.equal(['start', 'a']);
    await close(first);
    expect(log).to.deep.equal(['start', 'a', 'stop']);
  });

  it('stay for an owner when a guest closes', async () => {
    const { log, inner, guest, serve } = scene();
    const [owner, other] = [await serve(inner), await serve(guest)];
    await say(other, 'a\n', 'end');
    await close(other, 200);
    expect(log).to.deep.equal(['start', 'a']);
    await close(owner);
    expect(log).to.deep.equal(['start', 'a', 'stop']);
  });

  it("start anew for a guest's connection only when the old ones have saved", async () => {
    const { log, inner, guest, serve } = scene(300);
    const [owner, other] = [await serve(inner), await serve(guest)];
    await close(owner);
    await say(other, 'a\n', 'end');
    await other.advance(500);
    expect(log).to.deep.equal(['start', 'stop', 'start', 'a']);
  });

  it("make a guest's drain wait for a machine that waits for them, though nobody awaits it", async () => {
    const { log, inner, serve } = scene(300);
    const [owner, other] = [await serve(inner), await serve((connection) => void inner(connection))];
    await close(owner);
    await say(other, 'a\nb\n', { wait: 5 }, 'reset');
    void other.acceptor.close().then(() => log.push('closed'));
    await other.advance(2000);
    expect(log).to.deep.equal(['start', 'stop', 'start', 'a', 'b', 'stop', 'closed']);
  });

  it('report to the first owner still, once a later one has closed', async () => {
    const { log, inner, serve } = scene();
    const [first, second] = [await serve(inner, 'first'), await serve(inner, 'second')];
    await close(second);
    await say(first, 'crash\n');
    expect(log).to.deep.equal(['start', 'crash', 'fault at first']);
  });

  it("leave one task with a guest's host, however many connections it has", async () => {
    const { guest, serve } = scene();
    let tasks = 0;
    function start(_report, host) {
      const { onStop } = host;
      host.onStop = (task) => (tasks++, onStop(task));
    }
    const server = await serve({ start, make: () => guest });
    for (let count = 0; count < 3; count++) await say(server, 'a\n', 'end');
    expect(tasks).to.equal(1);
  });

  it("hold up only the guest's connection for which they start", async () => {
    const [started, atOnce] = [[], []];
    const machine = setupProtocol(lines()).createMachine({ entry: () => started.push(true) });
    const inner = fromMachine(machine, { shared: [sharedActor('hub', createMachine({}))] });
    const server = await simulate((connection) => {
      const served = inner(connection);
      atOnce.push(started.length);
      return served;
    });
    for (let count = 0; count < 2; count++) await server.advance(10, server.dial());
    expect(atOnce.at(-1)).to.equal(2);
  });
});
