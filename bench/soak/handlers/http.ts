import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { hostHttp } from 'lastword/http';
import { receiptOf } from '../books.ts';
import { http } from '../dialects.ts';
import { answer, endsWithFin } from './service.ts';
import { receiveStream } from './socket.ts';

function reply(response: ServerResponse, request: string): void {
  const line = answer(request);
  response.sendDate = false;
  response.writeHead(200, { 'Content-Length': line.length, Connection: 'close' }).end(line);
}

function serve(request: IncomingMessage, response: ServerResponse): void {
  const [, verb = '', token = ''] = (request.url ?? '').split('/');
  if (verb === 'send') {
    const id = Number(token);
    receiptOf(id).taken += http.send(id, Number(request.headers['content-length'])).length;
    receiveStream(request, response, id);
    request.on('end', () => response.end());
  } else if (endsWithFin(verb)) {
    let body = '';
    request.on('data', (chunk: Buffer) => (body += chunk.toString('latin1')));
    request.on('end', () => reply(response, `${verb} ${token} ${body.slice(0, -1)}`));
  } else {
    reply(response, `${verb} ${token}`);
  }
}

// Without this flag, node:http sends no answer after the client's FIN.
export const httpHandler = () => hostHttp(Object.assign(createServer(serve), { httpAllowHalfOpen: true }));
