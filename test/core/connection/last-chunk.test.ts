import { expect } from 'chai';
import { dial } from '../../support/client.ts';
import { launchNode } from '../../support/process.ts';
import { start } from '../../support/server.ts';
import { reaches } from '../../support/waiting.ts';

describe('a last chunk', () => {
  it('goes ahead of the FIN of end()', async () => {
    const server = await start({ handler: (connection) => connection.end('bye') });
    expect(await (await server.dial()).finish()).to.deep.equal({ ending: 'fin', text: 'bye' });
  });

  it('reaches a client that is closed while it waits for a slot', async () => {
    const server = await start({ handler: () => 'served' });
    server.acceptor.suspend();
    const client = await server.dial();
    const connection = await server.connection();
    await reaches(connection, 'accepting.waiting');
    connection.close('not today');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'not today' });
  });

  it('leaves with those of other connections when the process exits', async () => {
    const [, port] = await launchNode('test/fixtures/writes-and-exits.js').prints(/port (\d+)/);
    const place = { address: '127.0.0.1', port: Number(port) };
    const answers = await Promise.all(Array.from({ length: 8 }, async () => (await dial(place)).finish()));
    expect(answers.map(({ text }) => text)).to.deep.equal(Array(8).fill('bye'));
  });
});
