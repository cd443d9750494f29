/**
 * Tools that `npm start`, `npm test` and the build do not need stay out of `npm ci`. Each folder here pins some in a
 * lockfile of its own, and is installed when it is first used and when that lockfile changes.
 */
import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';

const HOME = fileURLToPath(new URL('.', import.meta.url));
const ATTEMPTS = 3;
/** For one run of npm, in milliseconds. */
const TIMEOUT = 5 * 60_000;

/** The folders that there are. */
export function toolNames(): string[] {
  return readdirSync(HOME).filter((name) => existsSync(join(HOME, name, 'package-lock.json')));
}

/** npm prints to standard error here, because standard output is the calling script's. */
function npm(folder: string, ...args: string[]): boolean {
  const flags = ['--prefix', folder, '--prefer-offline', '--no-audit', '--no-fund'];
  return (
    spawnSync('npm', [...args, ...flags], { cwd: folder, stdio: [0, 2, 2], timeout: TIMEOUT }).status === 0
  );
}

/** Installs a folder unless that is done. Returns a module in it, which is written last and so marks a whole install. */
function importerOf(name: string): string {
  const names = toolNames();
  if (!names.includes(name)) throw new Error(`There is no tool "${name}". There are: ${names.join(', ')}.`);
  const folder = join(HOME, name);
  const lock = createHash('sha256').update(readFileSync(join(folder, 'package-lock.json')));
  const importer = join(folder, 'node_modules', `.import-${lock.digest('hex').slice(0, 16)}.mjs`);
  if (existsSync(importer)) return importer;
  console.error(`Installing scripts/tools/${name}`);
  for (let attempt = 1; !npm(folder, 'ci'); attempt++) {
    if (attempt === ATTEMPTS) throw new Error(`npm ci failed ${ATTEMPTS} times in scripts/tools/${name}.`);
  }
  writeFileSync(importer, 'export default (specifier) => import(specifier);\n');
  return importer;
}

/** Installs a folder unless that is done. */
export function installTool(name: string): void {
  importerOf(name);
}

/** The path of a command that a folder's packages provide. */
export function toolCommand(name: string, command: string): string {
  installTool(name);
  const path = join(HOME, name, 'node_modules/.bin', command);
  if (!existsSync(path)) throw new Error(`scripts/tools/${name} has no command "${command}".`);
  return path;
}

/** Imports a folder's package. The caller states its type, since the types are checked before it is installed. */
export async function importTool<Module>(name: string, specifier: string): Promise<Module> {
  const importer = (await import(pathToFileURL(importerOf(name)).href)) as {
    default: (specifier: string) => Promise<Module>;
  };
  return importer.default(specifier);
}

/** Pins packages in a folder, which is made if it is new. */
export function addTool(name: string, packages: readonly string[]): void {
  if (!/^[a-z][a-z\d-]*$/.test(name)) throw new Error(`Name the folder in kebab case, not "${name}".`);
  const folder = join(HOME, name);
  const isNew = !existsSync(folder);
  if (isNew) {
    mkdirSync(folder);
    writeFileSync(join(folder, 'package.json'), '{\n  "private": true\n}\n');
  }
  const flags = ['--package-lock-only', '--save-exact', '--omit-lockfile-registry-resolved'];
  if (npm(folder, 'install', ...flags, ...packages)) return;
  if (isNew) rmSync(folder, { recursive: true });
  throw new Error(`npm could not add ${packages.join(' ')} to scripts/tools/${name}.`);
}
