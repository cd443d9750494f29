import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import tls from 'node:tls';
import { expect } from 'chai';
import { connect, lines, respond, StateError } from 'lastword';
import { firstValueFrom } from 'rxjs';
import { certificate, identity } from '../../support/certificates.ts';
import { Client } from '../../support/client.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start } from '../../support/server.ts';
import { reaches } from '../../support/waiting.ts';

/** Says whether each line came protected. */
const handler = respond(lines(), async (line, connection) => {
  if (line !== 'STARTTLS') return `${connection.tls ? 'secure' : 'plain'} ${line}`;
  connection.write('go ahead\n');
  void connection.startTls(identity());
  return 'first protected words';
});

async function upgrade(client, maxVersion) {
  await client.receives('go ahead\n');
  const socket = tls.connect({ socket: client.socket, ca: certificate().cert, maxVersion });
  const secure = new Client(socket, client.socket);
  await once(socket, 'secureConnect');
  return secure;
}

describe('STARTTLS', () => {
  for (const version of ['TLSv1.2', 'TLSv1.3']) {
    it(`protects all that follows, and keeps half-close, on ${version}`, async () => {
      const server = await start({ handler });
      const client = await server.dial();
      client.write('a\nSTARTTLS\n');
      const secure = await upgrade(client, version);
      secure.end('b\n');
      expect(await secure.finish()).to.deep.equal({
        ending: 'fin',
        text: 'first protected words\nsecure b\n',
      });
      expect(client.text).to.equal('plain a\ngo ahead\n');
      expect(await server.outcome()).to.include({ ending: 'clean' });
    });
  }

  it('resolves to true when end() follows at once', async () => {
    let secured;
    const server = await start({
      handler(connection) {
        connection.write('go ahead\n');
        secured = connection.startTls(identity());
        connection.end('secret');
      },
    });
    const secure = await upgrade(await server.dial());
    expect((await secure.finish()).text).to.equal('secret');
    expect(await secured).to.equal(true);
  });

  it("has its own timeout on an outgoing connection, and not connect's", async () => {
    const clock = new ManualClock();
    const server = await start({ handler: () => undefined });
    const { port } = server.acceptor.address();
    const connection = await connect({ port, clock, timeout: 100, timeouts: { handshake: 5000 } });
    const secured = connection.startTls({});
    clock.advance(4999);
    expect(connection.state).to.equal('active.securing');
    clock.advance(1);
    expect(await secured).to.equal(false);
  });

  it('never reads plaintext sent with the command as protected input', async () => {
    const server = await start({ handler });
    const client = await server.dial();
    client.write('STARTTLS\ninjected\npart');
    const secure = await upgrade(client);
    secure.end('b\n');
    expect((await secure.finish()).text).to.equal('first protected words\nsecure b\n');
    expect(await server.outcome()).to.include({ bytesDiscarded: 13 });
  });

  it('fails the handshake on plaintext that comes later, and sends nothing more in the clear', async () => {
    const server = await start({ handler });
    const client = await server.dial();
    client.write('STARTTLS\n');
    await client.receives('go ahead\n');
    client.write('injected\n');
    await client.ended;
    expect(await server.outcome()).to.include({ cause: 'handshake-failed' });
    expect(client.text).not.to.match(/injected|protected/);
  });

  it('times out, and then resolves to false', async () => {
    const clock = new ManualClock();
    const server = await start({ clock, handler: () => undefined });
    await server.dial();
    const connection = await server.connection();
    const secured = connection.startTls(identity());
    expect(() => connection.startTls(identity())).to.throw(StateError);
    clock.advance(10_000);
    expect(await secured).to.equal(false);
    expect(await connection.closed).to.include({ cause: 'handshake-timeout' });
  });

  it('closes when the peer has already sent FIN, so that no secret leaves in the clear', async () => {
    const server = await start({ handler: () => undefined });
    const client = await server.dial();
    client.end();
    const connection = await server.connection();
    await reaches(connection, 'active.peerClosed');
    const secured = connection.startTls(identity());
    expect([await connection.write('secret'), await secured]).to.deep.equal([false, false]);
    expect((await client.finish()).text).to.equal('');
  });

  it('gets a last word through that was written before the handshake was over', async () => {
    const server = await start({
      handler(connection) {
        connection.write('go ahead\n');
        void connection.startTls(identity());
        return 'bye';
      },
    });
    const secure = await upgrade(await server.dial());
    expect(await secure.finish()).to.deep.equal({ ending: 'fin', text: 'bye' });
  });

  it('works from the outgoing side', async () => {
    const server = await start({ handler });
    const connection = await connect({ port: server.acceptor.address().port });
    connection.write('STARTTLS\n');
    await firstValueFrom(connection.messages(lines()));
    expect(await connection.startTls({ ca: certificate().cert })).to.equal(true);
    connection.write('b\n');
    connection.end();
    expect(await text(connection)).to.equal('first protected words\nsecure b\n');
  });
});
