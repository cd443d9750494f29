import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { listenInProcesses } from 'lastword/cluster';
import { afterTest } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';

export const service = new URL('./modules/service.js', import.meta.url);

/** An orphan that nobody has reaped still has its id, but does not run. */
export function isRunning(pid) {
  try {
    process.kill(pid, 0);
    return process.platform !== 'linux' || !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, 'latin1'));
  } catch {
    return false;
  }
}

/** The test fails if it leaves anything in `faults`. */
export async function start(options) {
  const faults = [];
  const place = options.path ? {} : { port: 0 };
  const cluster = await listenInProcesses(service, {
    ...place,
    onError: (error) => faults.push(error),
    ...options,
  });
  afterTest(async () => {
    await cluster.close({ timeout: 0 });
    expect(faults).to.deep.equal([]);
  });
  return { cluster, faults, dial: (more) => dial(cluster.address(), more) };
}

/** Workers inherit the flags, and start much sooner without the TypeScript loader. */
export function withoutLoader() {
  const { execArgv } = process;
  before(() => (process.execArgv = []));
  after(() => (process.execArgv = execArgv));
}

/** What an Observable has emitted so far. */
export function record(observable) {
  const values = [];
  const subscription = observable.subscribe((value) => values.push(value));
  afterTest(() => subscription.unsubscribe());
  return values;
}
