import { once } from 'node:events';
import http, { type RequestListener } from 'node:http';
import type { AddressInfo } from 'node:net';
import express from 'express';
import { listen } from 'lastword';
import { hostHttp } from 'lastword/http';

const bare: RequestListener = (_, response) => {
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ hello: 'world' }));
};

const withExpress = express().get('/', (_, response) => {
  response.json({ hello: 'world' });
});

async function plain(app: RequestListener): Promise<number> {
  const server = http.createServer(app);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

async function hosted(app: RequestListener): Promise<number> {
  return (await listen({ port: 0, handler: hostHttp(http.createServer(app)) })).address().port;
}

export const plainBare = () => plain(bare);
export const hostedBare = () => hosted(bare);
export const plainExpress = () => plain(withExpress);
export const hostedExpress = () => hosted(withExpress);
