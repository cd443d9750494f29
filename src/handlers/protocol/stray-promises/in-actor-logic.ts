import {
  fromCallback,
  fromEventObservable,
  fromObservable,
  fromTransition,
  type AnyActorLogic,
  type AnyActorScope,
  type AnyStateMachine,
} from 'xstate';
import { callSafely } from '../../../base/call-safely.js';
import { isThenable } from '../../../core/connection/paced-reader.js';
import { passedOn, sinkOf, usedAtOnce, watchDropped, within, type Authored } from './rules.js';
import { watchedMachine } from './in-machine-config.js';

interface CallbackArguments {
  readonly system: object;
  readonly receive: (listener: Authored) => void;
}

/** XState would call the promise of an `async` callback as its clean-up. Here its value is the clean-up. */
function watchedCallback(callback: Authored) {
  return (args: CallbackArguments): unknown => {
    const sink = sinkOf(args.system);
    const fail = (error: unknown): void => sink.fail(error);
    const run = (given: unknown, ...values: unknown[]): void => {
      const result = typeof given === 'function' ? (given as Authored)(...values) : undefined;
      if (isThenable(result)) result.then(undefined, fail);
    };
    let cleanUp: (() => void) | undefined;
    const hear = (listener: Authored, event: unknown): void => {
      try {
        run(listener, event);
      } catch (error) {
        // XState runs no clean-up for a callback that has thrown.
        callSafely(() => cleanUp?.(), sink);
        cleanUp = undefined;
        throw error;
      }
    };
    // XState keeps its listeners in a Set, so one that is given twice runs once.
    const listeners = new Set<Authored>();
    const receive = (listener: Authored): void => {
      if (!listeners.has(listener)) args.receive((event) => hear(listener, event));
      listeners.add(listener);
    };
    const returned = callback({ ...args, receive });
    if (isThenable(returned)) watchDropped('fromCallback', returned, () => false, sink);
    cleanUp = isThenable(returned)
      ? () =>
          void Promise.resolve(returned)
            .then(run, () => undefined)
            .catch(fail)
      : () => run(returned);
    return () => cleanUp?.();
  };
}

type Remake = (config: Authored) => AnyActorLogic;

const remakes: readonly Remake[] = [
  (config) => fromCallback(watchedCallback(config) as never),
  (config) => fromObservable(usedAtOnce('fromObservable', config) as never),
  (config) => fromEventObservable(usedAtOnce('fromEventObservable', config) as never),
  (config) => fromTransition(passedOn('fromTransition', config) as never, undefined),
];

/** Logic does not say which function made it, but all that one function makes has the same code. */
const codeOf = ({ start, transition }: AnyActorLogic): string => `${String(start)}${String(transition)}`;
let remakesByCode: Map<string, Remake> | undefined;

function isMachine(logic: AnyActorLogic): logic is AnyStateMachine {
  return Object.hasOwn(logic, '__xstatenode') && 'provide' in logic;
}

function copyOf(logic: AnyActorLogic): AnyActorLogic | undefined {
  if (isMachine(logic)) return watchedMachine(logic);
  if (typeof logic.config !== 'function') return undefined;
  remakesByCode ??= new Map(remakes.map((remake) => [codeOf(remake(() => undefined)), remake]));
  const remade = remakesByCode.get(codeOf(logic))?.(logic.config as Authored);
  return remade && ({ ...logic, start: remade.start, transition: remade.transition } as AnyActorLogic);
}

function watch(logic: AnyActorLogic): AnyActorLogic {
  const copy = copyOf(logic);
  if (!copy) return logic;
  const { transition, getInitialSnapshot } = copy as Record<'transition' | 'getInitialSnapshot', Authored>;
  return Object.assign(copy, {
    transition: (snapshot: unknown, event: unknown, scope: AnyActorScope) =>
      within(scope, () => transition(snapshot, event, scope)),
    getInitialSnapshot: (scope: AnyActorScope, input: unknown) =>
      within(scope, () => getInitialSnapshot(scope, input)),
  });
}

const watched = new WeakMap<AnyActorLogic, AnyActorLogic>();

/** The same logic, whose promises cannot pass for answers or end the process. It is made once for all connections. */
export function watchedLogic(logic: AnyActorLogic): AnyActorLogic {
  let copy = watched.get(logic);
  if (!copy) {
    copy = watch(logic);
    watched.set(logic, copy).set(copy, copy);
  }
  return copy;
}
