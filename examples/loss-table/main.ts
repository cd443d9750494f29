// `npm run demo`: counts how often a client that is uploading gets to read its refusal. Usage: main.ts [rounds]
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { clients } from './clients.ts';

const rounds = Number(process.argv[2] ?? 30);
if (!Number.isInteger(rounds) || rounds < 1)
  throw new Error(`Give a number of rounds, not ${process.argv[2] ?? ''}.`);

const servers = fork(new URL('servers.ts', import.meta.url));
const [ports] = (await once(servers, 'message')) as [Record<string, number>];

const apps = {
  'node:http app': [],
  'the same, with the preload': ['--require', 'lastword/register'],
};
const children = [servers];
for (const [name, execArgv] of Object.entries(apps)) {
  const app = fork(new URL('app.js', import.meta.url), { execArgv, cwd: new URL('.', import.meta.url) });
  children.push(app);
  [ports[name]] = (await once(app, 'message')) as [number];
}

const row = (name: string, cells: (string | number)[]): string =>
  name.padEnd(30) + cells.map((cell) => String(cell).padStart(20)).join('');

console.log(
  `Refusals read by a client that uploads 8 MiB, out of ${rounds} (Node ${process.version}, loopback)\n`,
);
console.log(row('server', Object.keys(clients)));
for (const [name, port] of Object.entries(ports)) {
  const counts = [];
  for (const client of Object.values(clients)) counts.push((await client(port, rounds)) ?? 'not installed');
  console.log(row(name, counts));
}
console.log(
  '\nThe last two rows are one file, run as `node app.js` and as `node --require lastword/register app.js`.',
);
for (const child of children) child.disconnect();
