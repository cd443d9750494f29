// Try: swaks --server 127.0.0.1:2525 --to someone@example.com
// Set TLS_KEY and TLS_CERT to the paths of a key and its certificate for STARTTLS, and SPOOL to choose the folder.
import { randomUUID } from 'node:crypto';
import { mkdtemp, readFile, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fromMachine, listen } from 'lastword';
import { smtpMachine, type Mail } from './machine.ts';

const { PORT = 2525, MAX_CONNECTIONS = 100, MAX_SIZE = 10_000_000, TLS_KEY, TLS_CERT, SPOOL } = process.env;
const tls =
  TLS_KEY && TLS_CERT ? { key: await readFile(TLS_KEY), cert: await readFile(TLS_CERT) } : undefined;
const spool = SPOOL ?? (await mkdtemp(join(tmpdir(), 'smtp-')));

async function store({ from, to, data }: Mail): Promise<void> {
  const file = join(spool, `${randomUUID()}.eml`);
  const envelope = [`Return-Path: <${from}>`, ...to.map((recipient) => `Delivered-To: ${recipient}`)];
  try {
    await writeFile(file, [...envelope, data].join('\r\n'), { encoding: 'latin1', flush: true });
    console.log(`stored ${file}`);
  } catch (error) {
    console.error(error);
    throw error;
  }
}

const acceptor = await listen({
  name: 'smtp',
  port: Number(PORT),
  handler: fromMachine(smtpMachine({ tls, maxSize: Number(MAX_SIZE), store })),
  maxConnections: Number(MAX_CONNECTIONS),
  refusal: '421 Too busy, try again later\r\n',
  timeouts: { read: 300_000, frame: 60_000 },
  farewell: '421 Timed out, closing\r\n',
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
