import type { Connection } from 'lastword';
import { idAt } from '../sender-protocol.ts';
import { answer, codec, dismissAtDrain, endsWithFin, greet, receiver } from './service.ts';

async function receive(connection: Connection, id: number): Promise<undefined> {
  const take = receiver(id);
  dismissAtDrain(connection, id);
  await greet(connection, id);
  for await (const chunk of connection) {
    const reply = await take(chunk);
    if (reply) await connection.write(reply);
  }
}

export async function asyncHandler(connection: Connection): Promise<string | undefined> {
  const sender = idAt(connection.remote.address);
  if (sender !== undefined) return receive(connection, sender);
  let request: string | undefined;
  for await (request of connection.messages(codec)) if (!endsWithFin(request)) break;
  return request && `${answer(request)}\n`;
}
