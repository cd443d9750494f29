import { expect } from 'chai';
import { lines, respond } from 'lastword';
import { stage } from './stage.ts';

/** What the peer sends before a drain, when that begins, what it sends then, the answers, and when FIN follows. */
const cases = {
  'closes an idle connection at once': ['a\n', 300, '', 'a\n', 0],
  'answers a request that has begun, and no later one': ['a', 300, 'b\nc\n', 'ab\n', 0],
  'answers all that came before the drain, even from a newcomer': ['a\nb', 300, '\n', 'a\nb\n', 0],
  'answers the first request of a newcomer, and no later one': ['', 300, 'a\nb\n', 'a\n', 0],
  'waits out the first second of a silent newcomer': ['', 300, '', '', 700],
  'does not wait for one that has been silent for a second': ['', 1000, 'a\n', '', 0],
};

describe('the last call of a simulated drain', () => {
  async function draining(before, at) {
    const server = await stage({ handler: respond(lines(), String) });
    await server.advance(50);
    const peer = await server.join([{ write: before }, 'readToEnd', 'end']);
    await server.advance(at);
    server.acceptor.close();
    return { ...server, peer };
  }

  for (const [name, [before, at, after, text, wait]] of Object.entries(cases)) {
    it(name, async () => {
      const { peer, advance, rig } = await draining(before, at);
      peer.write(after);
      if (wait > 0) await advance(wait - 1);
      expect(peer.ended).to.equal(undefined);
      await advance(Math.min(wait, 1));
      expect([peer.text, peer.ended, rig.timers.size]).to.deep.equal([text, 'fin', 0]);
    });
  }

  it('lets a newcomer finish a request that it began within its first second', async () => {
    const { peer, advance } = await draining('', 300);
    await advance(2000, peer.write('ab'));
    await advance(peer.write('c\n'));
    expect(peer).to.include({ text: 'abc\n', ended: 'fin' });
  });
});
