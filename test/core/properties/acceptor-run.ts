import assert from 'node:assert/strict';
import { createAcceptor } from 'lastword';
import { Rig, STAND_IN_TLS } from '../../support/probe.ts';
import { TIMEOUTS } from './scenarios.ts';
import { REFUSAL, Session } from './session.ts';

const PORT = 7000;
const TARGET = { address: '127.0.0.1', port: PORT };
const PROXY = '127.0.0.2';
const ACCEPT_ERROR = new Error('accept EMFILE');
const TLS_ERROR = new Error('bad hello');

/** Plays a scenario on a real acceptor, and checks it while it runs and when it is over. */
export async function runAcceptor(scenario) {
  const rig = new Rig({ socketLimit: scenario.socketLimit });
  const { clock, network } = rig;
  const sessions = scenario.clients.map((plan) => new Session(plan, rig, scenario));
  const sessionAt = ({ port }) => sessions.find(({ peer }) => peer?.local.port === port);
  const expected = { slots: scenario.slots, serving: false };
  const breach = (holds, what) => holds || rig.breaches.push(what);

  rig.acceptDelay = scenario.acceptDelay;
  rig.handshake = ({ remote }) => {
    const { after, fails } = sessionAt(remote).plan.handshake;
    return { after, error: fails && TLS_ERROR };
  };
  const acceptor = createAcceptor({
    ...rig.seams,
    port: PORT,
    handler: (connection) => sessionAt(connection.remote).handle(connection),
    maxConnections: scenario.slots,
    maxConnectionsPerAddress: scenario.perAddress,
    queue: scenario.queue,
    refusal: REFUSAL,
    timeouts: { ...TIMEOUTS, idle: scenario.idle, read: scenario.read, frame: scenario.frame },
    farewell: scenario.farewell ? ({ remote }, cause) => sessionAt(remote).farewell(cause) : undefined,
    onFailure: scenario.onFailure,
    maxOutput: scenario.maxOutput,
    maxBuffered: scenario.maxBuffered,
    proxyProtocol: scenario.proxied ? { trust: [PROXY] } : undefined,
    tls: scenario.tls ? STAND_IN_TLS : undefined,
    admit: scenario.admits ? (peer) => sessionAt(peer).admit() : undefined,
    onAcceptError: () => ({ backOff: 45 }),
    onError(error, { connection }) {
      if (connection) sessionAt(connection.remote).reported++;
      else rig.breaches.push(error);
    },
  });

  // A single write may pass either limit. Only one that is larger than `maxBuffered` may pass that.
  const largestWrite = Math.max(
    ...scenario.clients.map(({ link, reader }) => (reader === 'echo' ? 256 : 30) * link.scale),
  );
  const { maxOutput = Infinity, maxBuffered = Infinity } = scenario;
  const isSmall = scenario.clients.every(({ link, reader }) => link.scale === 1 && reader !== 'echo');
  rig.afterEvent = () => {
    if (maxOutput === Infinity && maxBuffered === Infinity) return;
    const { bytesBuffered, bytesQueued } = acceptor.stats;
    breach(bytesBuffered <= maxBuffered + (isSmall ? 0 : largestWrite), 'more held than maxBuffered');
    breach(bytesQueued <= bytesBuffered, 'queued output is not counted as held');
    for (const connection of acceptor.connections) {
      breach(connection.bytesQueued <= maxOutput + largestWrite, 'more queued than maxOutput');
    }
  };

  const drains = [];
  acceptor.events$.subscribe((event) => {
    const session = event.connection && sessionAt(event.connection.remote);
    if (event.type === 'connection.refused') session.refused = true;
    if (event.type === 'connection.closed') session.outcomes.push(event.outcome);
    const drain = acceptor.state === 'draining' && drains.findLast(({ began }) => began);
    if (drain && !drain.result && event.type === 'connection.closed') {
      const { cause, ending } = event.outcome;
      // One that fails its own handshake cannot be told, and `onError` may hear of it.
      const isUntold = !session.activated && !session.refused && ending === 'aborted';
      if (isUntold && cause !== 'handshake-failed') drain.untold++;
    }
    if (event.type === 'connection.accepted') {
      if (drain && !drain.result) drain.open++;
      breach(
        network.openSockets - rig.backlog.size - 1 <= scenario.socketLimit,
        'more sockets than the limit',
      );
    }
    if (event.event === 'step.done') session.pastHeader = true;
    if (event.type === 'connection.activated') {
      session.activated = true;
      const holders = [...acceptor.connections].filter(({ state }) => state.startsWith('active'));
      const neighbours = holders.filter(({ remote }) => remote.address === session.plan.address);
      breach(Math.max(holders.length, acceptor.stats.slotsUsed) <= expected.slots, 'too many slots');
      breach(neighbours.length <= (scenario.perAddress ?? Infinity), 'too many of one address');
      breach(expected.serving, 'activated while suspended or draining');
    }
  });

  const isOpen = () => acceptor.state.startsWith('listening');
  const close = (timeout) => {
    expected.serving = false;
    const { waitForHandlers } = scenario;
    const open = acceptor.connections.size + (waitForHandlers ? acceptor.stats.working : 0);
    const drain = { due: clock.now() + timeout, open, untold: 0, began: isOpen() };
    drains.push(drain);
    acceptor.close({ timeout, waitForHandlers }).then((result) => {
      const atWork = sessions.filter((session) => session.atWork && !session.abandoned);
      for (const session of atWork) session.abandoned = waitForHandlers && drain.began;
      Object.assign(drain, { result, at: clock.now(), abandoned: waitForHandlers ? atWork.length : 0 });
    });
  };
  const open = () => {
    expected.serving = true;
    return acceptor.open();
  };
  const suspend = (connections) => {
    expected.serving = false;
    acceptor.suspend({ connections });
  };
  const resize = (change) => {
    expected.slots = Math.max(expected.slots + change, 1);
    acceptor.update({ maxConnections: expected.slots });
  };
  const whenClosed = (task) => () => acceptor.state === 'closed' && task();
  const commands = {
    suspend: () => isOpen() && suspend(false),
    pause: () => isOpen() && suspend(true),
    resume: () => isOpen() && (expected.serving = true) && acceptor.resume(),
    backOff: () => isOpen() && rig.failAccept(ACCEPT_ERROR),
    grow: () => resize(1),
    shrink: () => resize(-1),
    kick: () => [...acceptor.connections].at(-1)?.close(),
    close: () => close(130),
    closeNow: () => close(0),
    reopen: whenClosed(open),
    openAndClose: whenClosed(() => [open(), close(10)]),
    openInVain: whenClosed(async () => {
      const squatter = await network.listen({ port: PORT + 1 }, {});
      await assert.rejects(acceptor.open({ port: PORT + 1 }), { code: 'EADDRINUSE' });
      squatter.close();
      await Promise.all([acceptor.open({ port: PORT }), close(10)]);
    }),
  };

  await open();
  for (const session of sessions) {
    const { at, address } = session.plan;
    clock.setTimeout(() => session.dial(TARGET, scenario.proxied && address === PROXY), at);
  }
  for (const { at, command } of scenario.commands) clock.setTimeout(commands[command], at);
  await clock.advance(scenario.lasts);
  if (acceptor.state === 'listening.accepting') {
    assert.equal(acceptor.stats.states['accepting.waiting'], 0, 'nobody waits beside a free slot');
  }
  close(200);
  await clock.advance(200);

  assert.equal(acceptor.state, 'closed');
  assert.deepEqual(rig.breaches, []);
  assert.equal(rig.timers.size, 0, 'no timer is left');
  assert.equal(network.openSockets, 0, 'no socket is left');
  for (const { due, at, open, began, untold, abandoned, result } of drains) {
    assert.ok(at <= due, 'a drain ends by its timeout');
    if (!began) continue;
    assert.equal(result.finished + result.cut, open, 'a drain counts every connection');
    assert.ok(
      result.cut >= untold + abandoned,
      'a drain counts the untold, and the handlers that it abandons',
    );
  }
  await clock.run();
  for (const session of sessions) session.check();
  checkStats(acceptor.stats, sessions);
  await clock.run();
  for (const session of sessions) session.checkLateRead();
}

function checkStats(stats, sessions) {
  const outcomes = sessions.flatMap((session) => session.outcomes);
  const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);
  assert.equal(stats.slotsUsed + stats.open, 0, 'no slot is left taken');
  assert.equal(stats.bytesBuffered + stats.bytesQueued, 0, 'no byte is left held');
  assert.equal(stats.accepted, outcomes.length);
  assert.equal(stats.activated, sessions.filter(({ activated }) => activated).length);
  assert.equal(sum(Object.values(stats.refused)), sessions.filter(({ refused }) => refused).length);
  for (const [ending, count] of Object.entries(stats.endings)) {
    assert.equal(count, outcomes.filter((outcome) => outcome.ending === ending).length, ending);
  }
  for (const key of ['bytesRead', 'bytesWritten', 'bytesDiscarded', 'bytesUnsent']) {
    assert.equal(stats[key], sum(outcomes.map((outcome) => outcome[key])), key);
  }
}
