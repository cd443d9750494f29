import { expect } from 'chai';
import { connect, fromMachine, lines, setupProtocol } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { simulate } from 'lastword/testing';
import { createMachine, sendParent, spawnChild } from 'xstate';
import { InspectionQueue, MOST_QUEUED } from '#src/core/actor-tree/inspection-queue.js';
import { beginTransition, endTransition } from '#src/core/engine/after-transitions.js';
import { afterTest } from '../support/cleanup.ts';
import { until } from '../support/waiting.ts';
import { openViewer } from './asking.ts';

const serving = (config) => fromMachine(setupProtocol(lines()).createMachine(config));
const child = createMachine({ id: 'child' });
const oops = () => {
  throw new Error('oops');
};

/** What becomes of a peer that sends one line. */
async function fate(handler, inspect) {
  const faults = [];
  const server = await simulate({ handler, inspect, onError: ({ message }) => faults.push(message) });
  const peer = server.dial({ steps: [{ write: 'a\n' }] });
  await server.advance(10_000);
  return { cause: peer.outcome?.cause, faults };
}

describe('a connection under the viewer', () => {
  const handlers = {
    'stops itself': serving({ on: { message: { actions: ({ self }) => self.stop() } } }),
    'sends to a parent': serving({ on: { message: { actions: sendParent({ type: 'up' }) } } }),
    'throws as it starts': serving({ invoke: { src: child }, entry: oops }),
    'throws later': serving({ invoke: { src: child }, on: { message: { actions: oops } } }),
  };
  for (const [what, handler] of Object.entries(handlers)) {
    it(`ends as without it, and is counted no more, if its machine ${what}`, async () => {
      const { inspect, viewWhen } = await openViewer();
      expect(await fate(handler, inspect)).to.eql(await fate(handler));
      const { machines } = await viewWhen(({ rows }) => rows[0]?.ending);
      expect(new Set(machines.map(({ live }) => live))).to.eql(new Set([0]));
    });
  }

  it('gets each message once and in order, though the inspector sends to its machine', async () => {
    let [machine, pokes] = [undefined, 0];
    const heard = [];
    const hear = { actions: ({ event }) => heard.push(event.message ?? event.type) };
    const logic = setupProtocol(lines()).createMachine({
      entry: ({ self }) => (machine = self),
      on: { message: hear, poke: hear },
    });
    await fate(fromMachine(logic, { shared: [] }), ({ type, event }) => {
      if (type === '@xstate.event' && event.type === 'message' && ++pokes < 5) machine.send({ type: 'poke' });
    });
    expect(heard).to.eql(['a', 'poke']);
  });

  it('has the getters of its context called no more often', async () => {
    let calls = 0;
    const context = Object.defineProperty({}, 'next', { enumerable: true, get: () => ++calls });
    await fate(serving({ context }));
    const unwatched = calls;
    await fate(serving({ context }), (await openViewer()).inspect);
    expect(calls).to.equal(2 * unwatched);
  });

  it("is shown as closed when its error's message is not text", async () => {
    const { inspect, view, viewWhen } = await openViewer();
    const handler = () =>
      Promise.reject(Object.assign(new Error(), JSON.parse('{"message":{"toString":1}}')));
    expect((await fate(handler, inspect)).faults).to.have.length(1);
    const { rows } = await viewWhen(({ rows }) => rows[0]?.ending);
    expect((await view({ chosen: rows[0].key })).chosen.error).to.match(/cannot be shown/);
  });

  it('shows a child as a child, with a short and printable name', async () => {
    const { inspect, view, viewWhen } = await openViewer();
    const id = `\u202e${'w'.repeat(50_000)}`;
    await fate(serving({ on: { message: { actions: spawnChild(child, { id }) } } }), inspect);
    const { rows } = await viewWhen(({ machines }) => machines.length === 2);
    const { protocols } = (await view({ chosen: rows[0].key })).chosen;
    expect(protocols.map(({ role }) => role)).to.eql(['protocol', 'child']);
    expect(protocols[1].name).to.equal(`\\u202e${'w'.repeat(299)}`);
  });

  it('shows its protocol machine, however many children that starts with', async () => {
    const { inspect, viewWhen } = await openViewer();
    const invoke = Array.from({ length: 12 }, () => ({ src: child }));
    await fate(serving({ initial: 'busy', states: { busy: { invoke } } }), inspect);
    const { rows } = await viewWhen(({ rows }) => rows[0]?.protocol);
    expect(rows[0].protocol.states).to.eql(['busy']);
  });
});

describe('an inspector that is too far behind to be told of every actor', () => {
  it('is told of the end of one that it knows, and not of one that it never saw', async () => {
    const ended = [];
    const queue = new InspectionQueue(({ snapshot, actorRef }) => snapshot && ended.push(actorRef.id));
    const sink = { fail: () => undefined };
    const born = (actorRef) => queue.push({ type: '@xstate.actor', actorRef }, sink);
    const end = (actorRef) =>
      queue.push({ type: '@xstate.snapshot', actorRef, snapshot: { status: 'done' } }, sink);
    const [known, unseen] = [{ id: 'known' }, { id: 'unseen' }];
    born(known);
    // Nothing is delivered during a transition.
    beginTransition();
    for (let count = 0; count < MOST_QUEUED + 200_000; count++) born({});
    born(unseen);
    end(unseen);
    end(known);
    endTransition();
    await until(() => ended.length > 0, 25_000);
    expect(ended).to.eql(['known']);
  });
});

describe('the shared actors of a handler that another calls in a worker process', () => {
  it('are shown with their machine', async () => {
    const { inspect, viewWhen } = await openViewer();
    const module = new URL('modules/wrapped-hub.js', import.meta.url);
    const cluster = await listenInProcesses(module, { port: 0, size: 1, inspect });
    afterTest(() => cluster.close({ timeout: 50 }));
    const peer = await connect({ port: cluster.address().port });
    afterTest(() => peer.abort());
    // The protocol machine starts after them.
    const { machines } = await viewWhen(({ rows }) => rows[0]?.protocol);
    expect(machines.map(({ name }) => name)).to.have.members(['hub', 'visitor']);
  });
});
