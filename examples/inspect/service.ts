import { setTimeout as sleep } from 'node:timers/promises';
import { lines, type Connection } from 'lastword';

const BLOCK = Buffer.alloc(64 * 1024, 'x');

/** Serves one request, named by its first line. Each kind leaves the connection in another way. */
export async function* serve(connection: Connection): AsyncGenerator<string | Buffer> {
  for await (const request of connection.messages(lines())) {
    switch (request) {
      case 'PING':
        yield 'PONG\n';
        break;
      case 'REPORT':
        // The client has sent its FIN by now, and still gets the answer.
        await sleep(1500);
        yield 'all is well\n';
        return;
      case 'DOWNLOAD':
        yield Buffer.concat(Array<Buffer>(192).fill(BLOCK));
        return;
      case 'UPLOAD':
        // The client goes on sending. The lingering close is what lets it read this.
        await sleep(300);
        yield 'too large\n';
        return;
      case 'WAIT':
        break;
      default:
        yield 'bye\n';
        return;
    }
  }
}
