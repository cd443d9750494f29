import type { Socket } from 'node:net';

/** Waits for some milliseconds, and rejects once the example stops. */
type Wait = (ms: number) => Promise<void>;

/** What one client does with its socket, which is half-open and being read. */
export type Client = (socket: Socket, wait: Wait) => Promise<void>;

const chats: Client = async (socket, wait) => {
  for (let ping = 0; ping < 10; ping++) {
    socket.write('PING\n');
    await wait(500);
  }
  socket.end('QUIT\n');
};

const halfCloses: Client = async (socket, wait) => {
  socket.write('REPORT\n');
  await wait(200);
  socket.end();
};

const uploadsTooMuch: Client = async (socket, wait) => {
  socket.write('UPLOAD\n');
  for (let block = 0; block < 12; block++) {
    await wait(100);
    socket.write(Buffer.alloc(16 * 1024));
  }
  socket.end();
};

const resets: Client = async (socket, wait) => {
  socket.write('PING\n');
  await wait(700);
  socket.resetAndDestroy();
};

const readsSlowly: Client = async (socket, wait) => {
  socket.pause().write('DOWNLOAD\n');
  for (let turn = 0; turn < 600 && socket.readable; turn++) {
    socket.read();
    await wait(25);
  }
  socket.resume().end();
};

const neverCloses: Client = async (socket, wait) => {
  socket.write('QUIT\n');
  await wait(5000);
  socket.destroy();
};

const fallsSilent: Client = async (socket, wait) => {
  socket.write('WAIT\n');
  await wait(6000);
  socket.destroy();
};

/** In the order in which they connect. */
export const clients = [halfCloses, resets, readsSlowly, uploadsTooMuch, neverCloses, chats, fallsSilent];

/** Says each line, with a pause before it. */
function says(...script: string[]): Client {
  return async (socket, wait) => {
    for (const line of script) {
      await wait(1200);
      socket.write(`${line}\n`);
    }
    socket.end();
  };
}

const getsStuck: Client = async (socket, wait) => {
  socket.write('nobody\nHello?\n');
  await wait(40_000);
  socket.resetAndDestroy();
};

/** Those of the chat, in the order in which they connect. */
export const chatters = [
  getsStuck,
  says('ann', 'Hello', '', 'Sorry', 'about', 'that', '/quit'),
  says('bob', '/away', 'Back', '/away', 'Back', '/away', 'Back', '/quit'),
  says('cy', ...Array<string>(12).fill('La la'), '/quit'),
  says('di', 'Hello', '/away', 'Back', 'Bye'),
  says('ed', ...Array<string>(8).fill('Hm'), '/quit'),
  says('flo', 'Hi', 'there', '/quit'),
];
