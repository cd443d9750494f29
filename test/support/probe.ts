import { SimulatedNetwork, VirtualClock } from 'lastword/testing';

/**
 * Stands between the runtime and a simulated transport. It notes each breach of the transport's contract, by either
 * side, and stands in for TLS with a handshake that takes time, moves no bytes and ends as it is told to.
 */
class ProbedTransport {
  /** The calls that reached the transport, in order. */
  calls = [];
  delivered = 0;
  busy = false;
  finSent = false;
  released = false;
  reading = false;
  shaking = false;
  calling = false;
  head;

  constructor(inner, rig) {
    this.inner = inner;
    this.rig = rig;
    this.remote = inner.remote;
    this.local = inner.local;
    rig.transports.push(this);
    if (rig.hasNoTls) this.startTls = undefined;
  }

  check(holds, breach) {
    if (!holds) this.rig.breaches.push(breach);
  }

  attach(events) {
    this.events = events;
    const pass = (name, note) => (value, last) => {
      this.check(!this.released, `${name} after the release`);
      this.check(!this.calling, `${name} from inside a call`);
      note?.(value, last);
      events[name](value, last);
      this.rig.afterEvent();
    };
    this.onData = pass('onData', (chunk) => {
      this.check(this.reading, 'onData while unread');
      this.delivered += chunk.length;
    });
    const onFin = pass('onFin');
    // FIN must not overtake the bytes that the stand-in holds.
    this.onFin = () => (this.head ? (this.finBehindHead = true) : onFin());
    const onError = pass('onError', (_, last) => {
      for (const chunk of last?.chunks ?? []) this.delivered += chunk.length;
    });
    this.inner.attach({
      onConnect: pass('onConnect'),
      onData: this.onData,
      onFin: this.onFin,
      onWritten: pass('onWritten', () => (this.busy = false)),
      onFinSent: pass('onFinSent'),
      // As with real TLS, nothing is salvaged from a handshake, or from behind the bytes that the stand-in holds.
      onError: (error, last) => onError(error, this.shaking || this.head ? undefined : last),
    });
  }

  call(name, value) {
    this.check(!this.released, `${name} after the release`);
    this.calls.push(name);
    this.calling = true;
    const result = this.inner[name](value);
    this.calling = false;
    return result;
  }

  setReading(reading) {
    this.check(!this.shaking, 'setReading during a handshake');
    this.reading = reading;
    if (!this.head) return this.call('setReading', reading);
    this.rig.clock.defer(() => {
      const { head } = this;
      if (this.released || !this.reading || !head) return;
      this.head = undefined;
      this.call('setReading', true);
      this.onData(head);
      if (this.finBehindHead) this.rig.clock.defer(() => this.released || this.onFin());
    });
  }

  /** It reads and writes nothing, so it is not among the `calls`. */
  watch() {
    this.call('watch');
    this.calls.pop();
  }

  write(chunks) {
    this.check(!this.busy && !this.finSent && !this.shaking, 'write at the wrong time');
    this.lastWrite = chunks;
    this.busy = !this.call('write', chunks);
    return !this.busy;
  }

  sendFin() {
    this.check(!this.busy && !this.finSent && !this.shaking, 'sendFin at the wrong time');
    this.finSent = true;
    this.call('sendFin');
  }

  startTls(role, head) {
    this.check(!this.busy && !this.finSent && !this.shaking, 'startTls at the wrong time');
    this.call('setReading', (this.reading = false));
    this.calls.push('startTls');
    this.role = role;
    this.shaking = true;
    this.delivered -= head.length;
    if (head.length > 0) this.head = head;
    const { after = 0, error } = this.rig.handshake(this);
    if (after === Infinity) return;
    this.rig.clock.setTimeout(() => {
      if (this.released) return;
      this.shaking = false;
      if (error) this.events.onError(error);
      else this.events.onSecure(SECURED);
    }, after);
  }

  close() {
    this.call('close');
    this.released = true;
  }

  reset() {
    this.call('reset');
    this.released = true;
  }
}

export const SECURED = { protocol: 'stand-in' };

/** Options that pass the checks of `tls`. The stand-in never reads them. */
export const STAND_IN_TLS = { SNICallback() {} };

/** A virtual clock and a simulated network, with probes on both. Spread `seams` into the runtime's options. */
export class Rig {
  clock = new VirtualClock();
  breaches = [];
  transports = [];
  /** The timers that the runtime holds. */
  timers = new Set();
  /** How the handshake of a transport ends: `{ after, error }`. */
  handshake = () => ({});
  /** Called after each event of a transport. */
  afterEvent = () => undefined;
  /** For how many milliseconds a client stays in the kernel's backlog. */
  acceptDelay = 0;
  /** Those who are in it now, each with the call that hands it to the runtime. */
  backlog = new Map();

  constructor(options) {
    const { clock, timers } = this;
    const network = (this.network = new SimulatedNetwork(clock, options));
    this.seams = {
      network: {
        socketLimit: () => network.socketLimit(),
        connect: (to) => new ProbedTransport(network.connect(to), this),
        listen: (at, events) => this.listen(at, events),
      },
      clock: {
        now: () => clock.now(),
        defer: (task) => clock.defer(task),
        setTimeout(task, ms) {
          const timer = clock.setTimeout(() => {
            timers.delete(timer);
            task();
          }, ms);
          timers.add(timer);
          return timer;
        },
        clearTimeout(timer) {
          timers.delete(timer);
          clock.clearTimeout(timer);
        },
      },
    };
  }

  listen(at, events) {
    const { clock, backlog } = this;
    this.failAccept = (error) => events.onAcceptError(error);
    const accept = (transport) => events.onTransport(new ProbedTransport(transport, this));
    if (this.acceptDelay === 0) return this.network.listen(at, { ...events, onTransport: accept });

    const onTransport = (transport) => {
      const handOver = () => backlog.delete(transport) && accept(transport);
      backlog.set(transport, handOver);
      clock.setTimeout(handOver, this.acceptDelay);
    };
    return this.network.listen(at, { ...events, onTransport }).then((listener) => {
      let isClosed = false;
      // One in each turn of the loop, as Node accepts them.
      const takeBacklog = (done) => {
        if (backlog.size === 0) return done();
        clock.defer(() => {
          if (!isClosed) [...backlog.values()][0]?.();
          if (!isClosed) takeBacklog(done);
        });
      };
      const close = () => {
        isClosed = true;
        if (backlog.size > 0) this.breaches.push('the port closed on its backlog');
        listener.close();
      };
      return { ...listener, takeBacklog, close };
    });
  }

  /** The transport at the other end of a peer. */
  transportOf(peer) {
    return this.transports.find(({ remote }) => remote === peer.local);
  }
}
