import { respond, type Handler } from 'lastword';
import { idAt } from '../sender-protocol.ts';
import { answer, codec, dismissAtDrain, endsWithFin, greet, receiver } from './service.ts';

const answering = respond(codec, (request, connection) =>
  endsWithFin(request) ? answer(request) : connection.close(`${answer(request)}\n`),
);

export const respondHandler: Handler = (connection) => {
  const sender = idAt(connection.remote.address);
  if (sender === undefined) return answering(connection);
  dismissAtDrain(connection, sender);
  void greet(connection, sender);
  return respond(codec, receiver(sender))(connection);
};
