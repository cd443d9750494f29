import { PassThrough } from 'node:stream';
import { expect } from 'chai';
import fc from 'fast-check';
import { asJsonLine, asTextLine } from '#src/cli/log/entry.js';
import { Log } from '#src/cli/log/log.js';
import { logEvent } from '#src/cli/log/notable-events.js';
import { Repeats } from '#src/cli/log/repeat-limiter.js';
import { ManualClock } from '../support/manual-clock.ts';
import { seeded } from '../support/decoding.ts';
import { until } from '../support/waiting.ts';

const refusal = { level: 'warn', event: 'refused', service: 'a', peer: '[::1]:5', cause: 'full' };

describe('a line of the log', () => {
  it('has the time, level, event, service, peer and cause', () => {
    const entry = { message: 'two words', ...refusal, worker: undefined };
    expect(asTextLine(entry, new Date(0))).to.equal(
      '1970-01-01T00:00:00.000Z warn refused service=a peer=[::1]:5 cause=full message="two words"',
    );
    expect(JSON.parse(asJsonLine(entry, new Date(0)))).to.deep.equal({
      time: '1970-01-01T00:00:00.000Z',
      message: 'two words',
      ...refusal,
    });
  });

  it('names a worker for its own fault, and none for a fault of the whole pool', () => {
    const workers = [];
    const log = { repeatable: (entry) => workers.push(entry.worker) };
    for (const worker of [process.pid + 1, process.pid])
      logEvent(log, 'a', { type: 'error', error: new Error('no'), stage: 'serve', worker });
    expect(workers).to.deep.equal([process.pid + 1, undefined]);
  });

  it("keeps any text of a peer's inside its field, and gives it back whole", () => {
    const unit = fc.oneof(
      fc.string({ unit: 'binary', maxLength: 2 }),
      fc.constantFrom(...'\n\r\x1b\x7f\x9b\u2028\u202e\ud800"\\ =', ' cause=forged'),
    );
    const property = fc.property(fc.string({ unit }), (message) => {
      const [text, json] = [asTextLine, asJsonLine].map((as) => as({ ...refusal, message }, new Date(0)));
      expect(text + json).not.to.match(/[\p{Cc}\p{Cs}\u2028\u2029\p{Bidi_Control}]/u);
      const [, bare, quoted] = /^[^"]* cause=full message=(?:([^\s"=]+)|(".*"))$/.exec(text);
      expect([bare ?? JSON.parse(quoted), JSON.parse(json).message]).to.deep.equal([message, message]);
    });
    fc.assert(property, seeded);
  });

  it('is bounded', () => {
    const long = 'x'.repeat(1e6);
    expect(
      asTextLine({ ...refusal, cause: long, message: long, stack: long }, new Date()),
    ).to.have.length.below(6500);
  });
});

describe('repeats in the log', () => {
  function flood(seconds, entriesAt) {
    const clock = new ManualClock();
    const lines = [];
    const repeats = new Repeats((summary) => lines.push(summary), clock);
    for (let second = 0; second < seconds; second++) {
      for (const entry of entriesAt(second)) if (repeats.admits(entry)) lines.push(entry);
      clock.advance(1000);
    }
    repeats.flush();
    return { lines, total: lines.reduce((sum, line) => sum + (line.repeats ?? 1), 0) };
  }

  it('take a line a minute in an hour of flood, and are all counted', () => {
    const { lines, total } = flood(3600, (second) =>
      [1, 2].map((n) => ({ ...refusal, peer: `${second}:${n}` })),
    );
    expect([total, lines.length < 75]).to.deep.equal([7200, true]);
    expect(lines.slice(0, 6).map((line) => 'repeats' in line)).to.deep.equal([...Array(5).fill(false), true]);
  });

  it('stay few when a peer chooses the code and the stack of each error', () => {
    const chosen = (text) => ({ ...refusal, event: 'fault', cause: text, stack: `Error\n  at ${text}` });
    const { lines, total } = flood(600, (second) =>
      Array.from({ length: 20 }, (_, n) => chosen(`${second} ${n}`)),
    );
    expect([total, lines.length < 120]).to.deep.equal([12_000, true]);
  });

  it('hide no other kind, and get full lines again after a quiet time', () => {
    const other = { ...refusal, cause: 'denied' };
    const { lines } = flood(
      200,
      (second) => ({ 0: [...Array(9).fill(refusal), other], 199: [refusal] })[second] ?? [],
    );
    expect(lines.slice(5).map(({ cause, repeats }) => [cause, repeats])).to.deep.equal([
      ['denied', undefined],
      ['full', 4],
      ['full', undefined],
    ]);
  });
});

describe('a log that nobody reads', () => {
  it('holds 1 MiB, and then says how many lines it dropped', async () => {
    const out = new PassThrough();
    const log = new Log({ format: 'json' }, out, out);
    for (let count = 0; count < 3000; count++) log.record({ ...refusal, message: 'x'.repeat(1000) });
    expect(out.writableLength).to.be.below(2 ** 20 + 2000);
    let text = '';
    out.on('data', (chunk) => (text += chunk));
    await until(() => text.includes('log.dropped'));
    const lines = text.trim().split('\n');
    expect(JSON.parse(lines.pop()).lines + lines.length).to.equal(3000);
  });
});
