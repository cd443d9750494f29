import { basename, extname, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { LastwordError } from '../base/errors.js';
import { integer, text, type Check } from '../base/option-checks.js';
import { addressChecks } from '../core/acceptor/listen-options.js';
import { poolChecks } from '../workers/pool/pool-options.js';
import type { LogOptions } from './log/log.js';
import {
  checkFd,
  logChecks,
  readServicesFile,
  type Configuration,
  type Overrides,
  type ServiceEntry,
} from './services-file.js';

export const HELP = `Usage:
  lastword serve <service.js> [options]     run one service module
  lastword serve <services.json> [options]  run several by name
  lastword check <machine.js> [options]     check protocol machines; see below
  lastword machine <name>                   print a machine as JSON for Stately's editor: acceptor, client,
                                            connection, oneshot, supervisor or work

Options for one module:
  --port <number>     the port; 0 takes any free one
  --host <address>    default 127.0.0.1
  --path <socket>     a Unix socket instead of a port
  --fd <name|number>  a socket that systemd passes on instead
  --arg <name=value>  passed to init(args); may be repeated
  --workers <number>  serve in so many processes, which a reload replaces with all new code

Options:
  --timeout <ms>      how long a drain may take; default 10000
  --drain-delay <ms>  how long readiness fails before a drain begins; default 0
  --status <port>     serve /live, /ready and /metrics; on loopback, unless given as host:port
  --log <format>      plain, text or json; default plain
  --log-level <level> info, warn or error; default info
  --check             run init and fini, check the options and addresses, and bind nothing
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
  readonly read: () => Promise<Configuration>;
  /** What the flags say. It holds before the file is read, and wins over it. */
  readonly log: LogOptions;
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
  fd: { type: 'string' },
  workers: { type: 'string' },
  timeout: { type: 'string' },
  'drain-delay': { type: 'string' },
  status: { type: 'string' },
  log: { type: 'string' },
  'log-level': { type: 'string' },
  check: { type: 'boolean' },
  inspect: { type: 'string' },
  help: { type: 'boolean', short: 'h' },
  version: { type: 'boolean', short: 'v' },
} as const;

type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values'];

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

function statusOf(given: string | undefined): Configuration['status'] {
  if (given === undefined) return undefined;
  const [, ipv6, host = ipv6, port] = /^(?:\[(.+)\]:|([^:]+):)?(\d+)$/.exec(given) ?? [];
  if (!port) throw wrong(`Write --status as 9100, 0.0.0.0:9100 or [::]:9100, not "${given}".`);
  return { port: numberOf(port, '--status', addressChecks.port), host };
}

function logOf({ log: format, 'log-level': level }: Flags): LogOptions {
  if (format !== undefined) logChecks.format(format, '--log');
  if (level !== undefined) logChecks.level(level, '--log-level');
  return { ...(format && { format }), ...(level && { level }) } as LogOptions;
}

function readerOfFile(file: string, flags: Flags): () => Promise<Configuration> {
  const misplaced = ['port', 'host', 'path', 'fd', 'arg', 'workers'].find((flag) => flag in flags);
  if (misplaced)
    throw wrong(
      `--${misplaced} is for one module, whose name ends in .js or .ts. In a services file such as ${file}, set it there.`,
    );
  return () => readServicesFile(file);
}

function readerOfModule(module: string, flags: Flags): () => Promise<Configuration> {
  const overrides: Overrides = {};
  if (flags.port !== undefined) overrides.port = numberOf(flags.port, '--port', addressChecks.port);
  for (const flag of ['host', 'path'] as const) {
    if (flags[flag] === undefined) continue;
    text(flags[flag], `--${flag}`);
    overrides[flag] = flags[flag];
  }
  if (flags.path && (flags.port ?? flags.host)) throw wrong('Give either --path, or --port and --host.');
  const fd = /^\d+$/.test(flags.fd ?? '') ? Number(flags.fd) : flags.fd;
  if (fd !== undefined) {
    checkFd(fd, '--fd');
    if (Object.keys(overrides).length > 0) throw wrong('Give --fd with no --port, --host or --path.');
    if (typeof fd === 'number') overrides.fd = fd;
  }
  const workers = numberOf(flags.workers, '--workers', poolChecks.size);
  const entry: ServiceEntry = {
    name: basename(module, extname(module)),
    module: resolve(module),
    args: Object.fromEntries(flags.arg?.map(argOf) ?? []),
    suspended: false,
    overrides,
    ...(typeof fd === 'string' && { fdName: fd }),
    ...(workers !== undefined && { workers }),
  };
  return () => Promise.resolve({ services: [entry] });
}

function serveCommand(target: string, flags: Flags): ServeCommand {
  const read = (/\.[cm]?[jt]s$/.test(target) ? readerOfModule : readerOfFile)(target, flags);
  const status = statusOf(flags.status);
  const drainDelay = numberOf(flags['drain-delay'], '--drain-delay', integer(0));
  const log = logOf(flags);
  return {
    kind: 'serve',
    timeout: numberOf(flags.timeout, '--timeout', integer(0)),
    check: flags.check ?? false,
    inspectPort: numberOf(flags.inspect, '--inspect', addressChecks.port),
    log,
    async read() {
      const stored = await read();
      return {
        services: stored.services,
        status: status ?? stored.status,
        drainDelay: drainDelay ?? stored.drainDelay,
        log: { ...stored.log, ...log },
      };
    },
  };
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
    throw wrong(
      `${command ? `There is no command "${command}"` : 'Give a command'}: use serve, check or machine.`,
    );
  }
  if (extra !== undefined) throw wrong(`${command} takes one argument, and "${extra}" is a second.`);
  if (command === 'machine') return { kind: 'machine', name: target ?? '' };
  if (!target) throw wrong('Give a service module or a services file.');
  return serveCommand(target, values);
}
