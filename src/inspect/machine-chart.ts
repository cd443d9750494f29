import { createHash } from 'node:crypto';
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { isPlain, redactEvent } from '../core/actor-tree/redact.js';
import { eventName } from '../core/engine/transition-cache.js';
import type { Statechart } from './chart-data.js';
import { printable } from './state-paths.js';
import { statechartOf, transitionsOf, type Notation } from './statechart.js';

/** How many characters of a name, a guard or a note are drawn. */
const LONGEST_TEXT = 36;
/** How many notes one state's box holds. */
const MOST_NOTES = 4;

/** The chart of one of the user's machines. */
export interface MachineChart {
  /** Equal charts have equal keys, in every worker. */
  readonly key: string;
  readonly name: string;
  readonly statechart: Statechart;
}

const charts = new WeakMap<object, MachineChart>();

export function chartOf(machine: AnyStateMachine): MachineChart {
  const config = machine.config as object;
  let chart = charts.get(config);
  if (!chart) {
    const statechart = statechartOf(machine, userNotation);
    const key = createHash('sha256').update(JSON.stringify(statechart)).digest('hex').slice(0, 12);
    charts.set(config, (chart = { key, name: statechart.root.name, statechart }));
  }
  return chart;
}

const userNotation: Notation = {
  nameOf: (node) => (node.type === 'history' ? (node.history === 'deep' ? 'H*' : 'H') : short(node.key)),
  notesOf(node) {
    const staying = transitionsOf(node).filter(
      ({ target, actions }) => !target?.length && actions.length > 0,
    );
    const notes = [
      ...node.invoke.map((invoke) => `invoke ${invokedName(invoke)}`.trim()),
      ...new Set(staying.map((transition) => `on ${eventText(transition) || 'always'}`)),
    ];
    const shown = notes.length > MOST_NOTES ? notes.slice(0, MOST_NOTES - 1) : notes;
    return shown === notes ? notes : [...shown, `and ${notes.length - shown.length} more`];
  },
  triggerOf(transition) {
    const { guard, source } = transition;
    const condition = guard === undefined ? '' : `[${short(guardText(guard))}]`;
    const lines = [eventText(transition), condition].filter(Boolean);
    return {
      text: lines.join(' ') || 'always',
      lines: lines.length > 1 ? lines : undefined,
      event: printable(eventName(redactEvent({ type: transition.eventType as string }, source.machine))),
    };
  },
  signalOf: () => undefined,
};

function eventText({ eventType, source }: AnyTransitionDefinition): string {
  const type = eventType as string;
  const delay = source.after.find((timer) => timer.eventType === type)?.delay;
  if (typeof delay === 'number') return `after ${delay % 1000 === 0 ? `${delay / 1000} s` : `${delay} ms`}`;
  if (typeof delay === 'string') return `after ${short(delay)}`;
  if (type.startsWith('xstate.done.state.')) return 'done';
  const [, outcome, id] = /^xstate\.(done|error|snapshot)\.(?:actor\.)?(.*)$/s.exec(type) ?? [];
  if (outcome === undefined) return short(type);
  const invoke = source.invoke.find((each) => each.id === id);
  // The state's box names its only child.
  if (invoke && source.invoke.length === 1) return outcome;
  return `${invoke ? invokedName(invoke) : short(id ?? '')} ${outcome}`.trim();
}

/** XState makes up the id and the `src` of an inline actor. */
function invokedName({ id, src }: AnyStateNode['invoke'][number]): string {
  if (typeof src === 'string' && !src.startsWith('xstate.')) return short(src);
  return /^\d+\./.test(id) ? '' : short(id);
}

function guardText(guard: unknown): string {
  if (typeof guard === 'string') return guard;
  if (typeof guard === 'function') {
    const { name, guards, stateValue } = guard as { name: string; guards?: unknown[]; stateValue?: unknown };
    // XState's `and`, `or`, `not` and `stateIn`. A function that is written in place is named after its key.
    if (stateValue !== undefined) return `in ${valueText(stateValue)}`;
    if (!guards) return name === 'guard' || name === '' ? '…' : name;
    return guards.length === 1 && name === 'not'
      ? `not ${guardText(guards[0])}`
      : guards.map(guardText).join(` ${name} `);
  }
  const { type, params } = guard as { type: string; params?: unknown };
  return `${type} ${valueText(params)}`.trim();
}

function valueText(value: unknown): string {
  const parts = isPlain(value) ? Object.values(value) : Array.isArray(value) ? (value as unknown[]) : [value];
  return parts
    .filter((part) => part instanceof RegExp || ['string', 'number', 'boolean'].includes(typeof part))
    .map(String)
    .join();
}

function short(text: string): string {
  return printable(text.length > LONGEST_TEXT ? `${text.slice(0, LONGEST_TEXT - 1)}…` : text);
}
