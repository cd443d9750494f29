import { expect } from 'chai';
import { createAcceptor, listenOnce } from 'lastword';
import { Rig } from '../../support/probe.ts';

export const KIB = 1024;

/** A promise as data, so that a test of one that never settles fails and does not hang. */
export function track(promise) {
  const fate = {};
  promise.then(
    (value) => (fate.value = value),
    (error) => (fate.error = error),
  );
  return fate;
}

/** What an Observable has emitted, as text, then `complete` or the code of its error. */
export function record(observable) {
  const seen = [];
  const subscription = observable.subscribe({
    next: (value) => seen.push(String(value)),
    complete: () => seen.push('complete'),
    error: (error) => seen.push(error.code ?? error.message),
  });
  return Object.defineProperty(seen, 'stop', { value: () => subscription.unsubscribe() });
}

/** An acceptor on a probed simulation. By default its handler does nothing, and leaves the connection to the test. */
export async function stage({ tcp, socketLimit, oneshot, opens = true, ...options } = {}) {
  const rig = new Rig({ tcp, socketLimit });
  const faults = [];
  const events = [];
  const shared = {
    ...rig.seams,
    port: options.path || options.fd ? undefined : 7000,
    onError: (error, site) => faults.push({ error, ...site }),
    ...options,
  };
  const acceptor = oneshot
    ? await listenOnce(shared)
    : createAcceptor({ handler: () => undefined, ...shared });
  acceptor.events$.subscribe((event) => events.push(event));
  const ofType = (type) => events.filter((event) => event.type === type);
  const advance = async (ms) => {
    await rig.clock.advance(ms);
    expect(rig.breaches).to.deep.equal([]);
  };
  if (opens && !oneshot) {
    const opened = track(acceptor.open());
    await advance();
    expect(opened).to.have.keys('value');
  }

  /** Connects a peer, and gives it the server's side of its connection. */
  async function join(steps = [], address) {
    const peer = rig.network.dial(acceptor.address(), { steps, address });
    const before = ofType('connection.accepted').length;
    await advance();
    const { connection } = ofType('connection.accepted')[before];
    const own = (type) => ofType(type).filter((event) => event.connection === connection);
    return Object.defineProperties(peer, {
      connection: { value: connection },
      transport: { value: rig.transportOf(peer) },
      state: { get: () => connection.state },
      outcome: { get: () => own('connection.closed')[0]?.outcome },
      refusal: { get: () => own('connection.refused')[0]?.reason },
    });
  }
  return { rig, clock: rig.clock, acceptor, faults, events, ofType, advance, join };
}

/** A stage with one peer on it. */
export async function pair(options, steps) {
  const server = await stage(options);
  const peer = await server.join(steps);
  return { ...server, peer, connection: peer.connection };
}
