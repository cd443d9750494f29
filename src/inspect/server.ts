import { createServer, type IncomingMessage, type Server, type ServerResponse } from 'node:http';
import type { Asset, Assets } from './assets.js';
import { refusalOf } from './access-check.js';

/** A browser opens up to six. */
const MOST_SOCKETS = 64;
/** Milliseconds for which a socket may be silent, or leave its answer unread. */
const PATIENCE = 10_000;

export interface Site {
  readonly token: string;
  /** Each answers a query with what becomes JSON, or with a promise of that. `undefined` is a 404. */
  readonly routes: ReadonlyMap<string, (query: URLSearchParams) => unknown>;
  readonly assets: Assets;
  /** The one origin that the page may frame. */
  readonly frameOrigin: string;
  /** Added to each refusal. */
  readonly notice: string | undefined;
}

/**
 * The viewer's HTTP server. The page asks and the server answers, one request at a time on each socket, so nothing
 * piles up for a browser that reads slowly.
 */
export function viewerServer({ token, routes, assets, frameOrigin, notice }: Site): Server {
  const headers = {
    'cache-control': 'no-store',
    'x-content-type-options': 'nosniff',
    // The address holds the token.
    'referrer-policy': 'no-referrer',
    'cross-origin-resource-policy': 'same-origin',
    // The layout engine is WebAssembly.
    'content-security-policy':
      `default-src 'none'; script-src 'self' 'wasm-unsafe-eval'; style-src 'self'; connect-src 'self'; img-src 'self'; ` +
      `frame-src ${frameOrigin}; frame-ancestors 'none'; base-uri 'none'; form-action 'none'`,
  };

  async function answer(request: IncomingMessage): Promise<[number, Asset]> {
    const refusal = refusalOf(request, token);
    if (refusal) return [403, text(notice ? `${refusal}\n${notice}` : refusal)];
    if (request.method !== 'GET' && request.method !== 'HEAD') return [405, text('Use GET.')];
    const [, name = '', query = ''] = /^\/[^/]*\/([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
    const data = await routes.get(name)?.(new URLSearchParams(query));
    if (data !== undefined) return [200, { type: 'application/json', body: JSON.stringify(data) }];
    const asset = await assets.read(name || 'index.html');
    return asset ? [200, asset] : [404, text('There is no such file.')];
  }

  const server = createServer((request: IncomingMessage, response: ServerResponse) => {
    // A response has no socket while an earlier one is unsent. No browser pipelines, and each would hold memory.
    if (!response.socket) {
      request.socket.destroy();
      return;
    }
    void answer(request)
      .catch((error: unknown): [number, Asset] => [500, text(String(error))])
      .then(([status, { type, body }]) => {
        const allow = status === 405 && { allow: 'GET, HEAD' };
        response
          .writeHead(status, { ...headers, ...allow, 'content-type': `${type}; charset=utf-8` })
          .end(body);
      });
  });
  server.maxConnections = MOST_SOCKETS;
  server.timeout = server.headersTimeout = server.requestTimeout = PATIENCE;
  return server;
}

function text(message: string): Asset {
  return { type: 'text/plain', body: `${message}\n` };
}
