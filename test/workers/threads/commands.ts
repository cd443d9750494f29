import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterTest, scratchFolder } from '../../support/cleanup.ts';
import { until } from '../../support/waiting.ts';

export const commands = new URL('./modules/commands.js', import.meta.url);

/** Connects, and gives the module a command. */
export async function command(server, line, options) {
  const client = await server.dial(options);
  await client.write(`${line}\n`);
  return client;
}

/** The whole answer to a command. */
export async function ask(server, line, options) {
  return (await (await command(server, line, options)).finish()).text;
}

/** A connection that stays open, and the worker that has it. */
export async function hold(server) {
  const client = await command(server, 'hold');
  await client.receives('\n');
  return { client, who: client.text.trim() };
}

/** Blocks the event loop of one worker until `release`. */
export async function block(server) {
  const folder = scratchFolder();
  const [entered, released] = [join(folder, 'entered'), join(folder, 'released')];
  const client = await command(server, `block ${entered} ${released}`);
  const release = () => writeFileSync(released, '');
  afterTest(release);
  await until(() => existsSync(entered) && readFileSync(entered).length > 0);
  return { client, who: readFileSync(entered, 'utf8'), release };
}

/** Sends three lines and FIN to a handler that has said goodbye, and is slow to store them in the file. */
export async function storeSlowly(server, file) {
  const client = await command(server, `store ${file} 100`);
  client.end('a\nb\nc\n');
  await client.finish();
}
