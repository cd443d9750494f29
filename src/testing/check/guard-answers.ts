/** What one guard was taken to say. */
export interface Answer {
  readonly guard: string;
  readonly passes: boolean;
}

/** Rounds of a guarded loop of `always` or `raise` that are tried. Further rounds lead nowhere new. */
const MOST_ROUNDS = 3;

/** Answers in place of a machine's guards. Over the attempts at one event, it gives every series of answers once. */
export class GuardAnswers {
  /** The answers of this attempt. */
  given: Answer[] = [];
  /** Set when this attempt only goes round a loop again. */
  redundant = false;
  #plan: boolean[] = [];
  readonly #standing = new Map<unknown, Map<string, boolean>>();
  readonly #rounds = new Map<unknown, string[]>();

  /** A guard keeps its answer to an event until the context changes, so `a` and `not(a)` never both fail. */
  ask(identity: unknown, guard: string, event: { type: string }, state: string): boolean {
    const byEvent = this.#standing.get(identity) ?? new Map<string, boolean>();
    const standing = byEvent.get(event.type);
    if (standing !== undefined) return standing;

    const place = `${event.type} ${state}`;
    const places = [...(this.#rounds.get(identity) ?? []), place];
    this.#rounds.set(identity, places);
    this.redundant ||= places.filter((other) => other === place).length > MOST_ROUNDS;
    if (this.redundant) throw new RangeError('This attempt repeats an earlier one.');

    const passes = this.#plan[this.given.length] ?? true;
    this.given.push({ guard, passes });
    this.#standing.set(identity, byEvent.set(event.type, passes));
    return passes;
  }

  contextChanged(): void {
    this.#standing.clear();
  }

  /** Prepares the next attempt. After the last one it returns `false`, and is ready for another event. */
  next(): boolean {
    const last = this.given.findLastIndex(({ passes }) => passes);
    this.#plan = this.given.slice(0, last + 1).map(({ passes }, index) => passes && index < last);
    this.given = [];
    this.redundant = false;
    this.#standing.clear();
    this.#rounds.clear();
    return last !== -1;
  }
}
