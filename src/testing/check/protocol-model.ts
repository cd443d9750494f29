import type { AnyStateMachine } from 'xstate';
import { everTakes, deliveryOf } from '../../handlers/protocol/delivery-rules.js';
import type { Answer } from './guard-answers.js';
import { delayOf, invocationsOf, type Invocation } from './definition.js';
import { endingsDue, readsFin } from '../../handlers/protocol/ending-rules.js';
import type { Model } from './graph.js';
import type { OwnEvents } from './own-events.js';
import { apply, disarm, isOver, keyOf } from './model-state.js';
import type { ArmedTimer, Cause, Progress, Situation, Step } from './model-state.js';
import type { StubbedMachine } from './stubbed-machine.js';

type Happening = Pick<Step, 'cause' | 'label' | 'fires'> & { readonly subject?: Step['subject'] };

/** Steps take the memory, so a situation with more than these counts for more. */
const USUAL_STEPS = 4;

const from = (now: Situation): Progress => ({ now, answers: [], postpones: [], progressed: false });
const change = (progress: Progress, to: Partial<Situation>): Progress => ({
  ...progress,
  now: { ...progress.now, ...to },
});

/** The guards that passed say which way was taken. Those that failed matter only if none did. */
export function telling(answers: readonly Answer[]): string[] {
  const passed = answers.filter(({ passes }) => passes);
  const told = (passed.length > 0 ? passed : answers).map(({ guard, passes }) => `\`${guard}\` is ${passes}`);
  return [...new Set(told)];
}

function outcomeOf({ at, closed }: Situation): string {
  if (at.status === 'error') return 'the machine fails';
  return closed ? `${at.name}, closed` : at.name;
}

/**
 * A machine under the delivery rules, with a peer that may send anything at any time, an acceptor that may drain, and
 * other actors that may send the machine's own events.
 *
 * Input that waits behind a first message, or in a mailbox, leads where the same input would if it came later. So
 * does a drain that waits for messages which had begun. The model has only the later of each pair.
 */
export class ProtocolModel implements Model<Situation, Step> {
  readonly key = keyOf;
  readonly starts: readonly Step[];
  readonly invocations: readonly Invocation[];
  readonly #machine: AnyStateMachine;
  readonly #stubbed: StubbedMachine;
  readonly #events: OwnEvents;
  readonly #visited: (weight: number) => void;
  readonly #reads: boolean;
  readonly #takesShutdown: boolean;
  readonly #timerNames = new Map<string, string>();

  /** `visited` is told of each situation, and may throw to stop the search. */
  constructor(
    machine: AnyStateMachine,
    stubbed: StubbedMachine,
    events: OwnEvents,
    visited: (weight: number) => void,
  ) {
    this.#machine = machine;
    this.#stubbed = stubbed;
    this.#events = events;
    this.#visited = visited;
    this.#reads = everTakes(machine.root, 'message');
    this.#takesShutdown = everTakes(machine.root, 'shutdown');
    this.invocations = invocationsOf(machine);
    const quiet = { input: 'none', fin: 'none', drain: 'none', closed: false, hungUp: false } as const;
    const begun = stubbed
      .start()
      .map((reaction) => apply(from({ ...quiet, at: reaction.to, timers: [], running: [] }), reaction));
    this.starts = this.#steps(undefined, { cause: 'peer', label: 'the connection opens' }, begun);
  }

