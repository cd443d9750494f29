// The folder that is deployed to: releases behind a symbolic link, and a services file.
import { execFileSync } from 'node:child_process';
import {
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const KINDS = ['plain', 'tls', 'proxy'] as const;
export type Kind = (typeof KINDS)[number];

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** The same in every release, so that only a reload of its imports can change the answers. */
const SERVICE = `
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { lines, respond } from 'lastword';
import { release, prepare } from './release.mjs';

async function answer(line, { remote }) {
  await sleep(line.length % 20);
  return [release, remote.address, createHash('sha256').update(line).digest('hex'), line].join(' ');
}

export function init({ kind, key, cert }) {
  prepare(kind);
  const tls = kind === 'tls' ? { key: readFileSync(key), cert: readFileSync(cert) } : undefined;
  return { tls, handler: respond(lines({ maxLength: 2 ** 17 }), answer), refusal: 'refused\\n' };
}`;

/** The body of `prepare(kind)` in a release that cannot start, and what the log must say of it. */
export const FAULTS = [
  { code: 'syntax error', says: 'Unexpected identifier' },
  // The last service alone, so the others have started by then and must not switch.
  { code: "if (kind === 'proxy') throw new Error('no database');", says: 'no database' },
  { code: "if (kind === 'tls') process.exit(7);", says: 'code 7' },
] as const;

export class Site {
  readonly folder = mkdtempSync(join(tmpdir(), 'lastword-chaos-'));
  readonly file = join(this.folder, 'services.json');
  readonly certificate: Buffer;
  readonly #identity = { key: join(this.folder, 'key.pem'), cert: join(this.folder, 'cert.pem') };
  #releases = 0;

  constructor() {
    const { key, cert } = this.#identity;
    const request =
      'req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 1 -subj /CN=localhost';
    execFileSync('openssl', [...request.split(' '), '-keyout', key, '-out', cert], { stdio: 'ignore' });
    this.certificate = readFileSync(cert);
    mkdirSync(join(this.folder, 'node_modules'));
    symlinkSync(root, join(this.folder, 'node_modules/lastword'));
  }

  /** Makes a release, and points `current` to it. Returns its number. */
  release(fault = ''): number {
    const release = ++this.#releases;
    const folder = join(this.folder, String(release));
    mkdirSync(folder);
    writeFileSync(join(folder, 'service.mjs'), SERVICE);
    writeFileSync(
      join(folder, 'release.mjs'),
      `export const release = ${release}; export function prepare(kind) { ${fault} }`,
    );
    symlinkSync(folder, join(this.folder, 'next'));
    renameSync(join(this.folder, 'next'), join(this.folder, 'current'));
    return release;
  }

  /** Writes the services file. `undefined` serves in the first process. */
  configure(workers: (kind: Kind) => number | undefined): void {
    const entry = (kind: Kind) => ({
      module: './current/service.mjs',
      port: 0,
      workers: workers(kind),
      args: { kind, ...this.#identity },
      ...(kind === 'proxy' && { proxyProtocol: { trust: ['127.0.0.1'] } }),
    });
    const services = Object.fromEntries(KINDS.map((kind) => [kind, entry(kind)]));
    writeFileSync(this.file, JSON.stringify({ version: 1, log: { format: 'json' }, services }));
  }

  remove(): void {
    rmSync(this.folder, { recursive: true, force: true });
  }
}
