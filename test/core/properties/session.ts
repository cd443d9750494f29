import assert from 'node:assert/strict';
import { isPattern, pattern } from '../../support/pattern.ts';
import { STAND_IN_TLS } from '../../support/probe.ts';

export const REFUSAL = 'busy';
const HEADERS = { whole: 'PROXY UNKNOWN\r\n', half: 'PROXY UNK', wrong: 'GET /' };
const FAREWELL_LENGTH = 4;
const FAULT = new Error('A fault of the scenario.');
/** A message is 5 bytes, so most peers stop in the middle of one. */
const FIVES = {
  maxFrameLength: 5,
  decode: (bytes) => (bytes.length < 5 ? undefined : { message: bytes.subarray(0, 5), length: 5 }),
  decodeRest: (bytes) => bytes,
};
/** A new one each time: a shared one would keep every case that ever waited on it. */
const never = () => new Promise(() => undefined);
const isWritable = ({ state }) => /open|securing|peerClosed/.test(state);

/** One client of a scenario: plays its peer and its handler, keeps its own books, and checks the runtime's. */
export class Session {
  /** Bytes that the peer means to send, that the handler took, and that the runtime accepted for sending. */
  sent = 0;
  taken = 0;
  written = 0;
  inOrder = true;
  /** Faults thrown, and faults that `onError` heard of. */
  thrown = 0;
  reported = 0;
  outcomes = [];

  constructor(plan, rig, { maxOutput = Infinity, onFailure }) {
    this.maxOutput = maxOutput;
    this.onFailure = onFailure;
    this.plan = plan;
    this.rig = rig;
  }

  dial(target, proxied) {
    const { link, address, header, steps, leaves } = this.plan;
    this.header = proxied ? HEADERS[header] : '';
    // Whatever followed a bad header would be read as part of it.
    const body = proxied && header !== 'whole' ? steps.filter((step) => !step.write) : steps;
    let ended = false;
    const script = [...body, ...leaves].flatMap((step) => {
      ended ||= step === 'end';
      if (!step.write) return step;
      if (ended) return [];
      const write = pattern(step.write * link.scale, this.sent);
      this.sent += write.length;
      return { write };
    });
    this.peer = this.rig.network.dial(target, {
      address,
      tcp: link.tcp,
      steps: [{ write: this.header }, ...script],
    });
  }

  admit() {
    const { admit } = this.plan;
    if (admit === 'throws') throw this.fault();
    if (admit === 'late') return this.rig.clock.sleep(15).then(() => true);
    return admit === 'never' ? never() : admit === 'yes';
  }

  fault(error = FAULT) {
    this.thrown++;
    return error;
  }

  handle(connection) {
    if (this.plan.reader === 'echo') {
      connection.data$.subscribe({
        next: (chunk) => {
          this.take(chunk);
          this.count(connection, chunk.length);
        },
        error: () => undefined,
      });
      return connection.data$;
    }
    this.read(connection).then(
      (end) => (this.inputEnd = end),
      (error) => (this.inputEnd = error.code),
    );
    const work = this.act(connection);
    this.atWork = true;
    return work.finally(() => (this.atWork = false));
  }

  /** The last word goes on with the reply, so it is checked as part of that. */
  farewell(cause) {
    const { farewell } = this.plan;
    // An error of its own: the same one twice would be reported once.
    if (farewell === 'throws') throw this.fault(new Error('No farewell.'));
    if (farewell === 'nothing') return undefined;
    this.sentOffFor = cause;
    this.written += FAREWELL_LENGTH;
    return pattern(FAREWELL_LENGTH, this.written - FAREWELL_LENGTH);
  }

  take(chunk) {
    this.inOrder &&= chunk.length > 0 && isPattern(chunk, this.taken);
    this.taken += chunk.length;
  }

  /** Returns the next bytes of the reply. They count if the connection can still send, and has room. */
  count(connection, length) {
    const chunk = pattern(length, this.written);
    if (!isWritable(connection)) return chunk;
    if (connection.bytesQueued > this.maxOutput) this.overflowed = true;
    else this.written += length;
    return chunk;
  }

  async read(connection) {
    const { reader } = this.plan;
    const { clock } = this.rig;
    if (reader === 'none') return undefined;
    if (reader === 'late') await clock.sleep(35);
    if (reader === 'iterate') {
      for await (const chunk of connection) {
        this.take(chunk);
        await clock.sleep(3);
      }
    } else if (reader === 'frames') {
      await connection.messages(FIVES).forEach((message) => this.take(message));
    } else if (reader === 'mapAsync') {
      await connection.data$.mapAsync((chunk) => clock.sleep(this.take(chunk) ?? 4)).forEach(() => undefined);
    } else {
      await connection.data$.forEach((chunk) => this.take(chunk));
    }
    return 'fin';
  }

