/** `npm run verify`: checks the shipped machines, and then that the check catches broken ones. */
import {
  acceptorMachine,
  clientMachine,
  connectionMachine,
  oneshotMachine,
  supervisorMachine,
  workMachine,
} from 'lastword/machines';
import { checkAcceptor } from './check-acceptor.ts';
import { checkClient } from './check-client.ts';
import { checkConnection } from './check-connection.ts';
import { checkOneshot } from './check-oneshot.ts';
import { checkSupervisor } from './check-supervisor.ts';
import { checkWork } from './check-work.ts';
import { counterexamples } from './counterexamples.ts';
import { formatVerdict, type Verdict } from './verdict.ts';

const checks: Record<string, () => Verdict> = {
  connection: () => checkConnection(connectionMachine),
  acceptor: () => checkAcceptor(acceptorMachine, connectionMachine),
  oneshot: () => checkOneshot(oneshotMachine),
  client: () => checkClient(clientMachine),
  supervisor: () => checkSupervisor(supervisorMachine),
  work: () => checkWork(workMachine),
};
for (const [name, check] of Object.entries(checks)) {
  const verdict = check();
  console.log(`${formatVerdict(name, verdict)}\n`);
  if (verdict.failures.size > 0) process.exitCode = 1;
}

for (const [fault, find] of Object.entries(counterexamples)) {
  const trace = find();
  console.log(`To show that the check can fail, a machine that ${fault}:\n${trace ?? 'FAIL: not caught'}\n`);
  if (!trace) process.exitCode = 1;
}
console.log(process.exitCode ? 'The check failed.' : 'Every property holds for the shipped machines.');
