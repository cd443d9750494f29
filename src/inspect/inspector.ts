import { randomBytes } from 'node:crypto';
import cluster from 'node:cluster';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import type { InspectionEvent } from 'xstate';
import { logFault } from '../core/connection/fault-log.js';
import { fields, integer, rule } from '../base/option-checks.js';
import { REMOTE_INSPECTION, type RemoteInspection } from '../core/actor-tree/remote-inspection.js';
import { findAssets } from './assets.js';
import type { Settings } from './page-data.js';
import { viewerServer } from './server.js';
import { Sources } from './sources.js';

/** The options of `startInspector`. */
export interface InspectorOptions {
  /** The port on `127.0.0.1`. Default 0: any free one. */
  port?: number | undefined;
  /** The page that the Stately button opens in a frame. Default `https://stately.ai/inspect`. */
  statelyUrl?: string | undefined;
}

/** A local viewer. It keeps the process alive until it is closed. */
export interface Inspector extends AsyncDisposable {
  /** The value for the `inspect` option of any number of acceptors, clusters and outgoing connections. */
  readonly inspect: (event: InspectionEvent) => void;
  /** The page's address. It holds the token, so whoever has it can see the connections. */
  readonly url: string;
  /** Closes the port and its sockets, and forgets everything. What it inspected goes on. */
  close(): Promise<void>;
}

const ONE_WORKER =
  'This viewer runs in one worker of a cluster. To see them all, start it in the primary, and give its inspect to listenInProcesses.';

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
 * Starts a viewer of acceptors and connections on loopback. It rejects with Node's own error, such as `EADDRINUSE`,
 * or with `ERR_BUNDLED` if a bundler has left the page's files behind.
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
  const assets = await findAssets();
  const settings: Settings = {
    statelyUrl,
    layout: assets.hasLayout,
    notice: cluster.isWorker ? ONE_WORKER : undefined,
  };
  let sources: Sources | undefined = new Sources();

  const routes = new Map<string, (query: URLSearchParams) => unknown>([
    ['view', (query) => sources?.view(query)],
    ['chart', (query) => sources?.chart(query)],
    ['journal', (query) => sources?.journal(query)],
    ['settings', () => settings],
  ]);
  const server = viewerServer({
    token,
    routes,
    assets,
    frameOrigin: new URL(statelyUrl).origin,
    notice: settings.notice,
  });
  // The workers of node:cluster would share one "free" port, though each has a token of its own.
  await once(server.listen({ port, host: '127.0.0.1', exclusive: port === 0 }), 'listening');
  server.on('error', (error) => {
    logFault(error, { stage: 'accept', connection: undefined });
  });

  let closing: Promise<void> | undefined;
  const close = (): Promise<void> =>
    (closing ??= new Promise((resolve) => {
      sources = undefined;
      server.close(() => {
        resolve();
      });
      server.closeAllConnections();
    }));
  const remote: RemoteInspection = {
    workerModule: new URL('worker-inspection.js', import.meta.url).href,
    addWorker: (name, ask) => sources?.addWorker(name, ask) ?? (() => undefined),
  };
  const inspect = (event: InspectionEvent): void => sources?.registry.take(event);
  return {
    inspect: Object.assign(inspect, { [REMOTE_INSPECTION]: remote }),
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}/${token}/`,
    close,
    [Symbol.asyncDispose]: close,
  };
}
