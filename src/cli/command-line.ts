import { basename, extname, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { LastwordError } from '../base/errors.js';
import { integer, text, type Check } from '../base/option-checks.js';
import { addressChecks } from '../core/acceptor/listen-options.js';
import { readServicesFile, type Overrides, type ServiceEntry } from './services-file.js';

export const HELP = `Usage:
  lastword serve <service.js> [options]     run one service module
  lastword serve <services.json> [options]  run several by name
  lastword machine <name>                   print acceptor, connection or oneshot as JSON for Stately's editor

Options for one module:
  --port <number>     the port; 0 takes any free one
  --host <address>    default 127.0.0.1
  --path <socket>     a Unix socket instead of a port
  --arg <name=value>  passed to init(args); may be repeated

Options:
  --timeout <ms>      how long a drain may take; default 10000
  --check             run init and fini, check the options, and bind nothing
  --inspect[=port]    start the live viewer on loopback, and print its address
  -h, --help
  -v, --version

Signals:
  SIGHUP              reload; if that fails, the running services stay as they are
  SIGTERM, SIGINT     drain; a second one resets what is left

Exit codes:
  0                   every connection finished
  1                   a service failed to start or to stop
  2                   the command line or the services file is wrong
  3                   connections or handlers were cut at the timeout
  130, 143            forced by a second SIGINT or SIGTERM
`;

/** `lastword serve`. */
export interface ServeCommand {
  readonly kind: 'serve';
  /** Called again at each reload. */
  readonly read: () => Promise<ServiceEntry[]>;
  readonly timeout: number | undefined;
  readonly check: boolean;
  readonly inspectPort: number | undefined;
}

export type Command = ServeCommand | { kind: 'help' | 'version' } | { kind: 'machine'; name: string };

const FLAGS = {
  port: { type: 'string' },
  host: { type: 'string' },
  path: { type: 'string' },
  arg: { type: 'string', multiple: true },
  timeout: { type: 'string' },
  check: { type: 'boolean' },
  inspect: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

const wrong = (message: string) => new LastwordError('ERR_USAGE', message);

function numberOf(given: string | undefined, name: string, check: Check): number | undefined {
  if (given === undefined) return undefined;
  check(/^\d+$/.test(given) ? Number(given) : given, name);
  return Number(given);
}

function argOf(pair: string): [string, string] {
  const equals = pair.indexOf('=');
  if (equals < 1) throw wrong(`Write --arg as name=value, not "${pair}".`);
  return [pair.slice(0, equals), pair.slice(equals + 1)];
}

/** It throws for a wrong command line. */
export function parseCommand(argv: readonly string[]): Command {
  // `parseArgs` has no option whose value may be left out.
  const args = argv.map((arg) => (arg === '--inspect' ? '--inspect=0' : arg));
  const { tokens } = parseArgs({ args, options: FLAGS, strict: false, tokens: true });
  for (const token of tokens) {
    if (token.kind === 'option' && !Object.hasOwn(FLAGS, token.name))
      throw wrong(`There is no option ${token.rawName}.`);
  }
  const { values, positionals } = parseArgs({ args, options: FLAGS, allowPositionals: true });
  if (values.help) return { kind: 'help' };
  if (values.version) return { kind: 'version' };

  const [command, target, extra] = positionals;
  if (command !== 'serve' && command !== 'machine') {
    throw wrong(`${command ? `There is no command "${command}"` : 'Give a command'}: use serve or machine.`);
  }
  if (extra !== undefined) throw wrong(`${command} takes one argument, and "${extra}" is a second.`);
  if (command === 'machine') return { kind: 'machine', name: target ?? '' };
  if (!target) throw wrong('Give a service module or a services file.');

  const shared = {
    kind: 'serve',
    timeout: numberOf(values.timeout, '--timeout', integer(0)),
    check: values.check ?? false,
    inspectPort: numberOf(values.inspect, '--inspect', addressChecks.port),
  } as const;

  if (!/\.[cm]?[jt]s$/.test(target)) {
    const misplaced = ['port', 'host', 'path', 'arg'].find((flag) => flag in values);
    if (misplaced)
      throw wrong(
        `--${misplaced} is for one module, whose name ends in .js or .ts. In a services file such as ${target}, set it there.`,
      );
    return { ...shared, read: () => readServicesFile(target) };
  }

  const overrides: Overrides = {};
  if (values.port !== undefined) overrides.port = numberOf(values.port, '--port', addressChecks.port);
  for (const flag of ['host', 'path'] as const) {
    if (values[flag] === undefined) continue;
    text(values[flag], `--${flag}`);
    overrides[flag] = values[flag];
  }
  if (values.path && (values.port ?? values.host)) throw wrong('Give either --path, or --port and --host.');
  const entry: ServiceEntry = {
    name: basename(target, extname(target)),
    module: resolve(target),
    args: Object.fromEntries(values.arg?.map(argOf) ?? []),
    suspended: false,
    overrides,
  };
  return { ...shared, read: () => Promise.resolve([entry]) };
}
