// The commands module as a service. `args.options` are its acceptor's; it fails to start while `args.broken` exists.
import { appendFileSync, existsSync } from 'node:fs';

export { default } from '../../threads/modules/commands.js';

let log;

export function init(args) {
  if (args.broken && existsSync(args.broken)) throw Object.assign(new Error('broken'), { code: 'E_BROKEN' });
  log = args.log;
  return args.options ?? {};
}

export function fini() {
  if (log) appendFileSync(log, `${process.pid}\n`);
}
