import { expect } from 'chai';
import { lines } from 'lastword';
import { simulate, VirtualClock } from 'lastword/testing';
import { concatMap, ignoreElements, merge, Observable } from 'rxjs';

/** A peer sends its lines and closes, so the first answer provokes a reset. */
async function sendAndLeave(count, replyOf) {
  const clock = new VirtualClock();
  const handler = (connection) => replyOf(connection.messages(lines()), clock);
  const server = await simulate({ clock, handler });
  const peer = server.dial({ steps: [{ write: 'x\n'.repeat(count) }, 'close'] });
  await server.run();
  expect([peer.outcome.ending, server.acceptor.stats.working]).to.deep.equal(['reset', 0]);
}

describe('a reply that has queued the whole input of a peer that has gone', () => {
  for (const chunks of [1, 3, 8]) {
    it(`works through it for minutes, with ${chunks} chunks for each message`, async () => {
      let handled = 0;
      await sendAndLeave(100, (input, clock) =>
        input.pipe(
          concatMap(() => clock.sleep(2000).then(() => handled++)),
          concatMap(() => Array(chunks).fill('ok\n')),
        ),
      );
      expect(handled).to.equal(100);
    });
  }

  it('is stopped if it is a feed', async () => {
    let ticks = 0;
    const feed = (clock) =>
      new Observable((subscriber) => {
        const tick = () => {
          if (subscriber.closed || ++ticks > 1000) return;
          subscriber.next('tick\n');
          clock.setTimeout(tick, 20_000);
        };
        clock.setTimeout(tick, 1);
      });
    await sendAndLeave(2, (input, clock) => merge(input.pipe(ignoreElements()), feed(clock)));
    expect(ticks).to.equal(16);
  });
});
