// The peers: node:net as a skilled user writes it, with the socket options that lastword has by default.
import { once } from 'node:events';
import net, { type AddressInfo, type Socket } from 'node:net';
import { createInterface } from 'node:readline';
import { createActor, setup } from 'xstate';

const OPTIONS = { allowHalfOpen: true, noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 };

function ignore(): void {
  // A reset needs no answer.
}

function resume(this: Socket): void {
  this.resume();
}

function end(this: Socket): void {
  this.end();
}

function echo(this: Socket, chunk: Buffer | string): void {
  if (!this.write(chunk)) this.pause();
}

async function serve(onSocket: (socket: Socket) => void, options = OPTIONS): Promise<number> {
  const server = net.createServer(options, (socket) => onSocket(socket.on('error', ignore)));
  await once(server.listen({ port: 0, host: '127.0.0.1', backlog: 1024 }), 'listening');
  return (server.address() as AddressInfo).port;
}

const echoByHand = (socket: Socket) => socket.on('data', echo).on('drain', resume).on('end', end);

export const byHand = () => serve(echoByHand);

/** lastword turns keep-alive on only for connections that last. This peer saves the same work. */
export const noKeepAlive = () => serve(echoByHand, { ...OPTIONS, keepAlive: false });

/** Writes at the end of the event loop's turn, as lastword does under load. */
export function writingTogether(): Promise<number> {
  const corked: Socket[] = [];
  const uncork = (): void => {
    for (const socket of corked.splice(0)) socket.uncork();
  };
  function echoLater(this: Socket, chunk: Buffer): void {
    this.cork();
    if (corked.push(this) === 1) setImmediate(uncork);
    echo.call(this, chunk);
  }
  return serve((socket) => socket.on('data', echoLater).on('drain', resume).on('end', end));
}

export const piped = () => serve((socket) => socket.pipe(socket));

const lifecycle = setup({
  types: {
    context: {} as { socket: Socket },
    input: {} as { socket: Socket },
    events: {} as { type: 'fin' | 'closed' },
  },
}).createMachine({
  context: ({ input }) => input,
  initial: 'active',
  on: { closed: '.closed' },
  states: {
    active: { on: { fin: 'draining' } },
    draining: { entry: ({ context }) => context.socket.end() },
    closed: { type: 'final' },
  },
});

/** Only the lifecycle goes through the actor, which is the cheap way to do it. */
export const actorPerSocket = () =>
  serve((socket) => {
    const actor = createActor(lifecycle, { input: { socket } }).start();
    socket.on('data', echo).on('drain', resume);
    socket.on('end', () => actor.send({ type: 'fin' })).on('close', () => actor.send({ type: 'closed' }));
  });

export const readline = () =>
  serve((socket) => {
    socket.on('drain', resume).on('end', end);
    createInterface({ input: socket, crlfDelay: Infinity })
      .on('error', ignore)
      .on('line', (line) => echo.call(socket, `${line.toUpperCase()}\n`));
  });

/** One split and one write for each chunk. It has no limit on a line's length. */
export const batched = () =>
  serve((socket) => {
    let rest = '';
    socket.setEncoding('utf8').on('drain', resume).on('end', end);
    socket.on('data', (text: string) => {
      const lines = (rest + text).split('\n');
      rest = lines.pop() ?? '';
      let answers = '';
      for (const line of lines) answers += `${line.toUpperCase()}\n`;
      if (answers !== '') echo.call(socket, answers);
    });
  });
