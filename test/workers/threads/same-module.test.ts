import { createHash } from 'node:crypto';
import { once } from 'node:events';
import tls from 'node:tls';
import { expect } from 'chai';
import { fromModule, inThreads, listen } from 'lastword';
import { listenInProcesses } from 'lastword/cluster';
import { floodUntilStalled, KiB, MiB, pattern } from '../../support/bytes.ts';
import { certificate } from '../../support/certificates.ts';
import { Client, dial } from '../../support/client.ts';
import { ask, command, commands } from './commands.ts';

const places = {
  'on the event loop': () => listen({ port: 0, handler: fromModule(commands) }),
  'in a thread': () => listen({ port: 0, handler: inThreads(commands, { size: 1 }) }),
  'in a process': () => listenInProcesses(commands, { port: 0, size: 1 }),
};

for (const [place, open] of Object.entries(places)) {
  describe(`the same handler module, ${place}`, () => {
    let service;
    const server = { dial: (options) => dial(service.address(), options) };
    const recall = async (key) => JSON.parse(await ask(server, `recall ${key}`));
    before(async () => (service = await open()));
    after(() => service.close({ timeout: 0 }));

    it('answers pipelined requests in order', async () => {
      const requests = Array.from({ length: 3000 }, (_, index) => `línea ${index}\n`).join('');
      const client = await command(server, 'upper');
      client.end(requests);
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: requests.toUpperCase() });
    });

    it('runs a protocol machine', async () => {
      expect(await ask(server, 'machine\nyou')).to.equal('name?\nhi you\n');
    });

    it('echoes many windows of bytes unchanged', async () => {
      const client = await command(server, 'echo');
      client.end(pattern(3 * MiB));
      expect(await client.ended).to.equal('fin');
      expect(client.bytes.equals(pattern(3 * MiB))).to.equal(true);
    });

    it("answers after the peer's FIN", async () => {
      const client = await command(server, 'digest');
      client.end(pattern(MiB));
      expect((await client.finish()).text).to.equal(createHash('sha1').update(pattern(MiB)).digest('hex'));
    });

    it('gets a large reply through to a client that writes before it reads', async () => {
      const client = await command(server, `bytes ${6 * MiB}`, { paused: true });
      expect(await client.write(Buffer.alloc(10 * MiB))).to.equal(true);
      client.socket.resume();
      expect(await client.ended).to.equal('fin');
      expect(client.bytes.equals(pattern(6 * MiB))).to.equal(true);
    });

    it('reads on after its own FIN, and ends clean', async () => {
      const client = await command(server, 'end a');
      expect(await client.ended).to.equal('fin');
      client.end('more');
      expect(await recall('a')).to.deep.equal({
        ...{ read: 'more', end: 'fin', cause: 'end', ending: 'clean' },
        ...{ bytesRead: 10, bytesWritten: 8, bytesDiscarded: 0, bytesUnsent: 0 },
      });
    });

    it('sees a reset as an error, never as the end of input', async () => {
      const client = await command(server, 'watch b');
      await client.receives('watching');
      client.reset();
      expect(await recall('b')).to.include({ end: 'ERR_CONNECTION_RESET', cause: 'reset', ending: 'reset' });
    });

    it('resets on abort', async () => {
      expect(await (await command(server, 'abort')).ended).to.equal('reset');
    });

    it('knows both addresses', async () => {
      const client = await command(server, 'facts');
      const remote = { address: '127.0.0.1', port: client.socket.localPort };
      expect(JSON.parse((await client.finish()).text)).to.deep.equal({ remote, local: service.address() });
    });

    it('stalls a fast peer, and a fast handler, when the other is behind', async () => {
      await command(server, 'endless c', { paused: true });
      const sent = await floodUntilStalled(await command(server, 'deaf'), Buffer.alloc(256 * KiB), 64 * MiB);
      expect(sent).to.be.below(24 * MiB);
      expect(await recall('c')).to.be.within(1, 24 * MiB);
    });

    it('runs STARTTLS, and drops plaintext that came behind the command', async () => {
      const { keyFile, certFile, cert } = certificate();
      const plain = await command(server, `startTls ${keyFile} ${certFile}\ninjected`);
      await plain.receives('go ahead\n');
      const socket = tls.connect({ socket: plain.socket, ca: cert, servername: 'localhost' });
      const secure = new Client(socket, plain.socket);
      await once(socket, 'secureConnect');
      await secure.write('secret\n');
      expect((await secure.finish()).text).to.equal('TLSv1.3 secret');
    });

    it('hears of the shutdown, and is drained', async () => {
      const client = await command(server, 'farewell');
      await client.receives('waiting\n');
      const closing = service.close();
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'waiting\nfarewell' });
      expect((await closing).cut).to.equal(0);
    });
  });
}
