import { expect } from 'chai';
import {
  acceptorMachine,
  clientMachine,
  connectionMachine,
  oneshotMachine,
  supervisorMachine,
  workMachine,
} from 'lastword/machines';
import { checkAcceptor } from '../../scripts/verify/check-acceptor.ts';
import { checkClient } from '../../scripts/verify/check-client.ts';
import { checkConnection } from '../../scripts/verify/check-connection.ts';
import { checkOneshot } from '../../scripts/verify/check-oneshot.ts';
import { checkSupervisor } from '../../scripts/verify/check-supervisor.ts';
import { checkWork } from '../../scripts/verify/check-work.ts';

describe('the shipped machines, in smaller surroundings than `npm run verify` gives them', () => {
  const checks = {
    oneshot: () => checkOneshot(oneshotMachine),
    client: () => checkClient(clientMachine),
    supervisor: () => checkSupervisor(supervisorMachine),
    work: () => checkWork(workMachine),
    acceptor: () => checkAcceptor(acceptorMachine, connectionMachine, 3),
    connection: () => checkConnection(connectionMachine, { parts: 1 }),
  };
  for (const [name, check] of Object.entries(checks)) {
    it(`keep every property of the ${name}`, () => {
      expect(Object.fromEntries(check().failures)).to.deep.equal({});
    });
  }
});
