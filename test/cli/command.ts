import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import net from 'node:net';
import { join } from 'node:path';
import { afterTest, scratchFolder } from '../support/cleanup.ts';
import { dial } from '../support/client.ts';
import { launch, root } from '../support/process.ts';
import { until } from '../support/waiting.ts';

/** Answers each chunk with its word, and tells of its `init` and `fini`. */
export const SERVICE = `
let word;
export async function init(args) {
  word = args.word;
  const signalled = args.waitFor && new Promise((resolve) => process.once(args.waitFor, resolve));
  console.log('init ' + word);
  if (args.fail) throw new Error('no ' + word);
  await signalled;
  return { handler: (connection) => connection.data$.mapAsync(() => word), ...args.options };
}
export function fini() {
  console.log('fini ' + word);
  if (word === 'stubborn') throw new Error('will not stop');
}
`;

export const service = (word, more = {}) => ({ module: './service.mjs', args: { word }, ...more });

/** A folder that holds service.mjs. */
export function project(files = {}) {
  const folder = scratchFolder();
  const write = (name, content) => writeFileSync(join(folder, name), content);
  for (const [name, content] of Object.entries({ 'service.mjs': SERVICE, ...files })) write(name, content);
  return { folder, write };
}

export function lastword(args, options = {}) {
  return launch(process.execPath, [join(root, 'dist/src/cli/main.js'), ...args], options);
}

/** The port in the latest `info()` line of a service. */
export async function portOf(run, name) {
  const line = `^${name} 127\\.0\\.0\\.1:(\\d+)/`;
  await run.prints(new RegExp(line, 'm'));
  return Number([...run.stdout.matchAll(new RegExp(line, 'gm'))].at(-1)[1]);
}

/** A port that is taken until the test ends. */
export async function takenPort() {
  const server = net.createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  afterTest(() => server.close());
  return server.address().port;
}

/** A client that stays connected. `ask()` resolves to the next answer. */
export async function caller(port) {
  const client = await dial({ address: '127.0.0.1', port });
  return Object.assign(client, {
    async ask() {
      const before = client.length;
      const answered = once(client.socket, 'data');
      await client.write('?');
      await Promise.race([answered, client.ended]);
      return client.bytes.subarray(before).toString();
    },
  });
}

/** What a new client is told. */
export async function ask(port) {
  const client = await caller(port);
  client.end('?');
  return (await client.finish()).text;
}

/** Serves a services file, from another working directory. */
export async function serveFile(services, flags = [], { files, top, ...options } = {}) {
  const { folder, write } = project({ ...files, 'services.json': JSON.stringify({ ...top, services }) });
  const run = lastword(['serve', join(folder, 'services.json'), ...flags], options);
  const reloads = () => (run.stdout + run.stderr).match(/^(reloaded|lastword: not reloaded)/gm)?.length ?? 0;
  await run.prints(new RegExp(`^${Object.keys(services).at(-1)} .* (slots|processes)`, 'm'));
  return {
    run,
    write,
    socket: (name) => join(folder, name),
    lifecycle: () => run.stdout.match(/^(init|fini) .*/gm),
    /** Rewrites the file, sends SIGHUP, and waits for the result. */
    async reload(next, nextTop = top) {
      write(
        'services.json',
        typeof next === 'string' ? next : JSON.stringify({ ...nextTop, services: next }),
      );
      const before = reloads();
      run.child.kill('SIGHUP');
      await until(() => reloads() > before, 60_000);
    },
  };
}
