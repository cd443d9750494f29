/** A property test finds a handler's assumption that one chunk is one message. It uses no socket and no real time. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { lines, respond, type Handler } from 'lastword';
import { awkwardPeers, play } from 'lastword/testing';
import { map } from 'rxjs';

const byChunk: Handler = ({ data$ }) =>
  data$.pipe(map((chunk) => (String(chunk) === 'PING\n' ? 'PONG\n' : '?\n')));
const byLine: Handler = respond(lines(), (line) => (line === 'PING' ? 'PONG' : '?'));

function answersPing(handler: Handler): Promise<void> {
  return fc.assert(
    fc.asyncProperty(awkwardPeers('PING\n'), async (peer) => {
      const { text } = await play(handler, peer);
      assert.equal(text, 'PONG\n');
    }),
    { seed: 1 },
  );
}

await assert.rejects(answersPing(byChunk), (error: Error) => {
  console.log(`byChunk fails, as it should:\n${error.message}\n`);
  return true;
});
await answersPing(byLine);
console.log('byLine passes.');
