import { expect } from 'chai';
import { listen } from 'lastword';
import { startInspector } from 'lastword/inspect';
import { liveMemory, MiB } from '../support/bytes.ts';
import { afterTest } from '../support/cleanup.ts';
import { until } from '../support/waiting.ts';
import { crowd } from './crowd.ts';

describe('with the viewer attached', () => {
  it('keeps the heap flat, and nothing of a client, while 50,000 come and go', async function () {
    this.timeout(180_000);
    const viewer = await startInspector();
    afterTest(() => viewer.close());
    const { network, arrive } = crowd();
    let ended = 0;
    let last;
    const inspect = (event) => (viewer.inspect(event), event.snapshot?.status === 'done' && ended++);
    const handler = (connection) => ((last = new WeakRef(connection)), connection.data$);
    const acceptor = await listen({ port: 0, network, inspect, handler });
    afterTest(() => acceptor.close());

    async function heapAfter(total) {
      while (ended < total) {
        const goal = ended + 1000;
        for (let count = 0; count < 1000; count++) arrive().onFin();
        await until(() => ended === goal);
      }
      return liveMemory();
    }
    const warm = await heapAfter(5000);
    expect((await heapAfter(50_000)) - warm).to.be.below(MiB);
    expect(last.deref()).to.equal(undefined);
    const { endings, matching } = await (await fetch(`${viewer.url}view`)).json();
    expect([endings, matching]).to.deep.equal([{ clean: 50_000 }, 500]);
  });
});
