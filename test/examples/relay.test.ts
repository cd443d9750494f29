import { buffer } from 'node:stream/consumers';
import { expect } from 'chai';
import { floodUntilStalled, MiB, pattern } from '../support/bytes.ts';
import { startExample } from '../support/example.ts';
import { start } from '../support/server.ts';
import { reaches, until } from '../support/waiting.ts';

describe('the relay example', () => {
  it('passes half-close, reset and backpressure through in both directions', async () => {
    const upstream = await start({ handler: () => undefined });
    const relay = await startExample('relay.ts', [String(upstream.acceptor.address().port)]);
    let count = 0;
    const ends = async (options) => ({
      client: await relay.dial(options),
      server: await upstream.connection(count++),
    });

    let { client, server } = await ends();
    client.end('request');
    expect(String(await buffer(server))).to.equal('request');
    server.close('answer');
    expect(await client.finish(), "the client's FIN first").to.deep.equal({ ending: 'fin', text: 'answer' });

    ({ client, server } = await ends());
    server.end();
    expect(await client.ended).to.equal('fin');
    client.end('after');
    expect(String(await buffer(server)), "the server's FIN first").to.equal('after');

    ({ client, server } = await ends());
    // The upstream can accept before the relay knows it is connected, when a reset only calls off the attempt.
    server.write('through');
    await client.receives('through');
    client.reset();
    expect(await server.closed, "the client's reset").to.include({ ending: 'reset' });

    ({ client, server } = await ends());
    await reaches(server, 'active.open');
    server.abort();
    expect(await client.ended, "the server's reset").to.equal('reset');

    ({ client, server } = await ends());
    const block = pattern(251 * 4096);
    const sent = await floodUntilStalled(client, block, 512 * MiB);
    expect(sent, 'the client stalls').to.be.below(128 * MiB);
    client.end();
    expect((await buffer(server)).equals(pattern(sent))).to.equal(true);

    ({ client, server } = await ends({ paused: true }));
    const pushed = await floodUntilStalled(server, block, 512 * MiB);
    expect(pushed, 'the server stalls').to.be.below(128 * MiB);
    client.socket.resume();
    await until(() => client.length === pushed);

    await upstream.acceptor.close({ timeout: 0 });
    const unlucky = await relay.dial().then(
      ({ ended }) => ended,
      () => 'reset',
    );
    expect(unlucky, 'no upstream').to.equal('reset');
    expect(relay.run.stderr).to.equal('');
  });
});
