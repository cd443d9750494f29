import { stat } from 'node:fs/promises';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import type { AnyStateMachine } from 'xstate';
import { codeOf, OptionError } from '../base/errors.js';
import { isObject } from '../base/option-checks.js';
import { checkProtocol, namesFindingOf, unknownFinding } from '../testing/check/check-protocol.js';
import type { CheckOptions } from '../testing/check/check-protocol.js';
import { protocolMachineOf } from '../testing/check/definition.js';
import { describeFinding } from '../testing/check/finding.js';
import { complain, explain, say } from './output.js';

export const CHECK_HELP = `Usage:
  lastword check <machine.js>... [options]

Checks each protocol machine that the modules export, alone, as a handler from
fromMachine, or as the handler of an object of options. Loading a module runs it.

Options:
  --accept <name>         a finding that is meant, as kind:state or kind; may be repeated
  --drain-timeout <ms>    the timeout of your drains; default 10000
  --half-closed <ms>      your timeouts.halfClosed; default 60000
  --max-situations <n>    the size at which the check gives up; default 50000
  -h, --help

Exit codes:
  0                       every machine was checked, and has no finding that is not accepted
  1                       there are findings
  2                       something was not checked: a wrong command line, a module that
                          fails to load or exports no machine, or a machine that is too large
`;

/** The worst one is the command's. */
const EXIT = { sound: 0, findings: 1, unchecked: 2 } as const;

const FLAGS = {
  accept: { type: 'string', multiple: true },
  'drain-timeout': { type: 'string' },
  'half-closed': { type: 'string' },
  'max-situations': { type: 'string' },
  help: { type: 'boolean', short: 'h' },
} as const;

/** Machines with the name under which each is shown. */
type Machines = Map<AnyStateMachine, string>;

function wholeNumber(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (!/^[1-9]\d{0,14}$/.test(text)) throw new OptionError(`--${flag}`, text, 'use a whole number above 0');
  return Number(text);
}

function parse(args: readonly string[]): { paths: string[]; options: CheckOptions } | 'help' {
  const { values, positionals } = parseArgs({ args: [...args], options: FLAGS, allowPositionals: true });
  if (values.help) return 'help';
  if (positionals.length === 0) throw new TypeError('Name a module that exports a protocol machine.');
  const options = {
    accept: values.accept,
    drainTimeout: wholeNumber('drain-timeout', values['drain-timeout']),
    halfClosed: wholeNumber('half-closed', values['half-closed']),
    maxSituations: wholeNumber('max-situations', values['max-situations']),
  };
  return { paths: positionals, options };
}

/** The module's copy of the library may be any: it serves no connection here. */
async function load(path: string): Promise<Record<string, unknown>> {
  const found = await stat(path).catch(() => undefined);
  if (!found?.isFile()) throw new OptionError('module', path, 'give a file that exists');
  // A module that calls `process.exit(0)`, or awaits what never comes, must not pass for one that was checked.
  const exited = (): void => {
    complain(`${path} ended the process while it was loading, so it was not checked.`);
    process.exitCode = EXIT.unchecked;
  };
  // When a CommonJS import throws, Node 20 raises that error a second time as an unhandled rejection.
  const ignore = (): void => undefined;
  process.on('exit', exited).on('unhandledRejection', ignore);
  try {
    return (await import(pathToFileURL(path).href)) as Record<string, unknown>;
  } catch (cause) {
    if (codeOf(cause) !== 'ERR_UNKNOWN_FILE_EXTENSION') throw cause;
    const mend = "compile it, or run Node with a loader, as in NODE_OPTIONS='--import tsx'";
    throw new OptionError('module', path, mend, { cause });
  } finally {
    await new Promise(setImmediate);
    process.off('exit', exited).off('unhandledRejection', ignore);
  }
}

async function machinesIn(path: string): Promise<Machines> {
  const exports = await load(path);
  // Node finds only some of the names that CommonJS exports. All are in its default export.
  const candidates = [exports, isObject(exports.default) ? exports.default : {}].flatMap(Object.entries);
  const machines: Machines = new Map();
  for (const [name, value] of candidates as [string, unknown][]) {
    const machine = protocolMachineOf(value) ?? protocolMachineOf(isObject(value) && value.handler);
    if (machine && !machines.has(machine)) machines.set(machine, `${path} (${name})`);
  }
  if (machines.size > 0) return machines;
  const mend =
    'export a machine from setupProtocol, or a handler from fromMachine. If a function makes it, export its result';
  throw new OptionError('module', path, mend);
}

const count = (number: number, noun: string): string => `${number} ${noun}${number === 1 ? '' : 's'}`;

function report(machine: AnyStateMachine, title: string, options: CheckOptions): number {
  const accept = options.accept?.filter((name) => namesFindingOf(machine, name));
  const { findings, accepted, situations } = checkProtocol(machine, { ...options, accept });
  const verdict = findings.length === 0 ? 'no findings' : count(findings.length, 'finding');
  const aside = accepted.length > 0 ? `; accepted: ${accepted.map(({ name }) => name).join(', ')}` : '';
  say(`${title}: ${verdict} in ${count(situations, 'situation')}${aside}`);
  for (const finding of findings) for (const line of ['', ...describeFinding(finding).split('\n')]) say(line);
  if (findings.length > 0) say('');
  return findings.length > 0 ? EXIT.findings : EXIT.sound;
}

/** `lastword check`. It goes on past a module or a machine that cannot be checked, and returns the exit code. */
export async function runCheck(args: readonly string[]): Promise<number> {
  let command;
  try {
    command = parse(args);
  } catch (error) {
    complain(`${(error as Error).message} See lastword check --help.`);
    return EXIT.unchecked;
  }
  if (command === 'help') {
    process.stdout.write(CHECK_HELP);
    return EXIT.sound;
  }

  let exit: number = EXIT.sound;
  const fail = (text: string): void => {
    complain(text);
    exit = EXIT.unchecked;
  };
  const machines: Machines = new Map();
  for (const path of command.paths) {
    try {
      for (const [machine, title] of await machinesIn(path)) machines.set(machine, title);
    } catch (error) {
      fail(`${path}: ${explain(error)}`);
    }
  }
  for (const name of machines.size > 0 ? (command.options.accept ?? []) : []) {
    if (![...machines.keys()].some((machine) => namesFindingOf(machine, name)))
      fail(unknownFinding(name).message);
  }
  for (const [machine, title] of machines) {
    try {
      exit = Math.max(exit, report(machine, title, command.options));
    } catch (error) {
      fail(`${title}: ${explain(error)}`);
    }
  }
  return exit;
}
