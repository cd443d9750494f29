import { fromModule, inThreads, lines, listen, respond, type HandlerSource } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';

async function serve(handler: HandlerSource): Promise<number> {
  return (await listen({ port: 0, handler })).address().port;
}

export const echo = () => serve((connection) => connection.data$);

export const upperCase = () => serve(respond(lines(), (line) => line.toUpperCase()));

const busy = new URL('busy-handler.js', import.meta.url);

export const oneLoop = () => serve(fromModule(busy));
export const oneThread = () => serve(inThreads(busy, { size: 1 }));
export const twoThreads = () => serve(inThreads(busy, { size: 2 }));
export const twoProcesses = async () => (await listenInProcesses(busy, { port: 0, size: 2 })).address().port;