  async act(connection) {
    const { acts, ends, link } = this.plan;
    for (const act of acts) {
      if (act.write) connection.write(this.count(connection, act.write * link.scale));
      else if (act.text) connection.write(this.count(connection, act.text).toString());
      else if (act === 'room') await connection.write('');
      else if (act === 'end') connection.end();
      else if (act === 'startTls') this.upgrade(connection);
      else await this.rig.clock.sleep(act.wait);
      this.rig.afterEvent();
    }
    this.failedMidReply = ends === 'throw' && isWritable(connection) && this.written > 0;
    if (ends === 'throw') throw this.fault();
    if (ends === 'stream') return this.stream(connection);
    if (ends === 'reply') connection.close(this.count(connection, 5 * link.scale));
    if (ends === 'abort') connection.abort();
    if (ends === 'end') connection.end();
    if (ends === 'onShutdown') await connection.shutdown$.forEach(() => undefined);
    return ends === 'hang' || ends === 'end' ? never() : undefined;
  }

  stream(connection) {
    let left = 3;
    // The runtime writes a value as soon as it looks at it, so that is when the value counts.
    const get = () => this.count(connection, 9 * this.plan.link.scale);
    const next = async () => Object.defineProperty({ done: left-- === 0 }, 'value', { get });
    return { [Symbol.asyncIterator]: () => ({ next }) };
  }

  upgrade(connection) {
    if (connection.tls || connection.state === 'active.securing') return;
    this.upgraded = true;
    connection.startTls(STAND_IN_TLS);
  }

  check() {
    const { peer, plan, outcomes, written, taken } = this;
    const transport = peer && this.rig.transportOf(peer);
    if (!transport) return;
    assert.equal(outcomes.length, 1, 'a connection has one outcome');
    const [{ cause, ending, bytesRead, bytesWritten, bytesDiscarded, bytesUnsent }] = outcomes;
    const { bytes } = peer;
    const reply = this.refused && bytesWritten + bytesUnsent > 0 ? REFUSAL.length : written;

    assert.ok(
      this.refused ? REFUSAL.startsWith(peer.text) : isPattern(bytes),
      'output arrives in order, once',
    );
    assert.ok(bytes.length <= reply, 'nothing arrives that was not written');
    // STARTTLS drops the plaintext that is held.
    assert.ok(this.inOrder || (this.upgraded && bytesDiscarded > 0), 'input arrives in order, once');
    if (peer.ended === 'fin') assert.equal(bytes.length, reply, 'a cut reply never looks whole');
    if (this.inputEnd === 'fin') {
      assert.equal(
        taken + (this.upgraded ? bytesDiscarded : 0),
        this.sent,
        'input completes only when whole',
      );
    } else if (plan.reader !== 'none' && plan.reader !== 'echo' && this.activated) {
      assert.match(this.inputEnd, /^ERR_CONNECTION_(RESET|CLOSED)$/, 'every reader hears of the end');
    }

    assert.equal(bytesWritten + bytesUnsent, reply, 'each byte is written or unsent');
    const header = this.header === HEADERS.whole && this.pastHeader ? this.header.length : 0;
    assert.equal(bytesRead, transport.delivered - header, 'each byte from the socket is read');
    if (this.activated && plan.reader !== 'none') {
      assert.equal(taken + bytesDiscarded, bytesRead, 'each byte read is taken or discarded');
    }
    assert.equal(this.reported, this.thrown, 'each fault is reported once');
    if (this.sentOffFor) assert.equal(cause, this.sentOffFor, 'a farewell is for the cause of the close');
    if (/^(idle|read|frame)-timeout$/.test(cause) && !this.sentOffFor) {
      assert.equal(ending, 'aborted', 'a timeout with no farewell resets');
    }
    assert.equal(
      cause === 'write-overflow',
      this.overflowed === true,
      'only a write past maxOutput overflows',
    );
    if (this.failedMidReply && this.onFailure === 'reset') {
      assert.equal(ending, 'aborted', 'a reply that fails is reset, if onFailure says so');
    }

    const stays = !plan.leaves.includes('reset') && plan.leaves[0] !== 'close';
    if (ending === 'clean') {
      assert.equal(bytesUnsent, 0, 'clean means that all was written');
      assert.equal(bytesRead, this.sent, "clean means that the peer's FIN was seen");
      peer.resume();
      this.mustArrive = stays;
      if (cause === 'refused') assert.equal(reply, REFUSAL.length, 'a refused client is told');
    }
    if (ending === 'reset') assert.ok(!stays, 'only a peer that left can have reset');
    const reset = ending === 'aborted' || ending === 'write-timeout';
    assert.equal(transport.calls.at(-1), reset ? 'reset' : 'close', 'the runtime resets only to cut');
  }

  /** After a clean ending, a peer that starts to read only now still gets it all. */
  checkLateRead() {
    if (!this.mustArrive) return;
    assert.equal(this.peer.bytes.length, this.outcomes[0].bytesWritten, 'the whole reply arrives');
    assert.equal(this.peer.ended, 'fin', 'FIN follows the reply');
  }
}
