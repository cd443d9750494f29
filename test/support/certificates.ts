import { execFileSync } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const made = new Map();
let folder;

/** A self-signed certificate for a name and the loopback addresses. It is its own `ca`. */
export function certificate(name = 'localhost') {
  if (!folder) {
    folder = mkdtempSync(join(tmpdir(), 'lastword-certificates-'));
    process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  }
  if (!made.has(name)) {
    const keyFile = join(folder, `${name}.key`);
    const certFile = join(folder, `${name}.crt`);
    const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=${name}`;
    const names = `subjectAltName=DNS:${name},IP:127.0.0.1,IP:::1`;
    execFileSync('openssl', [...request.split(' '), '-addext', names, '-keyout', keyFile, '-out', certFile], {
      stdio: 'ignore',
    });
    made.set(name, { keyFile, certFile, key: readFileSync(keyFile), cert: readFileSync(certFile) });
  }
  return made.get(name);
}

/** The `key` and `cert` alone, as the `tls` option takes them. */
export function identity(name = 'localhost') {
  const { key, cert } = certificate(name);
  return { key, cert };
}
