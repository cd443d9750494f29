// Try: nc 127.0.0.1 7000
import { listen } from 'lastword';
import { takeUntil } from 'rxjs';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  handler: (connection) => connection.data$.pipe(takeUntil(connection.shutdown$)),
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
