/** What the viewer's server sends to its page. Times are milliseconds on the server's `performance.now()`. */

/** One step of an actor. */
export interface TimelineEntry {
  readonly at: number;
  /** As `events$` names it. */
  readonly event: string;
  /** The cause or the reason that the event carried. */
  readonly why: string | undefined;
  readonly from: string | undefined;
  readonly to: string;
  readonly actions: readonly string[];
  readonly bytesRead: number | undefined;
  /** How many steps before this one are no longer kept. */
  skipped: number;
}

/** An acceptor or a one-shot acceptor. */
export interface AcceptorRow {
  readonly key: string;
  readonly name: string;
  readonly machine: string;
  readonly address: string;
  readonly state: string;
  readonly live: number;
}

/** A connection in the list. */
export interface ConnectionRow {
  readonly id: number;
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
  readonly protocols: readonly { readonly name: string; readonly timeline: readonly TimelineEntry[] }[];
}

/** The answer to `view`: all that the page shows at one time. */
export interface View {
  readonly acceptors: readonly AcceptorRow[];
  /** Live connections, by state. */
  readonly states: Readonly<Record<string, number>>;
  /** Closed connections since the viewer started, by ending. */
  readonly endings: Readonly<Record<string, number>>;
  /** How many connections pass the filter. `rows` is one page of them. */
  readonly matching: number;
  readonly offset: number;
  readonly pageSize: number;
  readonly rows: readonly ConnectionRow[];
  readonly chosen: ConnectionDetail | undefined;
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
