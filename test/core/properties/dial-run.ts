import assert from 'node:assert/strict';
import { connect, listen } from 'lastword';
import { isPattern, pattern } from '../../support/pattern.ts';
import { Rig } from '../../support/probe.ts';

const TLS_ERROR = Object.assign(new Error('bad certificate'), { code: 'ERR_TLS' });

/** Has the runtime at both ends: an outgoing connection sends to an echo server, and must get every byte back. */
export async function runDial({ link, listening, tls, handshake, acts }) {
  const rig = new Rig({ tcp: link.tcp });
  const { clock } = rig;
  rig.handshake = () => ({ after: handshake.after, error: handshake.fails && TLS_ERROR });
  const acceptor = await listen({ ...rig.seams, port: 7000, handler: (connection) => connection.data$ });

  let sent = 0;
  const echoed = [];
  async function talk() {
    const connection = await connect({
      ...rig.seams,
      port: listening ? 7000 : 7001,
      tls: tls ? {} : undefined,
    });
    connection.data$.subscribe((chunk) => echoed.push(chunk));
    for (const { write = 0, wait } of acts) {
      const chunk = pattern(write * link.scale, sent);
      sent += chunk.length;
      await (write ? connection.write(chunk) : clock.sleep(wait));
    }
    connection.end();
    return connection.closed;
  }
  let result;
  talk().then(
    (outcome) => (result = outcome),
    (error) => (result = error.code),
  );
  await clock.run();

  const counts = { bytesRead: sent, bytesWritten: sent, bytesDiscarded: 0, bytesUnsent: 0 };
  let expected = { cause: 'end', ending: 'clean', ...counts };
  if (tls && handshake.fails) expected = 'ERR_TLS';
  if (tls && handshake.after === Infinity) expected = 'ERR_CONNECT_TIMEOUT';
  assert.deepEqual(result, listening ? expected : 'ECONNREFUSED');
  const bytes = Buffer.concat(echoed);
  assert.ok(bytes.length === sent && isPattern(bytes), 'every byte comes back, in order');
  assert.equal(acceptor.connections.size, 0);
  await acceptor.close();
  assert.deepEqual(rig.breaches, []);
  assert.equal(rig.timers.size + rig.network.openSockets, 0, 'nothing is left');
}
