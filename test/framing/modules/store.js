import { firstValueFrom } from 'rxjs';
import { fixedLength, lines, respond, skipBytes } from 'lastword';

/** `keep N` and `skip N` have a body of N bytes. Any other line is echoed, unless it is too long. */
export default respond(
  lines({ maxLength: 20, skipTooLong: true, allowCR: true }),
  async (line, connection) => {
    const [verb, size] = line.split(' ');
    const body = { keep: fixedLength, skip: skipBytes }[verb]?.(Number(size));
    return body ? `got ${await firstValueFrom(connection.messages(body))}` : line;
  },
);
