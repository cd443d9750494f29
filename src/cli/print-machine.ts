import { initialTransition, type AnyMachineSnapshot, type AnyStateMachine } from 'xstate';
import * as exported from '../../machines/index.js';
import { oneOf } from '../base/option-checks.js';
import { definitionOf } from '../core/actor-tree/machine-definition.js';

/** Every machine of `lastword/machines`, such as `client` for `clientMachine`. */
const machines: Record<string, AnyStateMachine> = Object.fromEntries(
  Object.entries(exported).map(([name, machine]) => [name.replace(/Machine$/, ''), machine]),
);

/** Prints the named machine as JSON that `createMachine`, and so Stately's editor, takes. */
export function printMachine(name: string): void {
  oneOf(...Object.keys(machines))(name, 'machine');
  const machine = machines[name] as AnyStateMachine;
  const [first] = initialTransition(machine) as [AnyMachineSnapshot, unknown];
  console.log(JSON.stringify({ ...definitionOf(machine), context: first.context as unknown }, undefined, 2));
}
