import type { Connection } from 'lastword';
import { filter, from, map, switchMap, takeLast, takeWhile, type Observable } from 'rxjs';
import { idAt } from '../sender-protocol.ts';
import { answer, codec, dismissAtDrain, endsWithFin, greet, receiver } from './service.ts';

export function rxjsHandler(connection: Connection): Observable<string> {
  const sender = idAt(connection.remote.address);
  if (sender === undefined)
    return connection.messages(codec).pipe(
      takeWhile(endsWithFin, true),
      takeLast(1),
      map((request) => `${answer(request)}\n`),
    );
  dismissAtDrain(connection, sender);
  return from(greet(connection, sender)).pipe(
    switchMap(() => connection.data$.mapAsync(receiver(sender))),
    filter((reply) => reply !== undefined),
  );
}
