/** Steps a copy of a machine that holds none of its author's code. This file alone knows XState's actor scope. */
import {
  assign,
  createMachine,
  raise,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyStateNode,
  type AnyTransitionDefinition,
  type StateValue,
} from 'xstate';
import { GuardAnswers, type Answer } from './guard-answers.js';
import { effectsOf, nameOf, replaceGuard, type Effect } from './definition.js';

/** Where a machine is between two events: its active states and its history. */
export interface Position {
  readonly id: number;
  readonly value: StateValue;
  /** The active states of the original machine. */
  readonly nodes: readonly AnyStateNode[];
  /** The dotted names of the innermost ones. */
  readonly name: string;
  /** A machine that is `spinning` never comes to rest. */
  readonly status: 'active' | 'done' | 'error' | 'spinning';
  readonly snapshot: AnyMachineSnapshot;
}

/** One way in which a machine may react to an event. */
export interface Reaction {
  readonly to: Position;
  /** `false` if an event was offered, and no transition would take it. */
  readonly taken: boolean;
  readonly effects: readonly Effect[];
  readonly answers: readonly Answer[];
}

/** A step with more transitions than this is taken to have no end. */
const MOST_MICROSTEPS = 1000;

const ignore = (): void => undefined;
const escape = (key: string): string => key.replace(/[\\.]/g, '\\$&');

/** The same for the same states, in any order. */
function setKey(nodes: readonly AnyStateNode[]): string {
  const orders = nodes.map(({ order }) => order);
  return orders.sort().join();
}

function activeIn(node: AnyStateNode, value: StateValue = {}): AnyStateNode[] {
  const below = Object.entries(typeof value === 'string' ? { [value]: {} } : value);
  return [node, ...below.flatMap(([key, rest]) => activeIn(node.states[key] as AnyStateNode, rest))];
}

/** XState decides every transition, so nesting, regions, history and the order of actions are the real ones. */
export class StubbedMachine {
  /** The states that any reaction so far has entered, even in passing. */
  readonly entered = new Set<AnyStateNode>();
  readonly #original: AnyStateMachine;
  readonly #copy: AnyStateMachine;
  readonly #attempted: (activeStates: number) => void;
  readonly #answers = new GuardAnswers();
  readonly #positions = new Map<string, Position>();
  readonly #reactions = new Map<string, Reaction[]>();
  #effects: Effect[] = [];
  #microsteps = 0;
  #latest: AnyMachineSnapshot | undefined;

  readonly #scope = {
    self: {},
    defer: ignore,
    actionExecutor: ({ exec }: { exec?: () => void }) => exec?.(),
    system: {
      _sendInspectionEvent: ({ snapshot }: { snapshot: AnyMachineSnapshot }) => {
        this.#latest = snapshot;
        if (++this.#microsteps > MOST_MICROSTEPS) throw new RangeError('This step has no end.');
      },
    },
  } as unknown as Parameters<AnyStateMachine['transition']>[2];

  /** `attempted` is told of each series of guards' answers, and may throw to stop the work. */
  constructor(machine: AnyStateMachine, attempted: (activeStates: number) => void) {
    this.#original = machine;
    this.#attempted = attempted;
    this.#copy = createMachine(this.#copyState(machine.root));
  }

  start(): Reaction[] {
    return this.#everyWay(undefined, () => this.#copy.getInitialSnapshot(this.#scope) as AnyMachineSnapshot);
  }

  /** With `offer`, the event is sent only if a transition would take it. */
  react(from: Position, type: string, how: 'send' | 'offer'): Reaction[] {
    const key = `${from.id} ${how} ${type}`;
    const event = { type };
    const reactions =
      this.#reactions.get(key) ??
      this.#everyWay(from, () =>
        how === 'send' || from.snapshot.can(event)
          ? (this.#copy.transition(from.snapshot, event, this.#scope) as AnyMachineSnapshot)
          : undefined,
      );
    this.#reactions.set(key, reactions);
    return reactions;
  }

