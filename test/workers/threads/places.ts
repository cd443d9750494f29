import { expect } from 'chai';
import { inThreads, listen } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { service } from '../processes/workers.ts';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { commands } from './commands.ts';

/** The commands module in one worker of each kind. The test fails if it leaves anything in `faults`. */
export const places = Object.entries({
  'a thread': (options, pool, onError) =>
    listen({ port: 0, ...options, onError, handler: inThreads(commands, { size: 1, ...pool }) }),
  'a process': (options, pool, onError) =>
    listenInProcesses(service, { port: 0, size: 1, ...pool, onError, args: { options, quiet: true } }),
}).map(([name, open]) => ({
  name,
  async start(options = {}, pool = {}) {
    const faults = [];
    const running = await open(options, pool, (error) => faults.push(error));
    afterTest(async () => {
      await running.close({ timeout: 0 });
      expect(faults).to.deep.equal([]);
    });
    return { running, faults, dial: (more) => dial(running.address(), more) };
  },
}));
