import { getEventListeners } from 'node:events';
import { text } from 'node:stream/consumers';
import { expect } from 'chai';
import { AcceptError, listenOnce, StateError } from 'lastword';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { rejection, until } from '../../support/waiting.ts';

async function open(options) {
  const clock = new ManualClock();
  const oneshot = await listenOnce({ port: 0, clock, refusal: (_, reason) => reason, ...options });
  afterTest(() => oneshot.close());
  const arrive = async () => {
    const { accepted } = oneshot.stats;
    const client = await dial(oneshot.address());
    await until(() => oneshot.stats.accepted > accepted);
    return client;
  };
  return { clock, oneshot, arrive };
}

describe('a one-shot acceptor', () => {
  it("takes exactly one client, into the caller's handler", async () => {
    const { oneshot, arrive } = await open();
    const accepted = oneshot.accept({ handler: () => 'yours' });
    expect(oneshot.state).to.equal('accepting');
    const [first, second] = [await arrive(), await arrive()];
    expect((await first.finish()).text).to.equal('yours');
    expect(await (await accepted).closed).to.include({ ending: 'clean' });
    expect([oneshot.state, oneshot.stats.activated, second.text]).to.deep.equal(['listening', 1, '']);
  });

  it('lets others wait unread, and gives them in order as bare connections', async () => {
    const { oneshot, arrive } = await open();
    for (const name of ['a', 'b', 'c']) (await arrive()).end(name);
    expect(oneshot.stats).to.include({ open: 3, bytesRead: 0 });
    for (const name of ['a', 'b', 'c']) {
      const connection = await oneshot.accept();
      expect(await text(connection)).to.equal(name);
      connection.close();
    }
  });

  const ways = {
    ERR_ACCEPT_TIMEOUT: ({ clock }) => clock.advance(500),
    ERR_ACCEPT_CANCELLED: ({ oneshot }) => oneshot.cancel(),
    ERR_ACCEPT_ABORTED: (_, controller) => controller.abort(),
  };
  for (const [code, giveUp] of Object.entries(ways)) {
    it(`rejects with ${code}, and goes on listening`, async () => {
      const setting = await open();
      const controller = new AbortController();
      const accepted = setting.oneshot.accept({ timeout: 500, signal: controller.signal });
      giveUp(setting, controller);
      expect(await rejection(accepted))
        .to.be.instanceOf(AcceptError)
        .and.include({ code });
      expect(getEventListeners(controller.signal, 'abort')).to.have.length(0);
      expect(setting.clock.timers.size).to.equal(0);
      const client = await setting.arrive();
      await setting.oneshot.accept({ handler: () => 'later' });
      expect((await client.finish()).text).to.equal('later');
    });

    it(`neither loses nor serves twice a client that comes in the tick of ${code}`, async () => {
      const setting = await open();
      const { oneshot } = setting;
      const controller = new AbortController();
      oneshot.events$.subscribe(({ type }) => type === 'connection.accepted' && giveUp(setting, controller));
      const accepted = oneshot.accept({ timeout: 500, signal: controller.signal, handler: () => 'once' });
      const client = await setting.arrive();
      await accepted;
      expect((await client.finish()).text).to.equal('once');
      expect([oneshot.state, oneshot.stats.activated]).to.deep.equal(['listening', 1]);
    });
  }

  it('leaves a waiting client alone when the signal is already aborted', async () => {
    const { oneshot, arrive } = await open();
    await arrive();
    expect(await rejection(oneshot.accept({ signal: AbortSignal.abort('why') }))).to.include({
      cause: 'why',
    });
    expect(oneshot.stats.states).to.include({ 'accepting.waiting': 1 });
  });

  it('allows one accept at a time', async () => {
    const { oneshot } = await open();
    const first = oneshot.accept();
    expect(await rejection(oneshot.accept())).to.be.instanceOf(StateError);
    await oneshot.close();
    expect(await rejection(first)).to.include({ code: 'ERR_ACCEPT_CLOSED' });
    expect(await rejection(oneshot.accept())).to.include({ code: 'ERR_ACCEPT_CLOSED' });
  });

  it('refuses those who wait at the close, while an accepted connection lives on', async () => {
    const { oneshot, arrive } = await open({ queue: { max: 2 } });
    const [served, waiting, excess] = [await arrive(), await arrive(), await arrive()];
    expect((await excess.finish()).text).to.equal('full');
    const connection = await oneshot.accept();
    const closing = oneshot.close();
    expect((await waiting.finish()).text).to.equal('shutdown');
    await closing;
    expect(oneshot.stats.open).to.equal(1);
    connection.close('still mine');
    expect((await served.finish()).text).to.equal('still mine');
  });

  it('rejects when the port is taken', async () => {
    const { oneshot } = await open();
    expect(await rejection(listenOnce({ port: oneshot.address().port }))).to.include({ code: 'EADDRINUSE' });
  });
});
