import { Server as HttpServer } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { InspectionEvent } from 'xstate';

/** The most events that wait for the viewer to start. */
const MOST_EARLY_EVENTS = 10_000;

/** The viewer that `LASTWORD_INSPECT` asks for. It starts with the first server, and keeps no process alive. */
export class Viewer {
  readonly #port: number;
  #early: InspectionEvent[] | undefined;
  #inspect: ((event: InspectionEvent) => void) | undefined;
  #starting = false;

  constructor(port: number) {
    this.#port = port;
  }

  /** `setting` is a port, or `1` or `true` for any free one. */
  static from(setting: string | undefined): Viewer | undefined {
    if (!setting || setting === 'false') return undefined;
    const port = setting === '1' || setting === 'true' ? 0 : Number(setting);
    if (Number.isInteger(port) && port >= 0 && port <= 65_535) return new Viewer(port);
    warn(`LASTWORD_INSPECT is ${JSON.stringify(setting)}. Use a port, or 1 for any free one.`);
    return undefined;
  }

  readonly inspect = (event: InspectionEvent): void => {
    if (this.#inspect) {
      this.#inspect(event);
      return;
    }
    if (!this.#early) void this.#start();
    if ((this.#early ??= []).length < MOST_EARLY_EVENTS) this.#early.push(event);
  };

  /** Told of each of lastword's own servers, before it listens. */
  onOwnServer(server: Server): void {
    if (this.#starting && server instanceof HttpServer)
      server.unref().on('connection', (socket: Socket) => socket.unref());
  }

  async #start(): Promise<void> {
    try {
      const { startInspector } = await import('../../inspect/index.js');
      this.#starting = true;
      const { inspect, url } = await startInspector({ port: this.#port }).finally(
        () => (this.#starting = false),
      );
      this.#inspect = inspect;
      for (const event of this.#early?.splice(0) ?? []) inspect(event);
      process.stderr.write(`lastword: the viewer is at ${url}\n`);
    } catch (error) {
      this.#inspect = () => undefined;
      this.#early = [];
      warn(`The viewer did not start: ${String(error)}`);
    }
  }
}

export function warn(message: string): void {
  process.emitWarning(message, 'LastwordWarning');
}
