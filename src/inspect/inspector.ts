import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { InspectionEvent } from 'xstate';
import { logFault } from '../core/connection/fault-log.js';
import { fields, integer, rule } from '../base/option-checks.js';
import { journalOf } from './stately-journal.js';
import { Registry } from './registry.js';
import { viewerServer } from './server.js';
import { viewOf } from './view-query.js';

/** The options of `startInspector`. */
export interface InspectorOptions {
  /** The port on `127.0.0.1`. Default 0: any free one. */
  port?: number | undefined;
  /** The page that the Stately button opens in a frame. Default `https://stately.ai/inspect`. */
  statelyUrl?: string | undefined;
}

/** A local viewer. It keeps the process alive until it is closed. */
export interface Inspector extends AsyncDisposable {
  /** The value for the `inspect` option of any number of acceptors and outgoing connections. */
  readonly inspect: (event: InspectionEvent) => void;
  /** The page's address. It holds the token, so whoever has it can see the connections. */
  readonly url: string;
  /** Closes the port and its sockets, and forgets everything. What it inspected goes on. */
  close(): Promise<void>;
}

const checkOptions = fields({
  port: integer(0, 65_535),
  statelyUrl: rule(
    // The origin goes into a header, where a semicolon or a comma would start another directive.
    (url) =>
      typeof url === 'string' && URL.canParse(url) && /^https?:\/\/[\w.:[\]-]+$/.test(new URL(url).origin),
    'use an http or https URL',
  ),
});

/**
 * Starts a viewer of acceptors and connections on loopback. It rejects with Node's own error, such as `EADDRINUSE`.
 *
 * @example
 * const viewer = await startInspector();
 * await listen({ port: 7000, handler, inspect: viewer.inspect });
 * console.log(viewer.url);
 */
export async function startInspector(options: InspectorOptions = {}): Promise<Inspector> {
  checkOptions(options);
  const { port = 0, statelyUrl = 'https://stately.ai/inspect' } = options;
  const token = randomBytes(16).toString('hex');
  let registry: Registry | undefined = new Registry();

  const routes = new Map<string, (query: URLSearchParams) => unknown>([
    ['view', (query) => registry && viewOf(registry, query)],
    ['journal', (query) => registry && journalOf(registry, query)],
    ['settings', () => ({ statelyUrl })],
  ]);
  const server = viewerServer(token, routes, new URL(statelyUrl).origin);
  await once(server.listen(port, '127.0.0.1'), 'listening');
  server.on('error', (error) => {
    logFault(error, { stage: 'accept', connection: undefined });
  });

  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= new Promise((resolve) => {
      registry = undefined;
      server.close(() => {
        resolve();
      });
      server.closeAllConnections();
    }));
  return {
    inspect: (event) => registry?.take(event),
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    close,
    [Symbol.asyncDispose]: close,
  };
}
