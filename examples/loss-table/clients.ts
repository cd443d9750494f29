import { execFile } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';

const BODY = Buffer.alloc(8 * 1024 * 1024);
const SECONDS = 3;

/** Uploads so many times, and counts the refusals read. `undefined` means that the client is not installed. */
type Client = (port: number, rounds: number, status?: number) => Promise<number | undefined>;

/** What a program printed, whatever its exit code. */
function output(command: string, args: (string | number)[], input?: Buffer): Promise<string | undefined> {
  return new Promise((resolve) => {
    const { stdin } = execFile(command, args.map(String), (error, stdout) => {
      resolve(error?.code === 'ENOENT' ? undefined : stdout);
    });
    stdin?.on('error', () => undefined).end(input);
  });
}

/** `upload` gives the status and the body. */
function repeating(upload: (url: string) => Promise<string | undefined>): Client {
  return async (port, rounds, status = 503) => {
    let read = 0;
    for (let round = 0; round < rounds; round++) {
      const answer = await upload(`http://127.0.0.1:${port}/`).catch(() => 'lost');
      if (answer === undefined) return undefined;
      if (answer === `busy ${status}`) read++;
    }
    return read;
  };
}

export const clients: Record<string, Client> = {
  async 'Python http.client'(port, rounds, status = 503) {
    const script = fileURLToPath(new URL('upload.py', import.meta.url));
    const printed = await output('python3', [script, port, rounds, BODY.length, SECONDS, status]);
    return printed === undefined ? undefined : Number(printed);
  },
  'Node fetch': repeating(async (url) => {
    const response = await fetch(url, {
      method: 'POST',
      body: BODY,
      signal: AbortSignal.timeout(SECONDS * 1000),
    });
    return `${await response.text()} ${response.status}`;
  }),
  'Node http': repeating(async (url) => {
    const request = http.request(url, {
      method: 'POST',
      agent: false,
      signal: AbortSignal.timeout(SECONDS * 1000),
    });
    request.on('error', () => undefined).end(BODY);
    const [response] = (await once(request, 'response')) as [http.IncomingMessage];
    const answer = `${await text(response)} ${response.statusCode ?? 0}`;
    request.destroy();
    return answer;
  }),
  curl: repeating((url) => {
    // Without `Expect`, curl uploads at once, as the others do.
    const flags = [
      '-s',
      '--noproxy',
      '*',
      '-m',
      SECONDS,
      '-H',
      'Expect:',
      '--data-binary',
      '@-',
      '-w',
      ' %{http_code}',
    ];
    return output('curl', [...flags, url], BODY);
  }),
};
