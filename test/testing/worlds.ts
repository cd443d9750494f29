/** The real kernel and the simulated one, behind the same non-blocking system calls. */
import { once } from 'node:events';
import { readSync, writeSync } from 'node:fs';
import net from 'node:net';
import { setImmediate as turn, setTimeout as sleep } from 'node:timers/promises';
import { SimulatedNetwork, VirtualClock } from 'lastword/testing';
import { ByteQueue } from '#src/testing/byte-queue.js';
import { defaultTcp } from '#src/testing/tcp-options.js';
import { TcpSocket } from '#src/testing/tcp-socket.js';
import { SimulatedTransport } from '#src/testing/simulated-transport.js';
import { descriptorOf } from '#src/transport/node-internals.js';

const SCRATCH = Buffer.alloc(1024 * 1024);

/** Uses the descriptor itself. Node's streams read ahead, and on Node 20 they can report a reset as an end. */
class RealEnd {
  constructor(socket) {
    this.socket = socket.on('error', () => undefined);
    this.fd = descriptorOf(socket);
  }

  attempt(call) {
    try {
      return call();
    } catch (error) {
      if (error.code === 'EAGAIN') return undefined;
      if (error.code !== 'ECONNRESET' && error.code !== 'EPIPE') throw error;
      // The kernel tells of a reset once. Later reads look like an end of input.
      this.wasReset ||= error.code === 'ECONNRESET';
      return 'reset';
    }
  }

  send(length) {
    return this.attempt(() => writeSync(this.fd, SCRATCH, 0, length)) ?? 0;
  }

  receive() {
    const result = this.attempt(() => readSync(this.fd, SCRATCH, 0, SCRATCH.length, null));
    if (result !== 0) return result;
    return this.wasReset ? 'reset' : 'fin';
  }

  shutdown() {
    return new Promise((resolve) => this.socket.end(resolve));
  }

  close() {
    this.socket.destroy();
  }

  reset() {
    this.socket.resetAndDestroy();
  }
}

class SimulatedEnd {
  constructor(socket) {
    for (const call of ['shutdown', 'close', 'reset']) this[call] = () => socket[call]();
    this.socket = socket;
  }

  send(length) {
    const queue = new ByteQueue();
    queue.push(SCRATCH.subarray(0, length));
    return this.socket.send(queue) ? length - queue.length : 'reset';
  }

  receive() {
    const result = this.socket.receive();
    return Buffer.isBuffer(result) ? result.length : result;
  }
}

/** Loopback delivers within the sender's system call, unless the kernel is busy. `patience` is for when it is. */
export function realWorld(patience, network) {
  const sockets = [];
  const dial = async (port) => {
    const socket = net.connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true }).pause();
    sockets.push(socket);
    await once(socket, 'connect');
    return new RealEnd(socket);
  };
  return {
    seams: { network },
    dial,
    async pair() {
      const server = net.createServer({ pauseOnConnect: true, allowHalfOpen: true, noDelay: true });
      await once(server.listen(0, '127.0.0.1'), 'listening');
      const [[accepted], dialled] = await Promise.all([
        once(server, 'connection'),
        dial(server.address().port),
      ]);
      sockets.push(accepted);
      server.close();
      return [new RealEnd(accepted), dialled];
    },
    async settle() {
      if (patience > 0) await sleep(patience);
      for (let turns = 0; turns < 5; turns++) await turn();
    },
    dispose() {
      for (const socket of sockets) socket.destroy();
    },
  };
}

export function simulatedWorld(unreadOnReset) {
  const clock = new VirtualClock();
  const sockets = () =>
    TcpSocket.pair(clock, { ...defaultTcp, sendBuffer: 512, receiveBuffer: 512, unreadOnReset });
  const network = new SimulatedNetwork(clock);
  let listener;
  const listen = network.listen.bind(network);
  network.listen = (options, events) => listen(options, (listener = events));
  return {
    seams: { clock, network },
    dial(port) {
      const [near, far] = sockets();
      const end = { address: '127.0.0.1', port };
      listener.onTransport(new SimulatedTransport(far, clock, [end, end], () => undefined));
      return new SimulatedEnd(near);
    },
    pair: () => sockets().map((socket) => new SimulatedEnd(socket)),
    settle: () => clock.advance(),
    dispose() {},
  };
}
