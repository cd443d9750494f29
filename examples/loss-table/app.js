// A node:http application that knows nothing of lastword. It answers without waiting for the upload.
import http from 'node:http';

const server = http.createServer((_, response) => {
  response.writeHead(503, { connection: 'close' }).end('busy');
});

server.listen(0, '127.0.0.1', () => process.send?.(server.address().port));
process.on('disconnect', () => process.exit());
