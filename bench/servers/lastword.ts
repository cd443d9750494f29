import { lines, listen, respond, type HandlerSource } from 'lastword';

async function serve(handler: HandlerSource): Promise<number> {
  return (await listen({ port: 0, handler })).address().port;
}

export const echo = () => serve((connection) => connection.data$);

export const upperCase = () => serve(respond(lines(), (line) => line.toUpperCase()));
