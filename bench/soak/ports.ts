import { once } from 'node:events';
import net from 'node:net';
import { inThreads, listen, type Acceptor } from 'lastword';
import { listenInProcesses, type Cluster } from 'lastword/cluster';
import { acceptorOf, adopt } from 'lastword/node';
import { fault } from './books.ts';
import { asyncHandler } from './handlers/async.ts';
import { httpHandler } from './handlers/http.ts';
import { machineHandler, sharedHandler } from './handlers/machines.ts';
import { respondHandler } from './handlers/respond.ts';
import { rxjsHandler } from './handlers/rxjs.ts';
import { serveSocket, socketHandler } from './handlers/socket.ts';
import type { Leg } from './legs.ts';
import { program } from './programs.ts';
import { acceptorOptions, networkOf } from './server-options.ts';

/** Listens on a port. After a close it is called again, and may give the same acceptor or a new one. */
type Opener = (port: number) => Promise<Acceptor | Cluster>;

function adopted({ transport }: Leg, host: string, patience: number): Opener {
  const options = acceptorOptions(patience);
  const server = net.createServer({ allowHalfOpen: true }, serveSocket);
  if (transport === 'lent') {
    // The idle timeout has to see the bytes, so on lent sockets it is left to Node.
    const { idle, ...timeouts } = options.timeouts;
    server.on('connection', (socket) => socket.setTimeout(idle, () => socket.destroy()));
    adopt(server, { ...options, timeouts });
  } else {
    adopt(server, options);
  }
  return async (port) => {
    await once(server.listen(port, host), 'listening');
    return acceptorOf(server);
  };
}

export function openerOf(leg: Leg, host: string, patience: number): Opener {
  const { kind, transport, workers: size } = leg;
  if (kind === 'adopted') return adopted(leg, host, patience);
  if (kind === 'processes')
    return (port) =>
      listenInProcesses(program('worker'), { host, port, size, args: { transport }, onError: fault });
  const handler = {
    rxjs: () => rxjsHandler,
    async: () => asyncHandler,
    respond: () => respondHandler,
    machine: machineHandler,
    shared: sharedHandler,
    socket: () => socketHandler,
    http: httpHandler,
    threads: () => inThreads(program('worker'), { size }),
  }[kind]();
  let acceptor: Acceptor | undefined;
  return async (port) => {
    await acceptor?.open({ port });
    acceptor ??= await listen({
      ...acceptorOptions(patience),
      host,
      port,
      handler,
      network: networkOf(transport),
    });
    return acceptor;
  };
}
