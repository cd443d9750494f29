/** Reads a machine's guards, actions and actors without running any. It knows the fields of XState's built-in ones. */
import { inspect } from 'node:util';
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { MACHINE } from '../../handlers/protocol/from-machine.js';

/** A delayed event: an `after`, or a `raise` with a delay. */
export interface Timer {
  readonly id: string;
  readonly event: string;
  /** `undefined` if a function computes it. */
  readonly ms: number | undefined;
}

/** What an action does, as far as can be told from outside. */
export type Effect =
  | { readonly kind: 'raise'; readonly event: string }
  | { readonly kind: 'arm'; readonly timer: Timer }
  | { readonly kind: 'cancel' | 'start' | 'stop'; readonly id: string }
  /** Code that raises or sends the machine an event which only running it would tell. */
  | { readonly kind: 'prompt'; readonly source: string }
  | { readonly kind: 'assign' | 'code' | 'write' | 'close' };

/** An `invoke`. */
export interface Invocation {
  readonly id: string;
  /** What a reader knows it by. */
  readonly name: string;
  readonly node: AnyStateNode;
  readonly canFinish: boolean;
  /** Whether failing is part of its nature, as it is of a promise's. Any code can throw. */
  readonly canFail: boolean;
  readonly machine: AnyStateMachine | undefined;
  /** Whether it is a `fromDecoder`, which ends with the peer's next input. */
  readonly reads: boolean;
}

type Fields = Record<string, unknown>;

const LONGEST_NAME = 60;

export function nodesOf(node: AnyStateNode): AnyStateNode[] {
  return [node, ...Object.values(node.states).flatMap(nodesOf)];
}

export function transitionsOf(node: AnyStateNode): AnyTransitionDefinition[] {
  return [...[...node.transitions.values()].flat(), ...(node.always ?? [])];
}

/** The dotted name of a state. The root goes by the machine's id. */
export function nameOf(node: AnyStateNode): string {
  return node.path.join('.') || node.id;
}

export function isMachine(value: unknown): value is AnyStateMachine {
  return typeof value === 'object' && value !== null && '__xstatenode' in value && 'root' in value;
}

const sourceOf = (code: unknown): string =>
  typeof code === 'function' ? Function.prototype.toString.call(code) : '';

/** The name of a guard or an action that is given as a string or as `{ type, params }`. */
const typeOf = (reference: unknown): string =>
  typeof reference === 'string' ? reference : String((reference as Fields).type);

function shorten(text: string): string {
  const line = text.replace(/\s+/g, ' ');
  return line.length > LONGEST_NAME ? `${line.slice(0, LONGEST_NAME - 1)}…` : line;
}

/** A guard with each of its author's functions replaced. `stateIn`, `and`, `or` and `not` keep their meaning. */
export function replaceGuard(
  machine: AnyStateMachine,
  guard: unknown,
  replace: (identity: unknown, name: string) => unknown,
): unknown {
  if (typeof guard === 'function') {
    if (!('check' in guard)) {
      const isNamed = guard.name !== '' && guard.name !== 'guard';
      return replace(guard, isNamed ? guard.name : shorten(sourceOf(guard).replace(/^[^]*?=>\s*/, '')));
    }
    const guards = (guard as { guards?: unknown[] }).guards?.map((each) =>
      replaceGuard(machine, each, replace),
    );
    return Object.assign(() => false, guard, { guards });
  }
  const type = typeOf(guard);
  const named: unknown = machine.implementations.guards[type];
  if (named && (typeof named !== 'function' || 'check' in named))
    return replaceGuard(machine, named, replace);
  const { params } = guard as Fields;
  if (params === undefined) return replace(type, type);
  if (typeof params === 'function') return replace(params, `${type}(…)`);
  const shown = inspect(params, { depth: 8, breakLength: Infinity, customInspect: false });
  return replace(shown.includes('[Function') ? params : `${type}(${shown})`, shorten(`${type}(${shown})`));
}