  moves(now: Situation): Step[] {
    if (isOver(now)) return [];
    const steps = [
      ...this.#ofPeer(now),
      ...now.timers.flatMap((timer) => this.#ofTimer(now, timer)),
      ...this.invocations.flatMap((invocation) => this.#ofInvocation(now, invocation)),
      ...this.#ofOtherActors(now),
    ];
    this.#visited(Math.max(1, steps.length / USUAL_STEPS));
    return steps;
  }

  #ofPeer(now: Situation): Step[] {
    const steps: Step[] = [];
    const add = (cause: Cause, label: string, to: Partial<Situation>, event?: string): void => {
      const next = from({ ...now, ...to });
      const ways = event ? this.#tell(next, event, 'send') : [next];
      steps.push(...this.#steps(now, { cause, label }, ways));
    };
    const reads = this.#reads || this.invocations.some((invocation) => invocation.reads);
    if (reads && now.input === 'none' && now.fin === 'none') {
      const ready = this.#takesMessage(now);
      const waits = !ready && !this.#isReading(now);
      add('peer', `the peer sends a message${waits ? ', which waits' : ''}`, { input: 'waiting' });
      if (ready) add('peer', 'the peer sends a bad frame', { input: 'broken' }, 'badFrame');
    }
    if (now.fin === 'none') add('peer', 'the peer sends FIN', { fin: 'sent' });
    if (now.drain === 'none') add('drain', 'the acceptor begins to drain', { drain: 'due' });
    return steps;
  }

  #ofTimer(now: Situation, { id, event, behind }: ArmedTimer): Step[] {
    if (behind.length > 0) return [];
    const name = this.#timerNames.get(event) ?? delayOf(this.#machine, event) ?? `of the event ${event}`;
    this.#timerNames.set(event, name);
    const ways = this.#tell(from({ ...now, timers: disarm(now.timers, id) }), event, 'send');
    return this.#steps(now, { cause: 'timer', label: `the timer ${name} fires`, fires: id }, ways);
  }

  #ofInvocation(now: Situation, subject: Invocation): Step[] {
    const { id, name, node, canFinish, canFail } = subject;
    if (!now.running.includes(id) || !now.at.nodes.includes(node)) return [];
    const ended = from({ ...now, running: now.running.filter((other) => other !== id) });
    if (subject.reads) return this.#ofReader(now, subject, ended);
    const done = canFinish ? this.#tell(ended, `xstate.done.actor.${id}`, 'send') : [];
    const failed = this.#tell(ended, `xstate.error.actor.${id}`, canFail ? 'send' : 'offer');
    const reported = this.#tell(from(now), `xstate.snapshot.${id}`, 'offer');
    return [
      ...this.#steps(now, { cause: 'done', subject, label: `${name} finishes` }, done),
      ...this.#steps(now, { cause: 'failure', subject, label: `${name} fails` }, failed),
      ...this.#steps(
        now,
        { cause: 'event', subject: `a snapshot of ${name}`, label: `${name} changes` },
        reported,
      ),
    ];
  }

  /** Beside messages, what it reads is the rest of one that has begun, and a drain may count on the peer to send it. */
  #ofReader(now: Situation, subject: Invocation, ended: Progress): Step[] {
    const { id, name } = subject;
    const isOpen = now.input === 'none' && now.fin === 'none';
    const hasInput = now.input === 'waiting' || (isOpen && this.#reads && now.drain !== 'none');
    const read = { ...change(ended, { input: 'none' }), progressed: true };
    const done = hasInput ? this.#tell(read, `xstate.done.actor.${id}`, 'send') : [];
    const isAtFin = now.input === 'none' && !isOpen;
    const broken = change(
      ended,
      isAtFin ? { fin: now.fin === 'sent' ? 'due' : now.fin } : { input: 'broken' },
    );
    const failed = now.input === 'waiting' ? [] : this.#tell(broken, `xstate.error.actor.${id}`, 'send');
    const label = `${name} meets ${isAtFin ? 'the end of the input' : 'a bad frame'}`;
    return [
      ...this.#steps(now, { cause: 'done', subject, label: `${name} has read its message` }, done),
      ...this.#steps(now, { cause: isOpen ? 'peer' : 'done', subject, label }, failed),
    ];
  }

  #isReading({ running }: Situation): boolean {
    return this.invocations.some(({ id, reads }) => reads && running.includes(id));
  }

  #ofOtherActors(now: Situation): Step[] {
    const { sent, prompted } = this.#events;
    const expected = now.at.nodes.flatMap((node) => prompted.get(node) ?? []);
    return [...new Set([...sent, ...expected])].flatMap((type) => {
      const cause = expected.includes(type) ? 'prompt' : 'event';
      const happening = { cause, subject: `the event ${type}`, label: `the event ${type} comes` } as const;
      return this.#steps(now, happening, this.#tell(from(now), type, 'offer'));
    });
  }

  #takesMessage(now: Situation): boolean {
    return !this.#isReading(now) && deliveryOf(this.#machine.root, now.at.value, 'message') === 'takes';
  }

  /** The ways in which the machine takes an event. An offer that it turns down is not among them. */
  #tell(progress: Progress, type: string, how: 'send' | 'offer'): Progress[] {
    const reactions = this.#stubbed.react(progress.now.at, type, how);
    return reactions.filter(({ taken }) => taken).map((reaction) => apply(progress, reaction));
  }

  /** Delivers whatever the machine can take, until it rests. */
  #settle(progress: Progress): Progress[] {
    const { now } = progress;
    if (isOver(now)) return [progress];
    const pending = {
      fin: now.fin === 'due',
      shutdown: now.drain === 'due' ? 'due' : 'none',
      badFrame: now.input === 'broken',
    } as const;
    return this.#offer(progress, endingsDue(this.#machine.root, now.at.value, pending, this.#takesShutdown));
  }

  #offer(progress: Progress, [ending, ...others]: ReturnType<typeof endingsDue>): Progress[] {
    if (ending === undefined) return this.#read(progress);
    if (ending === 'close') return [change(progress, { closed: true })];
    return this.#stubbed.react(progress.now.at, ending, 'offer').flatMap((reaction) => {
      const next = apply(progress, reaction);
      if (!reaction.taken) return this.#offer(next, others);
      return this.#settle(change(next, ending === 'shutdown' ? { drain: 'taken' } : { fin: 'taken' }));
    });
  }

  #read(progress: Progress): Progress[] {
    const { now } = progress;
    if (now.input === 'waiting' && this.#takesMessage(now)) {
      const ways = this.#tell(
        { ...change(progress, { input: 'none' }), progressed: true },
        'message',
        'send',
      );
      return ways.flatMap((way) => this.#settle(way));
    }
    if (now.input === 'none' && now.fin === 'sent' && readsFin(this.#machine.root, now.at.value))
      return this.#settle(change(progress, { fin: 'due' }));
    return [progress];
  }

  /** One step for each distinct outcome. With a single outcome, no guard matters. */
  #steps(before: Situation | undefined, happening: Happening, ways: readonly Progress[]): Step[] {
    const outcomes = new Map<string, Progress>();
    for (const way of ways.flatMap((each) => this.#settle(each))) {
      const key = `${keyOf(way.now)} ${way.postpones.join()}`;
      if (!outcomes.has(key) || (way.progressed && !outcomes.get(key)?.progressed)) outcomes.set(key, way);
    }
    const mayBeTurnedDown = happening.cause === 'event' || happening.cause === 'prompt';
    return [...outcomes.values()].map(({ now, answers: asked, postpones, progressed }) => {
      const answers = outcomes.size > 1 || mayBeTurnedDown ? asked : [];
      const condition = answers.length > 0 ? `, and ${telling(answers).join(', and ')}` : '';
      const outcome = before && outcomeOf(before) === outcomeOf(now) ? '' : ` → ${outcomeOf(now)}`;
      const label = `${happening.label}${condition}${outcome}`;
      return { subject: undefined, ...happening, label, to: now, answers, postpones, progressed };
    });
  }
}
