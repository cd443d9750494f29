import { expect } from 'chai';
import { start, transports } from '../support/server.ts';

for (const transport of transports) {
  describe(`echo on ${transport.name}`, () => {
    it('returns every byte, then FIN', async () => {
      const server = await start({ handler: (connection) => connection.data$ }, transport);
      const client = await server.dial();
      client.end('hello');
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello' });
      expect(await server.outcome()).to.include({ ending: 'clean', bytesRead: 5, bytesWritten: 5 });
    });
  });
}
