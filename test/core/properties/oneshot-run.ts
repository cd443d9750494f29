import assert from 'node:assert/strict';
import { listenOnce } from 'lastword';
import { Rig } from '../../support/probe.ts';

const TIMEOUT = 33;

/** Plays a scenario on a one-shot acceptor, beside a model that says how each `accept` must settle. */
export async function runOneshot({ taken, queue, acceptDelay, arrivals, commands }) {
  const rig = new Rig();
  const { clock, network } = rig;
  rig.acceptDelay = acceptDelay;
  const options = { ...rig.seams, port: 7000, queue: { max: queue }, refusal: (_, reason) => reason };
  const oneshot = await listenOnce(options);
  if (taken) await assert.rejects(listenOnce(options), { code: 'EADDRINUSE' });

  const model = { backlog: [], waiting: [], pending: undefined, closed: false };
  const calls = [];
  const peers = [];
  const settle = (expected) => {
    if (model.pending) model.pending.expected = expected;
    model.pending = undefined;
  };
  const serve = (peer) => {
    peer.expected = 'served';
    settle(peer.local.port);
  };
  const place = (peer) => {
    if (model.pending) serve(peer);
    else if (model.waiting.length < queue) model.waiting.push(peer);
    else peer.expected = 'full';
  };
  const passTime = (until) => {
    if (model.pending?.due <= until) settle('ERR_ACCEPT_TIMEOUT');
  };
  const acts = {
    arrive() {
      const peer = network.dial(oneshot.address(), { steps: ['readToEnd', 'close'] });
      peers.push(peer);
      if (model.closed) peer.expected = '';
      else model.backlog.push({ peer, due: clock.now() + acceptDelay });
    },
    accept() {
      const call = { due: clock.now() + TIMEOUT, controller: new AbortController() };
      calls.push(call);
      oneshot.accept({ timeout: TIMEOUT, signal: call.controller.signal, handler: () => 'served' }).then(
        (connection) => (call.got = connection.remote.port),
        (error) => (call.got = error.code),
      );
      if (model.closed) call.expected = 'ERR_ACCEPT_CLOSED';
      else if (model.pending) call.expected = 'ERR_INVALID_STATE';
      else model.pending = call;
      if (model.waiting.length > 0) serve(model.waiting.shift());
    },
    cancel() {
      oneshot.cancel();
      settle('ERR_ACCEPT_CANCELLED');
    },
    abort() {
      // The signals of calls that have settled must do nothing.
      for (const call of calls) if (call !== model.pending) call.controller.abort();
      if (commands.length % 2 === 0) return;
      model.pending?.controller.abort();
      settle('ERR_ACCEPT_ABORTED');
    },
    close() {
      void oneshot.close();
      model.closed = true;
      settle('ERR_ACCEPT_CLOSED');
      for (const peer of model.waiting.splice(0)) peer.expected = 'shutdown';
      for (const { peer } of model.backlog.splice(0)) peer.expected = 'shutdown';
    },
  };

  const timeline = [...arrivals.map((at) => ({ at, command: 'arrive' })), ...commands];
  for (const { at, command } of [...timeline.sort((a, b) => a.at - b.at), { at: 500, command: 'close' }]) {
    await clock.advance(at - clock.now());
    while (model.backlog[0]?.due <= at) {
      const { peer, due } = model.backlog.shift();
      passTime(due);
      place(peer);
    }
    passTime(at);
    acts[command]();
  }
  await clock.advance();

  for (const { got, expected } of calls) assert.equal(got, expected);
  for (const { text, expected } of peers) assert.equal(text, expected);
  assert.deepEqual(rig.breaches, []);
  assert.equal(rig.timers.size + network.openSockets + oneshot.stats.slotsUsed, 0, 'nothing is left');
}
