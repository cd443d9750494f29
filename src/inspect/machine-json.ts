import { initialTransition, type AnyMachineSnapshot, type AnyStateMachine } from 'xstate';
import { acceptorMachine, connectionMachine, oneshotMachine } from '../../machines/index.js';
import { definitionOf } from '../core/actor-tree/machine-definition.js';
import { oneOf } from '../base/option-checks.js';

/** The runtime's machines, by id. */
export const machines = {
  acceptor: acceptorMachine,
  connection: connectionMachine,
  oneshot: oneshotMachine,
} satisfies Record<string, AnyStateMachine>;

/** The named machine as JSON that `createMachine`, and so Stately's editor, takes. */
export function machineJson(name: string | undefined): string {
  oneOf(...Object.keys(machines))(name, 'machine');
  const machine: AnyStateMachine = machines[name as keyof typeof machines];
  const [first] = initialTransition(machine) as [AnyMachineSnapshot, unknown];
  return JSON.stringify({ ...definitionOf(machine), context: first.context as unknown }, undefined, 2);
}
