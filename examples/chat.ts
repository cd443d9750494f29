// A chat room in RxJS. Try `nc 127.0.0.1 7000` in two terminals.
import { lines, listen, type Connection } from 'lastword';
import {
  endWith,
  finalize,
  ignoreElements,
  map,
  merge,
  of,
  Subject,
  takeUntil,
  tap,
  type Observable,
} from 'rxjs';

const room = new Subject<string>();

function chat(connection: Connection): Observable<string> {
  const name = `guest${connection.id}`;
  const leaves = connection.messages(lines({ maxLength: 1024 })).pipe(
    // Without control characters, nobody can steer another's terminal.
    tap((line) => room.next(`${name}: ${line.replace(/\p{Cc}/gu, '')}`)),
    ignoreElements(),
    endWith('FIN'),
  );
  room.next(`${name} joined`);
  // A member who does not read is cut by the write timeout or the cap on queued bytes. The room never waits.
  return merge(room, of(`welcome, ${name}`)).pipe(
    takeUntil(merge(leaves, connection.shutdown$)),
    endWith('goodbye'),
    map((line) => `${line}\n`),
    finalize(() => room.next(`${name} left`)),
  );
}

const acceptor = await listen({ port: Number(process.env.PORT ?? 7000), handler: chat });

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
