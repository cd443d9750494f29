import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { listenOnce } from 'lastword';
import { stage, track } from './stage.ts';

describe('a simulated one-shot acceptor', () => {
  it('hands over a connection with no handler, which lives on after the close', async () => {
    const { acceptor, join, advance } = await stage({ oneshot: true, queue: { max: 2 } });
    const peers = [await join(), await join(), await join()];
    const { signal } = new AbortController();
    const accepted = track(acceptor.accept({ signal }));
    const closed = track(acceptor.close());
    await advance(peers[1].end());
    expect([accepted.value, getEventListeners(signal, 'abort')]).to.deep.equal([peers[0].connection, []]);
    expect([closed, peers.map(({ refusal }) => refusal)]).to.deep.equal([
      {},
      [undefined, 'shutdown', 'full'],
    ]);
    await advance(peers[2].end());
    expect([closed, peers[0].state]).to.deep.equal([{ value: undefined }, 'active.open']);
  });

  it('refuses a client in its handshake when it closes during an accept', async () => {
    const { acceptor, join, advance } = await stage({
      oneshot: true,
      admit: () => new Promise(() => undefined),
    });
    const peer = await join();
    track(acceptor.accept());
    await advance(void acceptor.close());
    expect([peer.refusal, acceptor.actor.id]).to.deep.equal(['shutdown', 'oneshot']);
  });

  it('says why an accept got no client', async () => {
    const { acceptor, advance } = await stage({ oneshot: true });
    const controller = new AbortController();
    const ways = [
      [{}, () => advance(60_000), /ERR_ACCEPT_TIMEOUT .*60000 ms/],
      [{ timeout: 5 }, () => advance(5), /ERR_ACCEPT_TIMEOUT .*5 ms/],
      [{}, () => acceptor.cancel(), /ERR_ACCEPT_CANCELLED .*cancelled/],
      [{ signal: controller.signal }, () => controller.abort('why'), /ERR_ACCEPT_ABORTED .*aborted\. why/],
      [{ signal: controller.signal }, () => undefined, /ERR_ACCEPT_ABORTED .*aborted\. why/],
      [{ timeout: 0 }, () => undefined, /Invalid timeout .*above 0/],
      [{ handler: 1 }, () => undefined, /Invalid handler/],
      [{ handler: { make() {} } }, () => undefined, /Invalid handler .*object with handle/],
      [{}, () => void acceptor.close(), /ERR_ACCEPT_CLOSED .*closed/],
      [{}, () => undefined, /ERR_ACCEPT_CLOSED/],
    ];
    for (const [options, act, pattern] of ways) {
      const call = track(acceptor.accept(options));
      await act();
      await advance();
      expect(`${call.error.code} ${call.error.message} ${call.error.cause}`).to.match(pattern);
    }
  });

  it('reports an accept error, and names a wrong option', async () => {
    const { rig, faults } = await stage({ oneshot: true });
    const error = new Error('EMFILE');
    rig.failAccept(error);
    const made = track(listenOnce({ ...rig.seams, port: 1, maxConnections: 1 }));
    await rig.clock.advance();
    expect(faults).to.deep.equal([{ error, stage: 'accept', connection: undefined }]);
    expect(made.error.option).to.equal('maxConnections');
  });
});
