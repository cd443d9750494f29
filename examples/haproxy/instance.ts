// One instance behind haproxy.cfg. Run: PORT=7001 HEALTH_PORT=8001 tsx instance.ts
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { lines, listen, respond } from 'lastword';
import { hostHttp } from 'lastword/http';

/** Milliseconds between failing the health check and draining. The balancer must have noticed by then. */
const NOTICE = 1500;

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7001),
  proxyProtocol: { trust: ['127.0.0.1'] },
  handler: respond(lines(), (line, { remote }) => `${line} for ${remote.address} by ${process.pid}`),
  refusal: 'busy\n',
});

let leaving = false;
const check = http.createServer((_, response) => response.writeHead(leaving ? 503 : 200).end());
const health = await listen({ port: Number(process.env.HEALTH_PORT ?? 8001), handler: hostHttp(check) });
console.log(`${acceptor.info()}\n${health.info()}`);

async function leave(): Promise<void> {
  if (leaving) return;
  leaving = true;
  await sleep(NOTICE);
  const { finished, cut } = await acceptor.close({ timeout: 10_000 });
  await health.close();
  console.log(`drained: ${finished} finished, ${cut} cut`);
}
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void leave());
