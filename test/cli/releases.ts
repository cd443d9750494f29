import { cpSync, mkdirSync, renameSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../support/cleanup.ts';
import { root } from '../support/process.ts';

/** Every kind of handler, behind one function that hides them. The client's first line picks one. */
const serviceOf = (name) => `
import http from 'node:http';
import { FrameError, fromMachine, lines, respond, setupProtocol } from 'lastword';
import { hostHttp } from 'lastword/http';
import { firstValueFrom, map, merge, of } from 'rxjs';

const sign = (text) => '${name} ' + text;
const answer = { type: 'write', params: ({ event }) => sign(event.message) };
const handlers = {
  respond: respond(lines({ maxLength: 8 }), sign, { onBadFrame: (error) => sign(error instanceof FrameError) }),
  machine: fromMachine(
    setupProtocol(lines()).createMachine({
      initial: 'open',
      states: { open: { on: { message: { actions: answer } } } },
    }),
  ),
  observable: (connection) => connection.messages(lines()).pipe(map((line) => sign(line) + '\\n')),
  merged: (connection) => void merge(connection.data$, of('')).subscribe(() => connection.write('reading')),
  http: hostHttp(http.createServer((request, response) => response.end(sign(request.url)))),
};

export default async (connection) => handlers[await firstValueFrom(connection.messages(lines()))](connection);
`;

const LIBRARIES = {
  lastword: [root, 'package.json', 'dist/src', 'dist/machines'],
  rxjs: [join(root, 'node_modules/rxjs'), 'package.json', 'dist/cjs'],
  xstate: [join(root, 'node_modules/xstate'), 'package.json', 'dist'],
};
const isNeeded = (path) => !/\.(map|d\.m?ts)$/.test(path);

/** Releases that each have their own lastword, rxjs and xstate, and a symbolic link to the current one. */
export function deployment() {
  const folder = scratchFolder();
  const current = join(folder, 'current');
  const versionFile = (name) =>
    join(folder, name, 'node_modules/lastword/dist/src/base/interface-version.js');
  return {
    folder,
    current,
    module: join(current, 'service.mjs'),
    /** Gives a release's lastword another interface number, or with `undefined` none. */
    setInterface(name, version) {
      if (version === undefined) rmSync(versionFile(name));
      else writeFileSync(versionFile(name), `export const INTERFACE_VERSION = ${version};`);
    },
    release(name, files = {}) {
      mkdirSync(join(folder, name));
      for (const [library, [from, ...parts]] of Object.entries(LIBRARIES)) {
        for (const part of parts) {
          const to = join(folder, name, 'node_modules', library, part);
          cpSync(join(from, part), to, { recursive: true, filter: isNeeded });
        }
      }
      for (const [file, text] of Object.entries({ 'service.mjs': serviceOf(name), ...files }))
        writeFileSync(join(folder, name, file), text);
      symlinkSync(name, `${current}.next`);
      renameSync(`${current}.next`, current);
    },
  };
}
