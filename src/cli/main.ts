#!/usr/bin/env node
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { OptionError } from '../base/errors.js';
import { flushOutput, outliveReader } from '../workers/pool/printed-output.js';
import { HELP, parseCommand, type Command } from './command-line.js';
import { complain, explain, say } from './output.js';
import { check, EXIT, serve } from './serve.js';

/** Milliseconds that a slow reader gets for the last output, and after a second signal. */
const LAST_OUTPUT = 5000;
const LAST_OUTPUT_IF_FORCED = 1000;

async function run(command: Command): Promise<number> {
  switch (command.kind) {
    case 'help': {
      const { CHECK_HELP } = await import('./check-command.js');
      process.stdout.write(`${HELP}\n${CHECK_HELP}`);
      return EXIT.ok;
    }
    case 'version':
      say((createRequire(import.meta.url)('lastword/package.json') as { version: string }).version);
      return EXIT.ok;
    case 'machine': {
      const { printMachine } = await import('./print-machine.js');
      printMachine(command.name);
      return EXIT.ok;
    }
    case 'serve': {
      if (command.check) return check(command);
      if (command.inspectPort === undefined) return serve(command, undefined);
      const { startInspector } = await import('../inspect/index.js');
      const viewer = await startInspector({ port: command.inspectPort });
      return serve(command, viewer).finally(() => viewer.close());
    }
  }
}

async function main(): Promise<number> {
  if (process.argv[2] === 'check') {
    const { runCheck } = await import('./check-command.js');
    return runCheck(process.argv.slice(3));
  }
  let command;
  try {
    command = parseCommand(process.argv.slice(2));
  } catch (error) {
    complain(`${(error as Error).message} See lastword --help.`);
    return EXIT.usage;
  }
  try {
    return await run(command);
  } catch (error) {
    complain(explain(error));
    return error instanceof OptionError ? EXIT.usage : EXIT.failed;
  }
}

function exitUnread(): void {
  if (process.stdout.writableLength > 0)
    complain('standard output was not read in time, and the last of it is lost.');
  process.exit();
}

outliveReader();
const code = (process.exitCode = await main());

// A service may have left a timer or a socket behind, so exit outright: once the output is out.
setTimeout(exitUnread, code > 128 ? LAST_OUTPUT_IF_FORCED : LAST_OUTPUT);
for (const signal of ['SIGINT', 'SIGTERM'] as const)
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
await flushOutput();
process.exit();
