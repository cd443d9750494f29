import { expect } from 'chai';
import { start } from '../support/server.ts';
import { reaches } from '../support/waiting.ts';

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

  for (const method of ['write', 'end', 'close']) {
    it(`is not sent by ${method} with an encoding or a callback, which would be ignored`, async () => {
      const server = await start({ handler: () => undefined });
      const client = await server.dial();
      const connection = await server.connection();
      expect(() => connection[method]('6869', 'hex')).to.throw('Buffer.from(text, encoding)');
      expect(() => connection[method]('hi', () => undefined)).to.throw('second argument');
      connection[method]('é', 'utf-8');
      connection.close();
      expect((await client.finish()).text).to.equal('é');
    });
  }
});
