/** Copies a machine's config and implementations, with a watch for promises on every function that XState calls. */
import type { AnyStateMachine } from 'xstate';
import { isThenable } from '../../../core/connection/paced-reader.js';
import { keep, named, passedOn, usedAtOnce, watchDropped, type Authored } from './rules.js';

type Fields = Record<string, unknown>;
type Watch = (value: unknown) => unknown;

const isFields = (value: unknown): value is Fields => typeof value === 'object' && value !== null;

/** A copy of an object, with the fields that `watches` names replaced. Anything else is returned as it is. */
function withFields(value: unknown, watches: Record<string, Watch>): unknown {
  if (!isFields(value)) return value;
  const copy = { ...value };
  for (const [key, watch] of Object.entries(watches))
    if (copy[key] !== undefined) copy[key] = watch(copy[key]);
  return copy;
}

/** For what XState takes alone or as an array. */
function each(watch: Watch): Watch {
  return (value) => (Array.isArray(value) ? value.map((item) => watch(item)) : watch(value));
}

function table(watch: (value: unknown, name: string) => unknown): Watch {
  return (value) =>
    isFields(value)
      ? Object.fromEntries(Object.entries(value).map(([name, item]) => [name, watch(item, name)]))
      : value;
}

/** XState's own guards and actions are functions that are never called, and that carry their arguments as fields. */
function withArguments(builtin: Authored, watches: Record<string, Watch>): unknown {
  const copy = named(builtin, () => builtin());
  return Object.assign(copy, withFields(Object.assign({}, builtin as object), watches));
}

const reference = { params: (given: unknown) => passedOn('params', given) };

function guard(given: unknown, name?: string): unknown {
  if (typeof given !== 'function') return withFields(given, reference);
  if ('check' in given) return withArguments(given as unknown as Authored, { guards: each(guard) });
  return usedAtOnce(name === undefined ? 'guard' : `guard ${name}`, given);
}

/** For `assign` as a function, and `context`. XState copies the result's fields, of which a promise has none. */
function update(place: string, given: unknown): unknown {
  if (typeof given !== 'function') return given;
  return (args: { context?: Fields }, params: unknown) => {
    const result = (given as Authored)(args, params);
    if (isThenable(result)) {
      const changes = (late: unknown): boolean =>
        isFields(late) && Object.keys(late).some((key) => late[key] !== args.context?.[key]);
      watchDropped(place, result, changes);
    } else if (isFields(result)) {
      for (const key in result) keep(result[key]);
    }
    return result;
  };
}

const properties = table((given, key) => passedOn(`assign of ${key}`, given));

type Resolve = (...args: unknown[]) => [snapshot: unknown, params: unknown, actions: unknown[]];
interface Collecting {
  readonly check: (guard: unknown) => boolean;
}

/** The actions and guards of an `enqueueActions` exist only once it runs. */
function enqueuing(resolve: Resolve, collect: Authored): Resolve {
  return (scope, snapshot, args, params, _action, extra) => {
    let returned: unknown;
    const watched = (given: Collecting): void => {
      returned = collect({ ...given, check: (asked: unknown) => given.check(guard(asked)) }, params);
    };
    const [next, resolved, actions] = resolve(scope, snapshot, args, params, { collect: watched }, extra);
    const inTime = actions.length;
    if (isThenable(returned)) watchDropped('enqueueActions', returned, () => actions.length > inTime);
    return [next, resolved, actions.map(action)];
  };
}

const builtinArguments: Record<string, Watch> = {
  assignment: (given) => (typeof given === 'function' ? update('assign', given) : properties(given)),
  input: (given) => passedOn('input', given),
  value: (given) => passedOn('value of log', given),
  ...Object.fromEntries(
    ['event', 'delay', 'to', 'id', 'sendId', 'actorRef'].map((key) => [
      key,
      (given: unknown) => usedAtOnce(`${key} of an action`, given),
    ]),
  ),
};

/** A plain function stays as it is: it may be `async`, and `ActorRunner` watches it run. */
function action(given: unknown): unknown {
  if (typeof given !== 'function') return withFields(given, reference);
  if (!('resolve' in given)) return given;
  const builtin = given as unknown as Authored & { collect?: Authored };
  const { collect } = builtin;
  return withArguments(
    builtin,
    collect ? { resolve: (resolve) => enqueuing(resolve as Resolve, collect) } : builtinArguments,
  );
}

const actions = each(action);
const transitions = each((given) => withFields(given, { guard, actions }));
const invoke = each((given) =>
  withFields(given, {
    input: (input) => passedOn('input', input),
    onDone: transitions,
    onError: transitions,
    onSnapshot: transitions,
  }),
);

function state(given: unknown): unknown {
  return withFields(given, {
    context: (context) => update('context', context),
    output: (output) => passedOn('output', output),
    entry: actions,
    exit: actions,
    initial: transitions,
    always: transitions,
    route: transitions,
    onDone: transitions,
    onError: transitions,
    on: table(transitions),
    after: table(transitions),
    invoke,
    states: table(state),
  });
}

/** The same machine, in which no function's promise goes unnoticed. Its children are not included. */
export function watchedMachine(machine: AnyStateMachine): AnyStateMachine {
  const Machine = machine.constructor as new (config: unknown, implementations: unknown) => AnyStateMachine;
  return new Machine(
    state(machine.config),
    withFields(machine.implementations, {
      guards: table(guard),
      actions: table(action),
      delays: table((given, name) => usedAtOnce(`delay ${name}`, given)),
    }),
  );
}
