import { X509Certificate } from 'node:crypto';
import { expect } from 'chai';
import { FrameError, inThreads, OptionError } from 'lastword';
import { lastValueFrom } from 'rxjs';
import { MiB } from '../../support/bytes.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { ManualClock } from '../../support/manual-clock.ts';
import { start, unix } from '../../support/server.ts';
import { reaches, until } from '../../support/waiting.ts';
import { ask, command, commands, hold } from './commands.ts';

describe('what crosses between a thread and its acceptor', () => {
  // One thread serves every acceptor here.
  const handler = inThreads(commands, { size: 1 });
  before(() => handler.start());
  after(() => handler.stop());

  it('reports a fault once, with its class, code, cause and connection, after what was written', async () => {
    const server = await start({ handler });
    expect(await ask(server, 'throw')).to.equal('so far');
    const outcome = await server.outcome();
    const [fault, ...more] = server.takeFaults();
    expect(more).to.deep.equal([]);
    expect(fault).to.include({ stage: 'serve', connection: await server.connection() });
    expect(fault.error).to.be.instanceOf(RangeError).and.include({ message: 'on purpose', code: 'E_X' });
    expect(fault.error.cause.message).to.equal('why');
    expect(fault.error.stack).to.include('commands.js');
    expect(outcome).to.include({ cause: 'error', ending: 'clean', error: fault.error });
  });

  it("shows a protocol machine's state on the acceptor", async () => {
    const server = await start({ handler });
    const client = await command(server, 'machine');
    await client.receives('name?');
    const connection = await server.connection();
    await until(() => connection.protocolState !== undefined);
    expect(server.acceptor.stats.protocolStates).to.deep.equal({ asking: 1 });
    expect(server.acceptor.dump().connections[0].protocolState).to.equal('asking');
    const last = lastValueFrom(connection.protocolState$);
    client.end('you\n');
    expect(await last).to.equal('over');
  });

  it('reports a fault that comes after the close', async () => {
    const server = await start({ handler });
    await ask(server, 'throwLate');
    await until(() => server.ofType('error').length > 0);
    const [{ error, connection }] = server.takeFaults();
    expect([error.message, connection]).to.deep.equal(['late', await server.connection()]);
  });

  it('blames the peer for a bad frame', async () => {
    const server = await start({ handler });
    await ask(server, 'short\nfar too long');
    const { cause, error } = await server.outcome();
    expect(cause).to.equal('bad-frame');
    expect(error).to.be.instanceOf(FrameError).and.include({ code: 'ERR_FRAME_TOO_LARGE' });
  });

  it('counts input that the handler never took as discarded', async () => {
    const server = await start({ handler });
    const client = await command(server, `who\n${'x'.repeat(MiB - 1)}`);
    await client.finish();
    expect(await server.outcome()).to.include({ ending: 'clean', bytesRead: MiB + 4, bytesDiscarded: MiB });
  });

  it("times out by the acceptor's clock, and tells the handler why", async () => {
    const clock = new ManualClock();
    const server = await start({ handler, clock, timeouts: { idle: 1000 } });
    const client = await command(server, 'watch idle');
    await client.receives('watching');
    clock.advance(1000);
    expect(await client.ended).to.equal('reset');
    expect(JSON.parse(await ask(server, 'recall idle'))).to.include({
      end: 'ERR_CONNECTION_CLOSED',
      cause: 'idle-timeout',
      ending: 'aborted',
    });
  });

  it('lingers on the main thread, with the slot free', async () => {
    const clock = new ManualClock();
    const server = await start({ handler, clock });
    await command(server, 'who');
    await reaches(await server.connection(), 'draining.lingering');
    expect(server.acceptor.stats.slotsUsed).to.equal(0);
    clock.advance(5000);
    expect(await server.outcome()).to.include({ cause: 'close', ending: 'linger-timeout' });
  });

  it('gives a paused connection no input, and all of it after the resume', async () => {
    const [server, other] = [await start({ handler }), await start({ handler })];
    const { client } = await hold(server);
    server.acceptor.suspend({ connections: true });
    await client.write('held\n');
    await until(() => server.acceptor.stats.bytesRead === 10);
    // The same thread has answered something later.
    await ask(other, 'who');
    expect(client.text).not.to.include('held');
    server.acceptor.resume();
    await client.receives('held\n');
  });

  it('tells the handler of a close from the main thread', async () => {
    const server = await start({ handler });
    const client = await command(server, 'watch outside');
    await client.receives('watching');
    (await server.connection()).close('!');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'watching!' });
    const seen = JSON.parse(await ask(server, 'recall outside'));
    expect(seen).to.include({ end: 'ERR_CONNECTION_CLOSED', cause: 'close', ending: 'clean' });
  });

  it('shows what TLS settled, and the client behind a proxy', async () => {
    const { cert } = certificate();
    const secure = await start({ handler, tls: { ...identity(), requestCert: true, ca: cert } });
    const facts = JSON.parse(await ask(secure, 'facts', { tls: { ca: cert, ...identity() } }));
    expect(facts).to.include({ protocol: 'TLSv1.3', raw: new X509Certificate(cert).raw.toString('hex') });

    const proxied = await start({ handler, proxyProtocol: { trust: ['unix'] } }, unix);
    const { remote } = JSON.parse(await ask(proxied, 'PROXY TCP4 192.0.2.1 192.0.2.2 5 6\r\nfacts'));
    expect(remote).to.deep.equal({ address: '192.0.2.1', port: 5 });
  });

  it('names a STARTTLS option that cannot cross', async () => {
    const server = await start({ handler });
    await ask(server, 'sni');
    const [{ error }] = server.takeFaults();
    expect(error).to.be.instanceOf(OptionError).and.include({ option: 'tls.SNICallback' });
  });
});
