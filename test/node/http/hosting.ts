import http from 'node:http';
import { hostHttp } from 'lastword/http';
import { start } from '../../support/server.ts';

export const GET = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';
export const UPGRADE = 'GET / HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: raw\r\n\r\n';

/** Hosts a request listener, or a server. */
export async function host(app, options = {}, transport = undefined) {
  const httpServer = app instanceof http.Server ? app : http.createServer(app);
  const server = await start({ handler: hostHttp(httpServer), ...options }, transport);
  return { ...server, httpServer, url: `http://127.0.0.1:${server.acceptor.address().port}/` };
}

/** Servers that answer before the upload is over, by their status. */
export const earlyAnswers = {
  401: (_, response) => response.writeHead(401, { connection: 'close' }).end('no'),
  413: (request, response) =>
    request.once('data', () => {
      response.writeHead(413, { connection: 'close', 'content-length': 2 }).end('no');
      request.destroy();
    }),
};