/** A function is not run, so its text is the only sign that it closes the connection or tells the machine something. */
function effectsOfCode(code: unknown): Effect[] {
  const source = sourceOf(code);
  const effects: Effect[] = [{ kind: 'code' }];
  if (/\bconn(ection)?\??\.(close|end|abort)\(/.test(source)) effects.push({ kind: 'close' });
  if (/\bconn(ection)?\??\.write\(|["']write["']/.test(source)) effects.push({ kind: 'write' });
  if (/\braise\b|\bself\.send\(|\bsendTo\(self\b/.test(source)) effects.push({ kind: 'prompt', source });
  return effects;
}

function effectOfRaise(machine: AnyStateMachine, { event, delay, id }: Fields): Effect {
  if (typeof event === 'function') return { kind: 'prompt', source: sourceOf(event) };
  const type = typeOf(event);
  const ms: unknown = typeof delay === 'string' ? machine.implementations.delays[delay] : delay;
  if (ms === undefined) return { kind: 'raise', event: type };
  const timer = { id: typeof id === 'string' ? id : type, event: type };
  return { kind: 'arm', timer: { ...timer, ms: typeof ms === 'number' ? ms : undefined } };
}

export function effectsOf(machine: AnyStateMachine, action: unknown): Effect[] {
  if (action === undefined) return [];
  if (typeof action !== 'function') {
    const type = typeOf(action);
    return type === 'write' ? [{ kind: 'write' }] : effectsOf(machine, machine.implementations.actions[type]);
  }
  if (!('resolve' in action)) return effectsOfCode(action);
  const builtin = action as unknown as Fields;
  switch (builtin.type) {
    case 'xstate.assign':
      return [{ kind: 'assign' }];
    case 'xstate.raise':
      return [effectOfRaise(machine, builtin)];
    case 'xstate.sendTo':
      return /=>\s*(\w+\.)?self$/.test(sourceOf(builtin.to)) ? [effectOfRaise(machine, builtin)] : [];
    case 'xstate.cancel':
      return typeof builtin.sendId === 'string' ? [{ kind: 'cancel', id: builtin.sendId }] : [];
    case 'xstate.stopChild':
      return typeof builtin.actorRef === 'string' ? [{ kind: 'stop', id: builtin.actorRef }] : [];
    case 'xstate.enqueueActions':
      return effectsOfCode(builtin.collect);
    default:
      return [];
  }
}

/** Whether a failure of this state's child would find a transition, here or above. */
function hearsFailure(node: AnyStateNode | undefined, id: string): boolean {
  if (!node) return false;
  const hears = (type: string): boolean => `xstate.error.actor.${id}`.startsWith(type.replace(/\*$/, ''));
  return [...node.transitions.keys()].some(hears) || hearsFailure(node.parent, id);
}

function natureOf(logic: unknown): Pick<Invocation, 'canFinish' | 'canFail' | 'machine'> {
  if (isMachine(logic)) {
    return {
      canFinish: nodesOf(logic.root).some(({ type }) => type === 'final'),
      canFail: invocationsOf(logic).some(({ canFail, node, id }) => canFail && !hearsFailure(node, id)),
      machine: logic,
    };
  }
  // Logic does not say what made it. `fromTransition` has no `start`, and only `fromCallback` hands out `sendBack`.
  const start = (logic as Fields | undefined)?.start;
  const onlyListens = logic !== undefined && (start === undefined || sourceOf(start).includes('sendBack'));
  return { canFinish: !onlyListens, canFail: !onlyListens, machine: undefined };
}

export function invocationsOf(machine: AnyStateMachine): Invocation[] {
  return nodesOf(machine.root).flatMap((node) =>
    node.invoke.map(({ id }, index) => {
      const given = [node.config.invoke].flat()[index] as Fields;
      const { src } = given;
      const logic: unknown = typeof src === 'string' ? machine.implementations.actors[src] : src;
      const name = [src, given.id].find((each) => typeof each === 'string') ?? `the actor of ${nameOf(node)}`;
      // By its text, so that one from another copy of the library is known too.
      const reads = /\.readOne\b/.test(sourceOf((logic as Fields | undefined)?.config));
      return { id, name, node, reads, ...natureOf(logic) };
    }),
  );
}

/** A state's `after`, in its author's words. `undefined` for any other event. */
export function delayOf(machine: AnyStateMachine, event: string): string | undefined {
  for (const node of nodesOf(machine.root)) {
    const delay = node.after.find(({ eventType }) => eventType === event)?.delay;
    if (typeof delay === 'string' || typeof delay === 'number') return `after ${delay} of ${nameOf(node)}`;
  }
  return undefined;
}

/** A machine from `setupProtocol`, given as itself or as its handler. It may come from another copy of the library. */
export function protocolMachineOf(value: unknown): AnyStateMachine | undefined {
  const machine: unknown = typeof value === 'function' ? Reflect.get(value, MACHINE) : value;
  return isMachine(machine) && 'write' in machine.implementations.actions ? machine : undefined;
}
