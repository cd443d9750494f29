// A TCP relay that passes half-close, reset and backpressure through, both ways. Usage: relay.ts <upstream port>
import { connect, listen, type Connection } from 'lastword';

const upstreamPort = Number(process.argv[2] ?? 7001);

async function forward(from: Connection, to: Connection): Promise<void> {
  for await (const chunk of from) await to.write(chunk);
  to.end();
}

function passResets(from: Connection, to: Connection): void {
  void from.closed.then(({ ending }) => {
    if (ending !== 'clean') to.abort();
  });
}

async function* relay(client: Connection): AsyncGenerator<Buffer> {
  try {
    const upstream = await connect({ port: upstreamPort, signal: client.signal });
    passResets(client, upstream);
    passResets(upstream, client);
    const uploaded = forward(client, upstream).catch(() => upstream.abort());
    // As a reply and not by write(): a reply is pulled, so a client that is not reading can still upload.
    yield* upstream;
    client.end();
    await uploaded;
  } catch {
    client.abort();
  }
}

const acceptor = await listen({ port: Number(process.env.PORT ?? 7000), handler: relay });

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
