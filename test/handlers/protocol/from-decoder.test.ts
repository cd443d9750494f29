import { expect } from 'chai';
import fc from 'fast-check';
import { fixedLength, fromDecoder, fromMachine, lines, setupProtocol, skipBytes } from 'lastword';
import { play } from 'lastword/testing';
import { seeded } from '../../support/decoding.ts';
import { start } from '../../support/server.ts';
import { write } from './machines.ts';

/** A line is the size of the body that follows it. One over 100 bytes is skipped. */
const handler = fromMachine(
  setupProtocol(lines()).createMachine({
    initial: 'head',
    states: {
      head: { on: { message: 'body' } },
      body: {
        invoke: {
          src: fromDecoder((size) => (size > 100 ? skipBytes(size) : fixedLength(size))),
          input: ({ event }) => Number(event.message),
          onDone: {
            target: 'head',
            actions: write(({ event }) =>
              Buffer.isBuffer(event.output) ? event.output.toString('hex') : String(event.output),
            ),
          },
          onError: { target: 'over', actions: write(({ event }) => event.error.code) },
        },
        after: { 5000: { target: 'head', actions: write('late') } },
      },
      over: { type: 'final' },
    },
  }),
);
const request = (body) => Buffer.concat([Buffer.from(`${body.length}\n`), body]);

describe('fromDecoder', () => {
  it('reads counted bodies between lines, however they are split', async () => {
    const bodies = fc.array(fc.uint8Array({ maxLength: 20 }), { maxLength: 6 });
    const sizes = fc.array(fc.integer({ min: 1, max: 30 }), { minLength: 1 });
    const property = fc.asyncProperty(bodies, sizes, async (all, segmentSizes) => {
      const steps = [{ write: Buffer.concat(all.map(request)) }, 'end'];
      const { text, outcome } = await play(handler, { steps, tcp: { segmentSizes } });
      expect(text).to.equal(all.map((body) => `${Buffer.from(body).toString('hex')}\n`).join(''));
      expect(outcome.ending).to.equal('clean');
    });
    await fc.assert(property, { ...seeded, numRuns: 50 });
  });

  it('passes over a body far larger than any buffer, on a real socket', async () => {
    const client = await (await start({ handler })).dial();
    client.end(Buffer.concat([request(Buffer.alloc(4 << 20, '\n')), request(Buffer.from('ok'))]));
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: `${4 << 20}\n6f6b\n` });
  });

  it('fails when the input ends inside the body, or before it', async () => {
    for (const input of ['5\nab', '5\n'])
      expect((await play(handler, { steps: [{ write: input }, 'end'] })).text).to.equal(
        'ERR_FRAME_TRUNCATED\n',
      );
  });

  it("leaves the input to the machine's own codec once its state is left", async () => {
    const steps = [{ write: '5\n1' }, { wait: 6000 }, { write: '\nA' }, 'end'];
    expect((await play(handler, { steps })).text).to.equal('late\n41\n');
  });
});
