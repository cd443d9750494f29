import { once } from 'node:events';
import http, { type RequestListener, type Server } from 'node:http';
import type { AddressInfo } from 'node:net';
import express from 'express';
import fastify from 'fastify';
import { listen } from 'lastword';
import { hostHttp } from 'lastword/http';
import { adopt } from 'lastword/node';

const bare: RequestListener = (_, response) => {
  response.setHeader('content-type', 'application/json').end(JSON.stringify({ hello: 'world' }));
};

const withExpress = express().get('/', (_, response) => {
  response.json({ hello: 'world' });
});

async function withFastify(): Promise<Server> {
  const app = fastify().get('/', () => ({ hello: 'world' }));
  await app.ready();
  return app.server;
}

async function plain(server: Server): Promise<number> {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return (server.address() as AddressInfo).port;
}

async function hosted(server: Server): Promise<number> {
  return (await listen({ port: 0, handler: hostHttp(server) })).address().port;
}

export const plainBare = () => plain(http.createServer(bare));
export const hostedBare = () => hosted(http.createServer(bare));
export const adoptedBare = () => plain(adopt(http.createServer(bare)));
/** An option that has to see the bytes makes the runtime drive the sockets. */
export const drivenBare = () => plain(adopt(http.createServer(bare), { maxOutput: 2 ** 30 }));
export const plainExpress = () => plain(http.createServer(withExpress));
export const hostedExpress = () => hosted(http.createServer(withExpress));
export const plainFastify = async () => plain(await withFastify());
export const hostedFastify = async () => hosted(await withFastify());
