import { constants } from 'node:os';
import { LONGEST_DELAY } from '../base/clock.js';
import type { Inspect } from '../core/connection/connection-options.js';
import type { ServeCommand } from './command-line.js';
import { FileError } from './decode-file.js';
import { complain, explain, say } from './output.js';
import { Services } from './services.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, cut: 3 } as const;

function exitFor(error: unknown): number {
  complain(explain(error));
  return error instanceof FileError ? EXIT.usage : EXIT.failed;
}

/** `--check`. Resolves to the exit code. */
export async function check({ read }: ServeCommand): Promise<number> {
  const services = new Services({ timeout: 0, inspect: undefined });
  let code: number = EXIT.ok;
  try {
    for (const { entry, address } of await services.check(await read())) {
      say(`${entry.name} ${address} ok${entry.suspended ? ', suspended' : ''}`);
    }
  } catch (error) {
    code = exitFor(error);
  }
  await services.retired();
  return code || (services.failed ? EXIT.failed : EXIT.ok);
}

/** Runs the services until a signal ends them. Resolves to the exit code. */
export function serve({ read, timeout }: ServeCommand, inspect: Inspect | undefined): Promise<number> {
  return new Promise((exit) => {
    const services = new Services({ timeout, inspect, onDeserted: () => void stop(EXIT.failed) });
    let stopping = false;
    let reloadDue = false;
    // With no service in the file, nothing else would keep the process waiting for the next SIGHUP.
    setInterval(() => undefined, LONGEST_DELAY);

    async function load(): Promise<void> {
      await services.apply(await read());
      for (const line of services.info()) say(line);
    }

    async function reload(): Promise<void> {
      reloadDue = false;
      try {
        if (stopping) return;
        await load();
        say('reloaded');
      } catch (error) {
        complain(`not reloaded: ${explain(error)}`);
      }
    }

    async function stop(code: number): Promise<void> {
      if (stopping) return;
      stopping = true;
      const cut = await services.drain();
      await changes;
      await services.retired();
      exit(code || (services.failed ? EXIT.failed : cut > 0 ? EXIT.cut : EXIT.ok));
    }

    /** One change at a time. Signals that come during one ask for a single further one. */
    let changes = load().catch((error: unknown) => {
      if (stopping) complain(`not started: ${explain(error)}`);
      else void stop(exitFor(error));
    });
    process.on('SIGHUP', () => {
      if (!reloadDue) changes = changes.then(reload);
      reloadDue = true;
    });

    for (const signal of ['SIGINT', 'SIGTERM'] as const) {
      process.on(signal, () => {
        if (!stopping) {
          say('draining');
          void stop(EXIT.ok);
          return;
        }
        complain(`forced by a second signal, ${signal}.`);
        services.force();
        exit(128 + constants.signals[signal]);
      });
    }
  });
}
