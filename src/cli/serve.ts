import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { acceptorDelays } from '../../machines/acceptor.js';
import { LONGEST_DELAY } from '../base/clock.js';
import type { Inspector } from '../inspect/index.js';
import { checkServices } from './check-services.js';
import type { ServeCommand } from './command-line.js';
import { FileError } from './decode-file.js';
import { withDescriptor } from './inherited-sockets.js';
import { Log } from './log/log.js';
import { fieldsOf } from './log/notable-events.js';
import { complain, explain, say, ServiceError } from './output.js';
import { Services } from './services.js';
import type { Configuration } from './services-file.js';
import { StaleImports } from './stale-imports.js';
import { StatusPort } from './status-port.js';

export const EXIT = { ok: 0, failed: 1, usage: 2, cut: 3 } as const;

/** Milliseconds that workers get to reset their connections, after a second signal. */
const FORCE_TIME = 1000;

/** How many changed files a warning names. */
const MOST_NAMED = 5;

const exitFor = (error: unknown): number => (error instanceof FileError ? EXIT.usage : EXIT.failed);

/** `--check`. Resolves to the exit code. */
export async function check({ read }: ServeCommand): Promise<number> {
  const services = new Services({ timeout: 0, inspect: undefined, log: new Log({}) });
  let code: number = EXIT.ok;
  try {
    for (const { entry, address } of await checkServices(services, await read())) {
      say(`${entry.name} ${address} ok${entry.suspended ? ', suspended' : ''}`);
    }
  } catch (error) {
    complain(explain(error));
    code = exitFor(error);
  }
  await services.retired();
  return code || (services.failed ? EXIT.failed : EXIT.ok);
}

/** The life of one `lastword serve`: its start, its reloads and its drain. */
class Run {
  readonly #command: ServeCommand;
  readonly #log: Log;
  readonly #services: Services;
  readonly #status: StatusPort;
  readonly #imports = new StaleImports();
  readonly #exit: (code: number) => void;
  #drainDelay = 0;
  #started = false;
  #stopping = false;
  #reloadDue = false;
  /** The exit code, after a second signal. */
  #forced: number | undefined;
  /** One change at a time. Signals that come during one ask for a single further one. */
  #changes: Promise<void>;

  constructor(command: ServeCommand, viewer: Inspector | undefined, exit: (code: number) => void) {
    const log = (this.#log = new Log(command.log));
    const onDeserted = (): void => void this.#stop(EXIT.failed, 0);
    const { timeout = acceptorDelays.drain } = command;
    this.#command = command;
    this.#services = new Services({ timeout, inspect: viewer?.inspect, log, onDeserted });
    this.#status = new StatusPort(
      { services: () => this.#services.status(), ready: () => !this.#stopping },
      log,
    );
    this.#exit = (code) => {
      log.flush();
      exit(code);
    };
    this.#changes = this.#start(viewer);
  }

  onReloadSignal(): void {
    if (!this.#reloadDue) this.#changes = this.#changes.then(() => this.#reload());
    this.#reloadDue = true;
  }

  async onStopSignal(signal: 'SIGINT' | 'SIGTERM'): Promise<void> {
    if (!this.#stopping) {
      const delay = this.#started ? this.#drainDelay : 0;
      this.#log.say('draining', { event: 'draining', cause: signal, delay });
      return this.#stop(EXIT.ok, delay);
    }
    this.#forced = 128 + constants.signals[signal];
    this.#log.complain(`forced by a second signal, ${signal}.`, {
      level: 'error',
      event: 'forced',
      cause: signal,
    });
    await Promise.race([this.#services.force(), sleep(FORCE_TIME)]);
    this.#exit(this.#forced);
  }

  async #start(viewer: Inspector | undefined): Promise<void> {
    try {
      const asked = await this.#command.read();
      // At once, so that a start that fails is told in the format that the file asks for.
      this.#log.options = asked.log ?? {};
      if (viewer) this.#log.say(`inspector ${viewer.url}`, { event: 'inspector', url: viewer.url });
      await this.#apply(asked);
      this.#started = true;
      this.#log.say(undefined, { event: 'started', pid: process.pid });
    } catch (error) {
      this.#failed(this.#stopping ? 'not started: ' : '', 'start.failed', error);
      void this.#stop(exitFor(error), 0);
    }
  }

  async #reload(): Promise<void> {
    this.#reloadDue = false;
    if (this.#stopping) return;
    try {
      await this.#apply(await this.#command.read());
      this.#log.say('reloaded', { event: 'reloaded' });
    } catch (error) {
      this.#failed('not reloaded: ', 'reload.failed', error);
    }
  }

  async #apply(asked: Configuration): Promise<void> {
    const entries = asked.services.map(withDescriptor);
    const local = entries.filter(({ workers }) => !workers).map(({ module }) => module);
    const stale = this.#started && local.length > 0 ? await this.#imports.changed(local) : [];
    const status = await this.#status.prepare(asked.status);
    try {
      await this.#services.apply(entries);
    } catch (error) {
      await status.undo();
      throw error;
    }
    this.#log.options = asked.log ?? {};
    this.#drainDelay = asked.drainDelay ?? 0;
    status.commit();
    this.#warnOf(stale);
    for (const port of this.#services.ports) {
      const { name: service, workers, suspended } = port.plan.entry;
      this.#log.say(port.info(), {
        event: suspended ? 'suspended' : 'listening',
        service,
        address: port.address,
        workers,
      });
    }
  }

  #warnOf(stale: readonly string[]): void {
    if (stale.length === 0) return;
    const files =
      stale.slice(0, MOST_NAMED).join(', ') +
      (stale.length > MOST_NAMED ? ` and ${stale.length - MOST_NAMED} more` : '');
    const text = `${files} changed on disk, but a service without workers keeps what it has imported. Set workers, or restart.`;
    this.#log.complain(text, { level: 'warn', event: 'imports.stale' });
  }

  #failed(prefix: string, event: string, error: unknown): void {
    const [service, cause] =
      error instanceof ServiceError ? [error.service, error.cause] : [undefined, error];
    this.#log.complain(prefix + explain(error), { level: 'error', event, service, ...fieldsOf(cause) });
  }

  async #stop(code: number, delay: number): Promise<void> {
    if (this.#stopping) return;
    this.#stopping = true;
    const services = this.#services;
    services.expectDrain();
    if (delay > 0) await sleep(Math.min(delay, LONGEST_DELAY));
    const cut = await services.drain();
    await this.#changes;
    await services.retired();
    await this.#status.close();
    const result = this.#forced ?? (code || (services.failed ? EXIT.failed : cut > 0 ? EXIT.cut : EXIT.ok));
    this.#log.flush();
    this.#log.say(undefined, { event: 'stopped', code: result });
    this.#exit(result);
  }
}

/** Runs the services until a signal ends them. Resolves to the exit code. */
export function serve(command: ServeCommand, viewer: Inspector | undefined): Promise<number> {
  return new Promise((exit) => {
    const run = new Run(command, viewer, exit);
    // With no service in the file, nothing else would keep the process waiting for the next SIGHUP.
    setInterval(() => undefined, LONGEST_DELAY);
    process.on('SIGHUP', () => run.onReloadSignal());
    for (const signal of ['SIGINT', 'SIGTERM'] as const)
      process.on(signal, () => void run.onStopSignal(signal));
  });
}
