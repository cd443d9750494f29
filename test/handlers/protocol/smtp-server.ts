import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { certificate } from '../../support/certificates.ts';
import { scratchFolder } from '../../support/cleanup.ts';
import { dial } from '../../support/client.ts';
import { launchNode } from '../../support/process.ts';

/** Runs the SMTP example with a certificate and an empty spool. */
export async function startSmtp(env = {}) {
  const spool = scratchFolder();
  const { keyFile, certFile } = certificate();
  const run = launchNode('examples/smtp/main.ts', [], {
    env: { PORT: '0', SPOOL: spool, TLS_KEY: keyFile, TLS_CERT: certFile, ...env },
  });
  const port = Number((await run.prints(/127\.0\.0\.1:(\d+)/))[1]);
  return {
    run,
    port,
    dial: () => dial({ address: '127.0.0.1', port }),
    mails: () => readdirSync(spool).map((file) => readFileSync(join(spool, file), 'utf8')),
  };
}
