import type { IncomingMessage, ServerResponse } from 'node:http';
import { OptionError } from '../../base/errors.js';
import { boolean, callback, fields, isObject } from '../../base/option-checks.js';
import type { Connection, FaultSite } from '../../core/connection/connection.js';
import { logFault } from '../../core/connection/fault-log.js';
import { serveOneRequest } from './one-request.js';
import { FAILED, NOT_FOUND, statusPages, type Page, type Pages } from './pages.js';
import type { NamedSource, StatusSource } from './sources.js';

type Services = Readonly<Record<string, StatusSource>> | ReadonlyMap<string, StatusSource>;

/** The options of `statusHandler`. */
export interface StatusOptions {
  /** Acceptors, clusters and pools of threads, by name. It is read anew for each request, so it may change. */
  services: Services | (() => Services);
  /** Asked for each request. `false` fails readiness while the services go on, as before a drain. Default: `true`. */
  ready?: (() => boolean) | undefined;
}

/** A `handler` for `listen`, and a request listener for node:http or Express. */
export interface StatusHandler {
  (connection: Connection): Promise<string | undefined>;
  (request: IncomingMessage, response: ServerResponse, next?: (error?: unknown) => void): void;
}

const NO_CONNECTION: FaultSite = { stage: 'serve', connection: undefined };

function listOf(services: unknown): NamedSource[] {
  if (!isObject(services) || services instanceof Promise)
    throw new OptionError('services', services, 'use an object or a Map, such as { echo: acceptor }');
  const entries: [unknown, unknown][] = services instanceof Map ? [...services] : Object.entries(services);
  return entries.map(([name, source]) => {
    if (isObject(source) && ('state' in source || 'workers' in source)) return [String(name), source];
    const mend = 'use an acceptor, a cluster or the result of inThreads';
    throw new OptionError(`services.${String(name)}`, source, mend);
  });
}

const checkOptions = fields({ services: () => undefined, ready: callback });

type Next = (error?: unknown) => void;

function respondByNode(pages: Pages, request: IncomingMessage, response: ServerResponse, next?: Next): void {
  const send = ({ status, headers, body }: Page): void => void response.writeHead(status, headers).end(body);
  let found: Page | undefined;
  try {
    found = pages(request.method ?? '', request.url ?? '');
  } catch (error) {
    if (next) {
      next(error);
      return;
    }
    logFault(error, NO_CONNECTION);
    found = FAILED;
  }
  if (!found && next) next();
  else send(found ?? NOT_FOUND);
}

/**
 * Answers `/live`, `/ready` and `/metrics` over HTTP.
 *
 * @example
 * await listen({ port: 9464, handler: statusHandler({ services: { echo: acceptor } }) });
 */
export function statusHandler(options: StatusOptions): StatusHandler {
  checkOptions(options);
  const { services, ready = () => true } = options;
  if (typeof services !== 'function') listOf(services);
  const wanted = (): boolean => {
    const answer = ready();
    boolean(answer, 'answer of ready');
    return answer;
  };
  const pages = statusPages(() => listOf(typeof services === 'function' ? services() : services), wanted);

  return function handler(from: Connection | IncomingMessage, response?: ServerResponse, next?: Next) {
    if (!response) return serveOneRequest(from as Connection, pages);
    respondByNode(pages, from as IncomingMessage, response, next);
    return undefined;
  } as StatusHandler;
}
