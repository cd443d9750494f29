import { metricsPage, METRICS_TYPE } from './metrics.js';
import { whyNotReady, type NamedSource } from './sources.js';

/** An HTTP response. */
export interface Page {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string;
}

/** Reading `stats` takes time for each open connection. Scrapes past so many in one second get the last page again. */
const FRESH_EACH_SECOND = 20;

/** HAProxy's check asks with OPTIONS unless it is told otherwise. */
const METHODS = ['GET', 'HEAD', 'OPTIONS'];

export function page(status: number, body: string, more: Page['headers'] = {}): Page {
  const headers = {
    'content-type': 'text/plain; charset=utf-8',
    'content-length': String(Buffer.byteLength(body)),
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
  };
  return { status, body, headers: { ...headers, ...more } };
}

export const NOT_FOUND = page(404, 'Try /live, /ready or /metrics.\n');
export const FAILED = page(500, 'The status could not be read.\n');

/** Undefined for a path that is not ours. */
export type Pages = (method: string, target: string) => Page | undefined;

/** What the status port answers, whichever server carries it. No page repeats anything of the request. */
export function statusPages(services: () => readonly NamedSource[], wanted: () => boolean): Pages {
  let scrapes = { since: -Infinity, count: 0, last: '' };

  function readiness(only: string | null): Page {
    const asked = services().filter(([name]) => only === null || name === only);
    const reasons = asked.flatMap(([name, source]) => {
      const reason = whyNotReady(source);
      return reason === undefined ? [] : `${JSON.stringify(name)}: ${reason}`;
    });
    if (asked.length === 0) reasons.push('no service');
    if (!wanted()) reasons.push('held back by the program');
    return reasons.length === 0 ? page(200, 'ready\n') : page(503, `not ready\n${reasons.join('\n')}\n`);
  }

  function metrics(): Page {
    const now = performance.now();
    if (now - scrapes.since >= 1000) scrapes = { since: now, count: 0, last: '' };
    if (scrapes.count < FRESH_EACH_SECOND) scrapes.last = metricsPage(services(), wanted());
    scrapes.count++;
    return page(200, scrapes.last, { 'content-type': METRICS_TYPE });
  }

  return (method, target) => {
    const [, path, query] = /^\/(live|ready|metrics)(?:\?(.*))?$/.exec(target) ?? [];
    if (path === undefined) return undefined;
    if (!METHODS.includes(method)) return page(405, 'Use GET.\n', { allow: METHODS.join(', ') });
    if (path === 'live') return page(200, 'live\n');
    return path === 'ready' ? readiness(new URLSearchParams(query).get('service')) : metrics();
  };
}
