// A Fastify application that listens by itself, sheds load, and drains with a deadline. Try: curl 127.0.0.1:8080
import fastify from 'fastify';
import { serviceUnavailable } from 'lastword/http';
import { acceptorOf, adopt } from 'lastword/node';

const app = fastify().get('/', (request) => `hello, ${request.ip}\n`);
adopt(app.server, { maxConnections: 1000, refusal: serviceUnavailable() });

console.log(await app.listen({ port: Number(process.env.PORT ?? 8080), host: '127.0.0.1' }));

async function stop(): Promise<void> {
  const { finished, cut } = await acceptorOf(app.server).close({ timeout: 10_000 });
  await app.close();
  console.log(`${finished} finished, ${cut} cut`);
}
for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => void stop());
