import { expect } from 'chai';
import { inThreads, OptionError, WorkerError } from 'lastword';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';
import { ask, block, commands, hold } from './commands.ts';

describe('a pool of threads', () => {
  it('passes over a blocked thread, and replaces a dead one, which resets only its own connections', async () => {
    const server = await start({ handler: inThreads(commands, { size: 2 }) });
    const blocked = await block(server);
    const others = await Promise.all([1, 2, 3, 4].map(() => hold(server)));
    expect(others.map(({ who }) => who)).not.to.include(blocked.who);
    blocked.release();
    expect((await blocked.client.finish()).text).to.equal('released');

    const victims = [];
    await until(async () => {
      const { client, who } = await hold(server);
      if (who === blocked.who) victims.push(client);
      return victims.length === 2;
    });
    await victims[0].write('crash\n');
    expect(await Promise.all(victims.map(({ ended }) => ended))).to.deep.equal(['reset', 'reset']);
    for (const { client } of others) await client.write('alive\n');
    for (const { client } of others) await client.receives('alive\n');

    await until(async () => (await ask(server, 'who')) !== others[0].who);
    const [{ error }, ...more] = server.takeFaults();
    expect(more).to.deep.equal([]);
    expect(error).to.be.instanceOf(WorkerError).and.include({ code: 'ERR_WORKER_DIED' });
    expect(error.cause.message).to.equal('crashed');
  });

  it('names a wrong option', () => {
    expect(() => inThreads(commands, { size: 0 })).to.throw(OptionError, 'size');
    expect(() => inThreads(commands, { resourceLimits: { heap: 1 } })).to.throw(
      OptionError,
      'resourceLimits.heap',
    );
    expect(() => inThreads(5)).to.throw(OptionError, 'module');
  });
});
