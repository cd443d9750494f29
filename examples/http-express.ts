// An unchanged Express application that sheds load and drains. Try: curl 127.0.0.1:8080
import http from 'node:http';
import express from 'express';
import { listen } from 'lastword';
import { hostHttp, serviceUnavailable } from 'lastword/http';

const app = express();
app.get('/', (request, response) => {
  response.type('text').send(`hello, ${request.ip ?? 'stranger'}\n`);
});

const acceptor = await listen({
  port: Number(process.env.PORT ?? 8080),
  handler: hostHttp(http.createServer(app)),
  maxConnections: 1000,
  refusal: serviceUnavailable({ retryAfterSeconds: 2 }),
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
