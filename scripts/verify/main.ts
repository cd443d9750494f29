/** `npm run verify`: checks the shipped machines, and then that the check catches two broken ones. */
import { acceptorMachine, connectionMachine, oneshotMachine } from 'lastword/machines';
import { closesAfterFin, closesAtOnce } from './broken-machines.ts';
import { checkAcceptor } from './check-acceptor.ts';
import { checkConnection } from './check-connection.ts';
import { checkOneshot } from './check-oneshot.ts';
import { lostReply } from './lost-reply.ts';
import { formatVerdict, type Verdict } from './verdict.ts';

const checks: Record<string, () => Verdict> = {
  connection: () => checkConnection(connectionMachine),
  acceptor: () => checkAcceptor(acceptorMachine, connectionMachine),
  oneshot: () => checkOneshot(oneshotMachine),
};
for (const [name, check] of Object.entries(checks)) {
  const verdict = check();
  console.log(`${formatVerdict(name, verdict)}\n`);
  if (verdict.failures.size > 0) process.exitCode = 1;
}

const broken = { 'closes at once': closesAtOnce, 'sends FIN, then closes without reading': closesAfterFin };
for (const [fault, machine] of Object.entries(broken)) {
  const trace = lostReply(machine);
  console.log(`To show that the check can fail, a machine that ${fault}:\n${trace ?? 'FAIL: not caught'}\n`);
  if (!trace) process.exitCode = 1;
}
console.log(process.exitCode ? 'The check failed.' : 'Every property holds for the shipped machines.');
