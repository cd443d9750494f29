import { expect } from 'chai';
import { endpointAt, listeningAt } from '#src/transport/endpoints.js';

describe('the ends of sockets', () => {
  const ends = [
    { address: '127.0.0.1', port: 1 },
    { address: '127.0.0.1', port: 2 },
    { address: '127.0.0.2', port: 2 },
    { address: '127.0.0.1', port: 1 },
  ];

  it('keep their own address and port, whatever end came before', () => {
    for (const make of [endpointAt, listeningAt])
      expect(ends.map(({ address, port }) => make(address, port))).to.deep.equal(ends);
  });

  it("are one frozen object for a listener's clients", () => {
    expect(listeningAt('::1', 7)).to.equal(listeningAt('::1', 7)).and.to.satisfy(Object.isFrozen);
  });
});
