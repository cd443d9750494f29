/** What a diagram shows of a machine. It is plain JSON, so the viewer's page can lay it out. */

/** What makes a machine take a transition. */
export interface Trigger {
  readonly text: string;
  /** The text as an arrow shows it, where that takes more than one line. */
  readonly lines?: readonly string[] | undefined;
  /** As a timeline names it, so that the page can find the transition that a step took. */
  readonly event: string;
}

/** A state to draw. */
export interface State {
  /** Dotted, without the machine's id. */
  readonly path: string;
  readonly name: string;
  readonly description: string;
  readonly type: 'atomic' | 'compound' | 'parallel' | 'final' | 'history';
  readonly initial: boolean;
  /** What makes it reset. These are listed in its box, because so many arrows to one state would hide the rest. */
  readonly resets: readonly Trigger[];
  /** Further lines for its box. */
  readonly notes: readonly string[];
  readonly children: readonly State[];
}

/** All the transitions from one state to another that do the same on the wire. */
export interface Arrow {
  /** `''` for a transition that any state takes. */
  readonly from: string;
  readonly to: string;
  readonly sendsFin: boolean;
  labels: readonly Trigger[];
}

export interface Statechart {
  readonly root: State;
  readonly arrows: readonly Arrow[];
}
