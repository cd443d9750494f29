// A passive-mode data channel, as FTP uses. Type GET into `nc 127.0.0.1 7000`, then run nc on the port that it names.
import { AcceptError, lines, listen, listenOnce, respond, type Connection } from 'lastword';

const FILE = 'All that was written reaches the peer.\n'.repeat(1000);

async function transfer(control: Connection): Promise<string> {
  const data = await listenOnce({
    port: 0,
    host: control.local.address,
    // Or anybody who guessed the port could take the file.
    admit: (peer) => peer.address === control.remote.address,
  });
  try {
    void control.write(`227 Connect to port ${data.address().port}\r\n`);
    const connection = await data.accept({ handler: () => FILE, timeout: 30_000, signal: control.signal });
    const { ending } = await connection.closed;
    return ending === 'clean' ? '226 Transfer complete' : `426 Transfer ended with ${ending}`;
  } catch (error) {
    if (error instanceof AcceptError) return '425 No data connection';
    throw error;
  } finally {
    await data.close();
  }
}

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  handler: respond(lines({ newline: '\r\n' }), (line, control) =>
    line === 'GET' ? transfer(control) : '500 Say GET',
  ),
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
