/** What the viewer's server sends to its page. Times are milliseconds on the `performance.now()` of the process that has the actor. */

/** One step of an actor. */
export interface TimelineEntry {
  readonly at: number;
  /** As `events$` names it. */
  readonly event: string;
  /** The cause or the reason that the event carried. */
  readonly why: string | undefined;
  /** The states of parallel regions are joined by newlines. */
  readonly from: string | undefined;
  readonly to: string;
  readonly actions: readonly string[];
  readonly bytesRead: number | undefined;
  /** How many steps before this one are no longer kept. */
  skipped: number;
  /** How many steps in a row this stands for. Those of a user's actor are folded if they change no state. */
  times: number;
}

/** Counts by name. The names may be a user's, so read one through `Object.entries`. */
export type Counts = Readonly<Record<string, number>>;

/** An acceptor, a one-shot acceptor, or a client that stays connected. Workers' acceptors of one name and address share a row. */
export interface AcceptorRow {
  readonly key: string;
  readonly name: string;
  readonly machine: string;
  readonly address: string;
  /** The state of the first, and how many are in each. */
  readonly state: string;
  readonly states: Counts;
  readonly live: number;
}

/** One of the user's machines, with all the actors that run it. */
export interface MachineRow {
  /** What `chart` is asked for. */
  readonly key: string;
  readonly name: string;
  /** A connection's protocol machine, a machine below that, or a shared actor. */
  readonly role: 'protocol' | 'child' | 'shared';
  /** How many run. */
  readonly live: number;
  /** How many are in each state, compound ones included, and for how many of those a message waits. `''` is the whole machine. */
  readonly states: Counts;
  readonly waiting: Counts;
}

/** Where a connection's protocol machine is, or where it ended. */
export interface ProtocolCell {
  readonly machine: string;
  /** One for each parallel region. */
  readonly states: readonly string[];
  /** For how long it has been there, or in the state that the query names. `null` once it has ended. */
  readonly stay: number | null;
  /** How many things wait for it. The peer's input counts as one. */
  readonly waiting: number;
}

/** The steps of one of the user's actors. */
export interface ActorDetail {
  readonly name: string;
  /** The key of its machine, if it runs one. */
  readonly machine: string | undefined;
  readonly states: readonly string[];
  readonly timeline: readonly TimelineEntry[];
  /** When it ended, or else now. */
  readonly until: number;
}

/** A shared actor of one acceptor. */
export interface SharedRow {
  /** The `chosen` that asks for it. */
  readonly key: string;
  readonly name: string;
  readonly acceptor: string;
  readonly worker: string | undefined;
  readonly machine: string | undefined;
  readonly status: string;
  readonly states: readonly string[];
  readonly restarts: number;
  /** The latest. */
  readonly error: string | undefined;
}

/** The chosen shared actor. Its timeline runs through its restarts. */
export interface SharedDetail extends SharedRow, ActorDetail {
  /** How long ago each of its latest failures was, the last first. */
  readonly failures: readonly number[];
}

/** A worker of a cluster. */
export interface WorkerRow {
  readonly name: string;
  /** For how long it has owed an answer, if that is too long. */
  readonly silent: number | undefined;
  /** Whether the view holds an answer of its, new or old. */
  readonly shown: boolean;
}

/** A connection in the list. */
export interface ConnectionRow {
  /** The `chosen` that asks for it. Ids repeat among workers. */
  readonly key: string;
  readonly id: number;
  readonly worker: string | undefined;
  /** Milliseconds since 1970. */
  readonly began: number;
  readonly protocol: ProtocolCell | undefined;
  readonly outgoing: boolean;
  readonly peer: string;
  readonly state: string;
  readonly age: number;
  readonly bytesRead: number;
  readonly bytesWritten: number;
  readonly cause: string | null;
  readonly ending: string | null;
}

/** The chosen connection. */
export interface ConnectionDetail extends ConnectionRow {
  /** The key of its acceptor, if it has one. */
  readonly root: string;
  readonly local: string;
  readonly tls: string | undefined;
  readonly bytesDiscarded: number;
  readonly bytesUnsent: number;
  readonly error: string | undefined;
  readonly timeline: readonly TimelineEntry[];
  /** The user's machines that run on it. */
  readonly protocols: readonly (ActorDetail & { readonly role: 'protocol' | 'child' })[];
}

/** What one process adds to a view. */
export interface ViewPart {
  readonly acceptors: readonly AcceptorRow[];
  /** Live connections, by state. */
  readonly states: Counts;
  /** Closed connections since the viewer started, by ending. */
  readonly endings: Counts;
  readonly machines: readonly MachineRow[];
  readonly shared: readonly SharedRow[];
  /** How many connections pass the filter. `rows` has the first of them, up to the end of the page. */
  readonly matching: number;
  readonly rows: readonly ConnectionRow[];
  readonly chosen: ConnectionDetail | undefined;
  readonly chosenShared: SharedDetail | undefined;
}

/** The answer to `view`: all that the page shows at one time. Its `rows` are one page. */
export interface View extends ViewPart {
  readonly offset: number;
  readonly pageSize: number;
  readonly workers: readonly WorkerRow[];
}

/** The answer to `settings`. */
export interface Settings {
  readonly statelyUrl: string;
  /** Whether `viz.js`, the layout engine, is there to load. */
  readonly layout: boolean;
  /** What the user should know about this viewer. */
  readonly notice: string | undefined;
}

/** An actor as Stately's inspector needs it. */
export interface ActorCard {
  readonly sessionId: string;
  readonly rootId: string;
  readonly parentId: string | undefined;
  readonly name: string;
  /** An index into `Journal.definitions`. */
  readonly definition: number;
}

/** The answer to `journal`: the live actors for a reader who is new or has fallen behind, or else the steps since. */
export interface Journal {
  /** The `after` of the next request. */
  readonly next: number;
  /** Whether this starts afresh from the live actors. */
  readonly fresh: boolean;
  /** Each worker has a journal of its own. These are the values of `source` that ask for them. */
  readonly sources?: readonly string[];
  /** Each is JSON text. */
  readonly definitions: readonly string[];
  readonly entries: readonly {
    readonly actor: ActorCard;
    /** Milliseconds since 1970. */
    readonly time: number;
    readonly event: { readonly type: string };
    readonly snapshot: { readonly status: string };
  }[];
}
