import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { nodesOf, transitionsOf } from '../../src/inspect/statechart.ts';
import { nameOf, triggerText } from './notation.ts';

const code = (text: string): string => `\`${text}\``;

/** A machine's states as a Markdown table, with the events that a diagram leaves out because they change no state. */
export function tableOf(machine: AnyStateMachine): string {
  const rows = nodesOf(machine.root)
    .slice(1)
    .map((node) => [
      code(node.path.join('.')),
      node.description ?? '',
      list(node.entry.map(nameOf)),
      staysOn(node),
    ]);
  return [['State', 'Meaning', 'On entry', 'Also handles'], ['-', '-', '-', '-'], ...rows]
    .map((cells) => `| ${cells.join(' | ')} |`)
    .join('\n');
}

function staysOn(node: AnyStateNode): string {
  const staying = transitionsOf(node).filter(({ target }) => !target?.length);
  return list(staying.map(({ eventType }) => triggerText({ eventType: String(eventType) })));
}

function list(names: readonly string[]): string {
  return [...new Set(names)].map(code).join(', ');
}
