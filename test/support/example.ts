import { expect } from 'chai';
import { dial } from './client.ts';
import { launchNode } from './process.ts';

/** Starts an example server on a free port. */
export async function startExample(file, args = [], env = {}) {
  const run = launchNode(`examples/${file}`, args, { env: { PORT: '0', ...env } });
  const port = Number((await run.prints(/127\.0\.0\.1:(\d+)/))[1]);
  return {
    run,
    port,
    dial: (options) => dial({ address: '127.0.0.1', port }, options),
    /** Waits for the example to exit by itself, with nothing on standard error. */
    async exits() {
      expect([await run.exited, run.stderr]).to.deep.equal([0, '']);
    },
  };
}
