// Try: echo 5000000 | nc -N 127.0.0.1 7000, in two terminals at once
import { inThreads, listen } from 'lastword';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  handler: inThreads(new URL('./primes-by-tsx.js', import.meta.url), { size: 2 }),
});

for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
console.log(acceptor.info());
