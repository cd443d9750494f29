/** The server's handlers for the senders, and its receipts. */
import { subscribe } from 'node:diagnostics_channel';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { lines, respond, type Connection, type Handler, type Outcome } from 'lastword';
import { idAt, inputOf, kindOf, type Receipt, type SenderKind } from './sender-protocol.ts';

interface Account {
  taken: number;
  intact: boolean;
  outcome?: Outcome;
  /** It had closed by the last collection. */
  seen?: true;
}

const accounts = new Map<number, Account>();

function accountOf(id: number): Account {
  const account = accounts.get(id) ?? { taken: 0, intact: true };
  accounts.set(id, account);
  return account;
}

subscribe('lastword:connection.closed', (message) => {
  const { connection, outcome } = message as { connection: Connection; outcome: Outcome };
  const id = idAt(connection.remote.address);
  if (id !== undefined) accountOf(id).outcome = outcome;
});

type Take = (bytes: Buffer) => void;

/** Slower than the sender, so that input is still held when the socket closes. */
async function readAll(connection: Connection, take: Take): Promise<void> {
  for await (const chunk of connection) {
    take(chunk);
    await nextTurn();
  }
}

const codec = lines();
const receivers: Record<SenderKind, (connection: Connection, take: Take) => ReturnType<Handler>> = {
  // The first write provokes the reset, and the second fails while the input is still with the kernel.
  async greeted(connection, take) {
    await connection.write('hello\n');
    await new Promise((resolve) => process.nextTick(resolve));
    await connection.write('go on\n');
    await readAll(connection, take);
  },
  'greeted with FIN'(connection, take) {
    connection.end('hello\n');
    return readAll(connection, take);
  },
  acknowledged: (connection, take) =>
    respond(codec, async (line) => {
      take(Buffer.from(`${line}\n`));
      await nextTurn();
      return 'ok';
    })(connection),
  'one-way burst': readAll,
  'one-way stream': readAll,
  'one-way, dismissed'(connection, take) {
    connection.shutdown$.subscribe(() => connection.close());
    return readAll(connection, take);
  },
};

/** Serves the sender that has this number. */
export function receive(connection: Connection, id: number): ReturnType<Handler> {
  const account = accountOf(id);
  return receivers[kindOf(id)](connection, (bytes) => {
    account.intact &&= bytes.equals(inputOf(id).subarray(account.taken, account.taken + bytes.length));
    account.taken += bytes.length;
  });
}

/**
 * Hands over and forgets the receipts of closed connections. A handler may work on after the close, so unless `all` is
 * set, a receipt waits until it adds up, and for one more collection in case a byte comes twice.
 */
export function collectReceipts(all: boolean): Receipt[] {
  const receipts: Receipt[] = [];
  for (const [id, account] of accounts) {
    const { taken, intact, outcome, seen } = account;
    if (!outcome) continue;
    const { cause, ending, bytesRead, bytesDiscarded } = outcome;
    account.seen = true;
    if (!all && !(seen && taken + bytesDiscarded === bytesRead)) continue;
    receipts.push({ id, taken, intact, cause, ending, bytesRead, bytesDiscarded });
    accounts.delete(id);
  }
  return receipts;
}
