import { expect } from 'chai';
import { OptionError, StateError } from 'lastword';
import { VirtualClock } from 'lastword/testing';
import { rejection } from '../support/waiting.ts';

describe('VirtualClock', () => {
  it('runs what falls due by time, then in the order in which it was set', async () => {
    const clock = new VirtualClock();
    const seen = [];
    const set = (name, ms) => clock.setTimeout(() => seen.push(`${name} ${clock.now()}`), ms);
    set('late', 11);
    set('first', 10);
    clock.clearTimeout(set('never', 10));
    set('second', 10);
    clock.defer(() => set('nested', 3));
    await clock.advance(10);
    expect(seen).to.deep.equal(['nested 3', 'first 10', 'second 10']);
    expect(clock.pending).to.equal(1);
    await clock.run();
    expect([seen.at(-1), clock.now(), clock.pending]).to.deep.equal(['late 11', 11, 0]);
  });

  it('lets ticks and promises settle between tasks', async () => {
    const clock = new VirtualClock();
    const seen = [];
    clock.sleep(5).then(async () => {
      for (let hops = 0; hops < 50; hops++) await new Promise((resolve) => process.nextTick(resolve));
      seen.push('settled');
    });
    clock.setTimeout(() => seen.push('next task'), 5);
    await clock.run();
    expect(seen).to.deep.equal(['settled', 'next task']);
  });

  it("rejects with a task's error, and can move on afterwards", async () => {
    const clock = new VirtualClock();
    clock.defer(() => expect.fail('from a task'));
    expect((await rejection(clock.run())).message).to.equal('from a task');
    await clock.advance(7);
    expect(clock.now()).to.equal(7);
  });

  it('refuses to go back, or to be moved twice at once', async () => {
    const clock = new VirtualClock();
    expect(await rejection(clock.advance(-1))).to.be.instanceOf(OptionError);
    const moving = clock.run();
    expect(await rejection(clock.advance(1))).to.be.instanceOf(StateError);
    await moving;
  });

  it('gives up on work that never ends', async () => {
    const clock = new VirtualClock();
    const again = () => clock.setTimeout(again, 1);
    again();
    expect((await rejection(clock.run())).message).to.equal('Still busy after 1000000 tasks.');
  });
});
