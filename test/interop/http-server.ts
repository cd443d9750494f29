import { once } from 'node:events';
import http from 'node:http';
import express from 'express';
import { connect, listen } from 'lastword';
import { hostHttp, serviceUnavailable } from 'lastword/http';

const [kind] = process.argv.slice(2);
const app = express();
app.use((request, response) => {
  const refuse = (status) => response.status(status).set('connection', 'close').send('busy');
  if (kind === '413') request.once('data', () => refuse(413));
  else refuse(401);
});
const server = http.createServer(app);

if (kind === 'plain') {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  console.log(`port ${server.address().port}`);
} else {
  const limit = kind === '503' ? { maxConnections: 1, refusal: serviceUnavailable({ body: 'busy' }) } : {};
  const { port } = (await listen({ port: 0, handler: hostHttp(server), ...limit })).address();
  if (kind === '503') (await connect({ port })).write('GET / HT');
  console.log(`port ${port}`);
}
setTimeout(() => process.exit(), 55_000);
