// The commands module as a service. `args.options` are its acceptor's; it fails to start while `args.broken` exists,
// and in all workers but the first with `args.onlyOne`.
import { appendFileSync, existsSync, writeFileSync } from 'node:fs';

import commands from '../../threads/modules/commands.js';

export default commands;

let log;
let hangs;

export function init(args) {
  if (args.broken && existsSync(args.broken)) throw Object.assign(new Error('broken'), { code: 'E_BROKEN' });
  if (args.onlyOne) writeFileSync(args.onlyOne, '', { flag: 'wx' });
  ({ log, hangs } = args);
  if (args.stopFile)
    return { handler: { make: () => commands, stop: () => appendFileSync(args.stopFile, '.') } };
  return { ...args.options, ...(args.quiet && { onError: () => undefined }) };
}

export async function fini() {
  if (hangs) await new Promise(() => undefined);
  if (log) appendFileSync(log, `${process.pid}\n`);
}
