// The client's FIN ends the upload, and the answer comes after it. Try: nc -N 127.0.0.1 7000 < README.md
import { createHash } from 'node:crypto';
import { listen } from 'lastword';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  async handler(connection) {
    const hash = createHash('sha256');
    let size = 0;
    // A reset throws here, so half an upload is never answered as a whole one.
    for await (const chunk of connection) {
      hash.update(chunk);
      size += chunk.length;
    }
    console.log(`got ${size} bytes`);
    return `${size} bytes, sha256 ${hash.digest('hex')}\n`;
  },
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
