import { listen } from 'lastword';
import { direct } from 'lastword/direct';

// A fallback would pass for direct() in the tables.
process.on('warning', (warning) => {
  throw warning;
});

export async function echo(): Promise<number> {
  const acceptor = await listen({ port: 0, network: direct(), handler: (connection) => connection.data$ });
  return acceptor.address().port;
}
