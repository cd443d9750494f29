import { createHash } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { pattern } from '../../support/bytes.ts';
import { deferred } from '../../support/waiting.ts';

export const digest = (bytes) => `${bytes.length} ${createHash('sha1').update(bytes).digest('hex')}`;

/** The ways in which an application reads a stream. Each resolves at its end. */
export const readers = {
  events: (stream, take) => once(stream.on('data', take), 'end'),
  async iterator(stream, take) {
    for await (const chunk of stream.iterator({ destroyOnReturn: false })) {
      take(chunk);
      await turn();
    }
  },
  slowPipe: (stream, take) =>
    pipeline(
      stream,
      new Writable({
        highWaterMark: 1,
        write: (chunk, _, done) => (take(chunk), setImmediate(done)),
      }),
    ),
  pausing: (stream, take) =>
    once(
      stream.on('data', (chunk) => {
        take(chunk);
        stream.pause();
        setImmediate(() => stream.resume());
      }),
      'end',
    ),
};

/** Resolves to the digest of all that a reader gets, or to the code of its error. */
export function readAll(stream, reader) {
  const chunks = [];
  return readers[reader](stream, (chunk) => chunks.push(chunk)).then(
    () => digest(Buffer.concat(chunks)),
    (error) => error.code,
  );
}

/** A request's head and body. With `chunked`, each of `pieces` is the size of one chunk. */
export function encode({ pieces, chunked, headers = '' }, path = '/') {
  const body = pattern(pieces.reduce((sum, size) => sum + size, 0));
  const framing = chunked ? 'Transfer-Encoding: chunked' : `Content-Length: ${body.length}`;
  const head = Buffer.from(`POST ${path} HTTP/1.1\r\nHost: a\r\n${headers}${framing}\r\n\r\n`);
  if (!chunked) return { head, wire: body, body };
  let at = 0;
  const chunks = pieces.flatMap((size) => [
    `${size.toString(16)}\r\n`,
    body.subarray(at, (at += size)),
    '\r\n',
  ]);
  return { head, wire: Buffer.concat([...chunks, '0\r\n\r\n'].map((part) => Buffer.from(part))), body };
}

/** Splits what a client got into heads and digests of bodies. Where chunks are cut is left out: it is a race. */
export function repliesIn(text) {
  const replies = [];
  let at = 0;
  const take = (length) => text.slice(at, (at += length));
  const takeThrough = (mark) =>
    take(text.includes(mark, at) ? text.indexOf(mark, at) + mark.length - at : Infinity);
  while (at < text.length) {
    const head = takeThrough('\r\n\r\n');
    let body = take(Number(/Content-Length: (\d+)/.exec(head)?.[1] ?? 0));
    for (let more = head.includes('chunked'); more; take(2)) {
      const size = parseInt(takeThrough('\r\n'), 16);
      more = size > 0;
      if (more) body += take(size);
    }
    replies.push({ head, body: digest(Buffer.from(body, 'latin1')) });
  }
  return replies;
}

export const replyTo = ({ replySize }, index) =>
  Buffer.concat([pattern(replySize), Buffer.from(`<end ${index}>`)]);

/** The application of a script. `seen` resolves to what it read of each request. */
export function applicationOf({ requests }) {
  const results = requests.map(() => deferred());
  const order = [];
  async function listener(request, response) {
    const index = Number(request.url.slice(1));
    const { reader, answers, replySize, streamed, delay, pieces } = requests[index];
    order.push(index);
    response.sendDate = false;
    // A request without a body has nothing to wait for, and a FIN aborts it at once, as on node:http.
    for (let turns = 0; turns < delay && pieces.length > 0; turns++) await turn();
    const read = answers === 'unread' ? 'unread' : readAll(request, reader);
    results[index].resolve(read);
    if (answers === 'afterBody') await read;
    const reply = replyTo(requests[index], index);
    if (streamed && !response.write(reply.subarray(0, replySize >> 1))) await once(response, 'drain');
    response.end(streamed ? reply.subarray(replySize >> 1) : reply);
  }
  return { listener, order, seen: Promise.all(results.map(({ promise }) => promise)) };
}

/** Plays the client of a script, and resolves to the replies that it got. */
export async function playClient(port, { requests, pipelined, writeSize, readsSlowly, ending }, signal) {
  const socket = net.connect({ host: '127.0.0.1', port, allowHalfOpen: true, noDelay: true, signal });
  let text = '';
  socket.on('data', (chunk) => {
    text += chunk.toString('latin1');
    if (readsSlowly) setImmediate(socket.pause().resume.bind(socket));
  });
  const closed = once(socket, 'close');
  closed.catch(() => undefined);
  const receives = async (words, from = 0) => {
    while (!text.includes(words, from)) await once(socket, 'data', { signal });
  };
  let unsent = [];
  const flush = async () => {
    const bytes = Buffer.concat(unsent);
    unsent = [];
    // At most 20 writes, to keep a case quick.
    const step = Math.max(writeSize, Math.ceil(bytes.length / 20));
    for (let at = 0; at < bytes.length; at += step) {
      if (at > 0) await turn();
      socket.write(bytes.subarray(at, at + step));
    }
  };

  for (const [index, request] of requests.entries()) {
    const closes = ending === 'header' && index === requests.length - 1;
    const headers =
      (request.expects ? 'Expect: 100-continue\r\n' : '') + (closes ? 'Connection: close\r\n' : '');
    const { head, wire } = encode({ ...request, headers }, `/${index}`);
    const from = text.length;
    unsent.push(head);
    if (request.expects && !pipelined) await flush().then(() => receives('100 Continue', from));
    unsent.push(wire);
    if (!pipelined) await flush();
    if (!pipelined && index < requests.length - 1) await receives(`<end ${index}>`);
  }
  await flush();
  if (ending !== 'halfClose') await receives(`<end ${requests.length - 1}>`);
  if (ending === 'header' && !socket.readableEnded) await once(socket, 'end');
  socket.end();
  await closed;
  return repliesIn(text);
}
