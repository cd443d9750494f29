// A handler module whose client says, in its first line, what it is to do.
import { createHash } from 'node:crypto';
import { appendFileSync, closeSync, existsSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import { fromMachine, lines, listenOnce, respond, setupProtocol } from 'lastword';
import { count, firstValueFrom, tap } from 'rxjs';

const who = `${process.pid}.${threadId}`;
const nap = new Int32Array(new SharedArrayBuffer(4));
/** What handlers saw after their client could no longer be told. */
const notes = new Map();

const flooded = new Map();

function blockUntil(file) {
  while (!existsSync(file)) Atomics.wait(nap, 0, 0, 2);
}

function crashSoon() {
  setImmediate(() => {
    throw new Error('crashed');
  });
}

const twoTurns = setupProtocol(lines()).createMachine({
  initial: 'asking',
  states: {
    asking: {
      entry: { type: 'write', params: 'name?' },
      on: {
        message: { target: 'over', actions: { type: 'write', params: ({ event }) => `hi ${event.message}` } },
      },
    },
    over: { type: 'final' },
  },
});

const commands = {
  machine: fromMachine(twoTurns),
  who: () => who,
  echo: (connection) => connection.data$,
  upper: respond(lines(), (line) => line.toUpperCase()),
  recall: async (_, key) => JSON.stringify(await notes.get(key)),
  facts: ({ remote, local, tls }) =>
    JSON.stringify({
      remote,
      local,
      protocol: tls?.protocol,
      raw: tls?.peerCertificate?.raw.toString('hex'),
    }),
  async hold(connection) {
    connection.write(`${who}\n`);
    return respond(lines(), (line) => (line === 'crash' ? crashSoon() : line))(connection);
  },
  async sign(connection) {
    let text = '';
    for await (const chunk of connection) text += chunk;
    return `${who} ${text}`;
  },
  async digest(connection) {
    const hash = createHash('sha1');
    for await (const chunk of connection) hash.update(chunk);
    return hash.digest('hex');
  },
  bytes: (_, length) => Buffer.alloc(Number(length), Buffer.from(Array.from({ length: 251 }, (_, at) => at))),
  async *endless(_, key) {
    for (let made = 0; ; notes.set(key, (made += 65_536))) yield Buffer.alloc(65_536);
  },
  deaf: (connection) => firstValueFrom(connection.shutdown$),
  async watch(connection, key) {
    let read = '';
    const reading = (async () => {
      for await (const chunk of connection) read += chunk;
    })().then(
      () => 'fin',
      (error) => error.code,
    );
    notes.set(
      key,
      Promise.all([reading, connection.closed]).then(([end, outcome]) => ({ read, end, ...outcome })),
    );
    connection.write('watching');
    await reading;
  },
  end(connection, key) {
    const watching = commands.watch(connection, key);
    connection.end();
    return watching;
  },
  abort: (connection) => connection.abort(),
  async farewell(connection) {
    connection.write('waiting\n');
    await firstValueFrom(connection.shutdown$);
    return 'farewell';
  },
  throw(connection) {
    connection.write('so far');
    throw Object.assign(new RangeError('on purpose', { cause: new Error('why') }), { code: 'E_X', f() {} });
  },
  async throwLate(connection) {
    connection.close();
    await connection.closed;
    throw new Error('late');
  },
  short: respond(lines({ maxLength: 4 }), (line) => line),
  async startTls(connection, keyFile, certFile) {
    connection.write('go ahead\n');
    await connection.startTls({ key: readFileSync(keyFile), cert: readFileSync(certFile) });
    return `${connection.tls.protocol} ${await firstValueFrom(connection.messages(lines()))}`;
  },
  sni: (connection) => connection.startTls({ SNICallback() {} }),
  block(_, entered, release) {
    writeFileSync(entered, who);
    blockUntil(release);
    return 'released';
  },
  async hang(connection) {
    connection.write('hanging');
    await new Promise(setImmediate);
    Atomics.wait(nap, 0, 0, 60_000);
  },
  lastWords(connection) {
    connection.close('all of it');
    setImmediate(() => process.exit(3));
  },
  async exitInDrain(connection) {
    connection.write('waiting');
    await firstValueFrom(connection.shutdown$);
    process.exit(3);
  },
  /** Says goodbye first, and then takes `ms` to store each line. */
  async store(connection, file, ms) {
    connection.end('storing');
    for await (const line of connection.messages(lines()))
      appendFileSync(file, await sleep(Number(ms), line));
  },
  /** Says goodbye, and stores its word once the test has made the gate's file. */
  async storeLater(connection, file, gate) {
    connection.close('accepted');
    while (!existsSync(gate)) await sleep(2);
    appendFileSync(file, 'stored');
  },
  /** Answers each line slowly, or with `silent` not at all, and stores it. */
  record: (connection, file, silent) =>
    respond(lines(), async (line) => {
      appendFileSync(file, await sleep(2, `${line}\n`));
      return silent ? undefined : line;
    })(connection),
  /** Counts the input that is left once the connection has closed, unless it is to `close` first. */
  async countLate(connection, key, first) {
    const sum = async () => {
      let length = 0;
      connection.write('.');
      await connection.closed;
      if (first === 'close') connection.close();
      for await (const chunk of connection) length += chunk.length;
      return length;
    };
    notes.set(
      key,
      sum().catch((error) => error.code),
    );
    await notes.get(key);
  },
  /** Answers each line at once with 200 KB, and notes how many it had. */
  async answerAtLength(connection, key) {
    const answered = connection.messages(lines()).pipe(
      tap(() => [1, 2].forEach(() => connection.write(Buffer.alloc(100_000)))),
      count(),
    );
    notes.set(
      key,
      firstValueFrom(answered).catch((error) => error.code),
    );
    connection.write('.');
    await notes.get(key);
  },
  /** Takes no more input, and returns once the connection has closed. */
  async ignore(connection) {
    connection.write('ignoring');
    await connection.closed;
  },
  forget(connection) {
    connection.close('forgotten');
    return new Promise(() => undefined);
  },
  collect: () => (globalThis.gc(), 'collected'),
  async *failAfter(connection, length) {
    yield commands.bytes(connection, length);
    throw new Error('midway');
  },
  /** Writes without waiting, in pieces of 64 KiB. */
  flood(connection, length, key) {
    for (let sent = 0; sent < Number(length); sent += 65_536) connection.write(Buffer.alloc(65_536));
    flooded.set(key, connection);
  },
  queued: (_, key) => String(flooded.get(key)?.bytesQueued),
  async beat(connection) {
    while (await connection.write('.')) await sleep(5);
  },
  async ponder(connection, ms) {
    for await (const line of connection.messages(lines())) await sleep(Number(ms), line);
    return 'pondered';
  },
  keep(connection, length) {
    connection.write(commands.bytes(connection, length));
    return connection.closed.then(() => undefined);
  },
  /** Uses up the process's descriptors until its client speaks or leaves. */
  async hog(connection) {
    const held = [];
    try {
      for (;;) held.push(openSync('/dev/null'));
    } catch {
      connection.write('hogging');
    }
    await firstValueFrom(connection.data$, { defaultValue: '' });
    for (const fd of held) closeSync(fd);
  },
  async passive(connection) {
    const oneshot = await listenOnce({ port: 0 });
    connection.write(`${oneshot.address().port}\n`);
    await connection.closed;
    await oneshot.close();
  },
};

export default async (connection) => {
  const [command, ...words] = (await firstValueFrom(connection.messages(lines()))).split(' ');
  return commands[command](connection, ...words);
};
