// `npm start`: a server with two slots that shows every transition.
import { lines, listen, respond } from 'lastword';

const REFUSAL = 'HTTP/1.1 503 Service Unavailable\r\nContent-Length: 5\r\nConnection: close\r\n\r\nbusy\n';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  maxConnections: 2,
  // In HTTP's words, so that curl can read it as well as nc.
  refusal: REFUSAL,
  handler: respond(lines(), (line, connection) => {
    if (!/ HTTP\/1\.[01]$/.test(line)) return line.toUpperCase();
    connection.close(
      'HTTP/1.1 200 OK\r\nContent-Length: 20\r\nConnection: close\r\n\r\nthere is still room\n',
    );
    return undefined;
  }),
});

const { port } = acceptor.address();
console.log(`${acceptor.info()}

Try these in other terminals:

  nc 127.0.0.1 ${port}
      Type lines, and get them back in capitals. Open two of these to take both slots.

  head -c 8000000 /dev/zero | curl -H Expect: --data-binary @- 127.0.0.1:${port}
      Upload 8 MB. The answer comes long before the upload ends, and always arrives.

Ctrl-C drains.
`);

acceptor.events$.subscribe((event) => {
  if (event.type === 'acceptor.transition') {
    console.log(`acceptor  ${event.from} -> ${event.to}`);
  } else if (event.type === 'connection.transition') {
    console.log(`#${event.connection.id}`.padEnd(10) + `${event.from} -> ${event.to}  (${event.event})`);
  } else if (event.type === 'connection.closed') {
    console.log(`#${event.connection.id}`.padEnd(10) + JSON.stringify(event.outcome));
  }
});

let draining = false;
for (const signal of ['SIGINT', 'SIGTERM']) {
  // `on` and not `once`: npm passes on a Ctrl-C that the terminal has already delivered.
  process.on(signal, () => {
    if (draining) return;
    draining = true;
    void acceptor
      .close()
      .then(({ finished, cut }) => console.log(`drained: ${finished} finished, ${cut} cut`));
  });
}
