import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** The file of the code that called a function which is running now. */
function callerOf(callee: (...args: never[]) => unknown): string {
  const { stackTraceLimit } = Error;
  const prepare: unknown = Reflect.get(Error, 'prepareStackTrace');
  const trace: { stack?: NodeJS.CallSite[] } = {};
  try {
    Error.stackTraceLimit = 1;
    Error.prepareStackTrace = (_, sites) => sites;
    Error.captureStackTrace(trace, callee);
    return trace.stack?.[0]?.getFileName() ?? '';
  } finally {
    Object.assign(Error, { stackTraceLimit, prepareStackTrace: prepare });
  }
}

/** Whether the call of `listen` that is running now came from any copy of this package. */
export function isOwnCall(listen: (...args: never[]) => unknown): boolean {
  try {
    const caller = callerOf(listen);
    const file = caller.startsWith('file:') ? fileURLToPath(caller) : caller;
    const root = /^(.*)[\\/]dist[\\/]src[\\/]/.exec(file)?.[1];
    if (root === undefined) return false;
    return (
      (JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')) as { name?: string }).name === 'lastword'
    );
  } catch {
    return false;
  }
}
