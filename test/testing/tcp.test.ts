import { expect } from 'chai';
import { VirtualClock } from 'lastword/testing';
import { ByteQueue } from '#src/testing/byte-queue.js';
import { defaultTcp } from '#src/testing/tcp-options.js';
import { TcpSocket } from '#src/testing/tcp-socket.js';

function link(options) {
  const clock = new VirtualClock();
  const [server, client] = TcpSocket.pair(clock, { ...defaultTcp, ...options });
  return { clock, server, client };
}

/** Returns how many bytes were taken, or `false`. */
function send(socket, text) {
  const queue = new ByteQueue();
  queue.push(Buffer.from(text));
  return socket.send(queue) && text.length - queue.length;
}

async function readAll(socket, clock) {
  const seen = [];
  for (let input; await clock.run(), (input = socket.receive());) {
    seen.push(String(input));
    if (typeof input === 'string') break;
  }
  return seen;
}

describe('the simulated TCP', () => {
  it('takes no more than its two buffers hold, and the rest as the other side reads', async () => {
    const { clock, server, client } = link({ sendBuffer: 3, receiveBuffer: 2 });
    expect(send(server, 'abcdefg')).to.equal(3);
    await clock.run();
    expect(send(server, 'defg')).to.equal(2);
    await clock.run();
    expect(send(server, 'fg')).to.equal(0);
    server.shutdown();
    expect(await readAll(client, clock)).to.deep.equal(['ab', 'cd', 'e', 'fin']);
  });

  it('splits and delays segments as told, and keeps their order', async () => {
    const { clock, server, client } = link({ segmentSizes: [1, 3], delays: [5, 20, 1] });
    const arrivals = [];
    client.onArrival = () => arrivals.push(`${client.receive()} at ${clock.now()}`);
    send(server, 'abcde');
    server.shutdown();
    await clock.run();
    expect(arrivals).to.deep.equal(['a at 5', 'bcd at 20', 'e at 20', 'fin at 20']);
  });

  it('goes on sending after a close with nothing unread', async () => {
    const { clock, server, client } = link({ receiveBuffer: 2 });
    send(server, 'abcd');
    server.close();
    expect(await readAll(client, clock)).to.deep.equal(['ab', 'cd', 'fin']);
  });

  for (const [unreadOnReset, left] of Object.entries({ keep: ['ab', 'reset'], drop: ['reset'] })) {
    for (const when of ['before', 'after']) {
      it(`resets for input that comes ${when} a close, where a system would ${unreadOnReset} unread bytes`, async () => {
        const { clock, server, client } = link({ receiveBuffer: 2, unreadOnReset });
        send(server, 'abcd');
        send(client, 'x');
        if (when === 'before') await clock.run();
        server.close();
        expect(await readAll(client, clock)).to.deep.equal(left);
        expect(send(client, 'y')).to.equal(false);
      });
    }
  }

  it('ignores a reset that comes after both FINs', async () => {
    const { clock, server, client } = link();
    client.shutdown();
    send(server, 'ab');
    server.shutdown();
    server.reset();
    expect(await readAll(client, clock)).to.deep.equal(['ab', 'fin']);
  });
});
