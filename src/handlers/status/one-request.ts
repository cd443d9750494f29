/** As much of HTTP/1.1 as a probe or a scraper needs: one request without a body, one response, and the close. */
import { ConnectionError } from '../../base/errors.js';
import type { Connection } from '../../core/connection/connection.js';
import { channelOf } from '../../core/connection/handler-channel.js';
import { FAILED, NOT_FOUND, page, type Page, type Pages } from './pages.js';

/** Bytes of a request's line and headers. */
const LONGEST_HEAD = 16_384;
/** Milliseconds from the handler's start until the connection has closed. It is then reset. */
const WHOLE_EXCHANGE = 5000;

const REQUEST_LINE = /^([A-Z]+) (\S+) HTTP\/1\.[01]\r?\n/;
const END_OF_HEAD = /\n\r?\n/;
const REASONS: Readonly<Record<number, string>> = {
  200: 'OK',
  400: 'Bad Request',
  404: 'Not Found',
  405: 'Method Not Allowed',
  431: 'Request Header Fields Too Large',
  500: 'Internal Server Error',
  503: 'Service Unavailable',
};

function encode({ status, headers, body }: Page, method?: string): string {
  const fields = Object.entries({ ...headers, connection: 'close' }).map(
    ([name, value]) => `${name}: ${value}\r\n`,
  );
  return `HTTP/1.1 ${status} ${REASONS[status] ?? ''}\r\n${fields.join('')}\r\n${method === 'HEAD' ? '' : body}`;
}

/** Reads to the end of the head, or past its limit. Undefined if the client leaves first. */
async function readHead(connection: Connection): Promise<string | undefined> {
  let head = '';
  try {
    for await (const chunk of connection) {
      const searched = Math.max(head.length - 2, 0);
      head += chunk.toString('latin1');
      const end = head.slice(searched).search(END_OF_HEAD);
      if (end >= 0) return head.slice(0, searched + end + 1);
      if (head.length > LONGEST_HEAD) return head;
    }
  } catch (error) {
    if (!(error instanceof ConnectionError)) throw error;
  }
  return undefined;
}

export async function serveOneRequest(connection: Connection, pages: Pages): Promise<string | undefined> {
  const { clock } = channelOf(connection);
  const deadline = clock.setTimeout(() => connection.abort(), WHOLE_EXCHANGE);
  void connection.closed.then(() => clock.clearTimeout(deadline));
  const head = await readHead(connection);
  if (head === undefined) return undefined;
  if (head.length > LONGEST_HEAD) return encode(page(431, 'The request is too long.\n'));
  const [, method, target] = REQUEST_LINE.exec(head) ?? [];
  if (!method || !target) return encode(page(400, 'This port speaks HTTP/1.1.\n'));
  try {
    return encode(pages(method, target) ?? NOT_FOUND, method);
  } catch (error) {
    connection.close(encode(FAILED, method));
    throw error;
  }
}
