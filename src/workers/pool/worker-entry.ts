import { existsSync } from 'node:fs';
import { WorkerError } from './worker-error.js';

/** A bundler moves this code into a file of another name, and in CommonJS leaves `import.meta` empty. */
const HERE = (import.meta as Partial<ImportMeta>).url ?? '';

/** The file of this package that a worker runs. It throws if that is not there. */
export function workerEntry(file: 'threads/thread-main.js' | 'processes/worker-main.js'): URL {
  if (!/\/workers\/pool\/worker-entry\.js(\?|$)/.test(HERE)) {
    throw new WorkerError(
      'ERR_WORKER_ENTRY_MISSING',
      "Workers run lastword's own files, which a bundle does not keep. Leave the package out of the bundle, as " +
        "with esbuild's --external:lastword, and build the handler's module as an entry point of its own.",
    );
  }
  const entry = new URL(`../${file}`, HERE);
  if (existsSync(entry)) return entry;
  throw new WorkerError(
    'ERR_WORKER_ENTRY_MISSING',
    `Workers run ${entry.href}, which is gone. Keep the copy of lastword that the process started from, or start it anew.`,
  );
}