  #everyWay(from: Position | undefined, step: () => AnyMachineSnapshot | undefined): Reaction[] {
    const reactions: Reaction[] = [];
    do {
      this.#attempted(from?.nodes.length ?? 1);
      this.#effects = [];
      this.#microsteps = 0;
      this.#latest = from?.snapshot;
      const reaction = this.#attempt(from, step);
      if (reaction) reactions.push(reaction);
    } while (this.#answers.next());
    // Whatever the guards say, it goes round again.
    return reactions.length > 0 ? reactions : [this.#spinning([])];
  }

  #attempt(from: Position | undefined, step: () => AnyMachineSnapshot | undefined): Reaction | undefined {
    const cutShort = (): boolean => this.#answers.redundant || this.#microsteps > MOST_MICROSTEPS;
    let snapshot;
    try {
      snapshot = step();
      // XState turns a throw in the first step into a snapshot.
      if (!from && snapshot?.status === 'error') throw snapshot.error;
    } catch (error) {
      if (!cutShort()) throw error;
      return this.#answers.redundant ? undefined : this.#spinning(this.#answers.given);
    }
    const to = snapshot ? this.#positionOf(snapshot, snapshot.status as Position['status']) : from;
    return to && { to, taken: snapshot !== undefined, effects: this.#effects, answers: this.#answers.given };
  }

  #spinning(answers: readonly Answer[]): Reaction {
    const to = this.#positionOf(this.#latest as AnyMachineSnapshot, 'spinning');
    return { to, taken: true, effects: [], answers };
  }

  #positionOf(snapshot: AnyMachineSnapshot, status: Position['status']): Position {
    const value = snapshot.value as StateValue;
    const nodes = activeIn(this.#original.root, value).sort((a, b) => a.order - b.order);
    const history = Object.entries(snapshot.historyValue as Record<string, AnyStateNode[]>);
    const remembered = history.map(([id, states]) => `${id}=${setKey(states)}`).sort();
    const key = `${status} ${setKey(nodes)} ${remembered.join(' ')}`;
    const leaves = nodes.filter(({ type }) => type !== 'compound' && type !== 'parallel');
    const name = leaves.map(nameOf).join(', ');
    const position = this.#positions.get(key) ?? {
      id: this.#positions.size,
      value,
      nodes,
      name,
      status,
      snapshot,
    };
    this.#positions.set(key, position);
    return position;
  }

  /** `after`, `onDone` and those of `invoke` are among a node's transitions already, under their events' names. */
  #copyState(node: AnyStateNode): object {
    const invoked = (kind: 'start' | 'stop') => node.invoke.map(({ id }) => this.#perform({ kind, id }));
    const copyAll = (transitions: readonly AnyTransitionDefinition[]) =>
      transitions.map((transition) => this.#copyTransition(transition));
    const initial = node.type === 'compound' ? node.initial : undefined;
    return {
      id: node.id,
      type: node.type,
      history: node.history,
      target: node.config.target,
      initial: initial && { target: initial.target[0]?.key, actions: this.#copyActions(initial.actions) },
      entry: [() => this.entered.add(node), ...this.#copyActions(node.entry), ...invoked('start')],
      exit: [...this.#copyActions(node.exit), ...invoked('stop')],
      always: node.always && copyAll(node.always),
      on: Object.fromEntries([...node.transitions].map(([type, all]) => [type, copyAll(all)])),
      states: Object.fromEntries(
        Object.entries(node.states).map(([key, child]) => [key, this.#copyState(child)]),
      ),
    };
  }

  #copyTransition({ target, reenter, guard, actions }: AnyTransitionDefinition): object {
    const ask =
      (identity: unknown, name: string) =>
      ({ event }: { event: { type: string } }) =>
        this.#answers.ask(identity, name, event, JSON.stringify(this.#latest?.value));
    return {
      target: target?.map(({ path }) => `#${[this.#original.root.id, ...path].map(escape).join('.')}`),
      reenter,
      guard: guard && replaceGuard(this.#original, guard, ask),
      // A transition with no action and no target would forbid its event.
      actions: actions.length > 0 ? [ignore, ...this.#copyActions(actions)] : [],
    };
  }

  #copyActions(actions: readonly unknown[]): unknown[] {
    return actions.flatMap((action) => effectsOf(this.#original, action)).map((each) => this.#perform(each));
  }

  #perform(effect: Effect): unknown {
    if (effect.kind === 'raise') return raise({ type: effect.event });
    if (effect.kind === 'code') return () => this.#answers.contextChanged();
    const record = (): object => {
      if (effect.kind === 'assign') this.#answers.contextChanged();
      else this.#effects.push(effect);
      return {};
    };
    // XState tries `always` again only after the snapshot has changed, as it does with the context and the children.
    return ['assign', 'start', 'stop'].includes(effect.kind) ? assign(record) : record;
  }
}
