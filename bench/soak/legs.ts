import { http, plain, type Dialect } from './dialects.ts';
import { SENDER_KINDS, type SenderKind } from './sender-protocol.ts';

/** Each kind of handler, with its percentage of the connections on each transport. The cheap ones have more. */
const SHARES = {
  rxjs: { default: 8, direct: 16 },
  async: { default: 8, direct: 16 },
  respond: { default: 10, direct: 22 },
  machine: { default: 2, direct: 2 },
  shared: { default: 1, direct: 1 },
  socket: { default: 2, direct: 2 },
  http: { default: 1, direct: 1 },
  // An adopted server keeps Node's listener, so it has no choice of transport.
  adopted: { lent: 2, driven: 2 },
  threads: { default: 1, direct: 1 },
  processes: { default: 1, direct: 1 },
};

export type HandlerKind = keyof typeof SHARES;

/** One kind of handler on one transport. */
export interface Leg {
  readonly name: string;
  readonly kind: HandlerKind;
  readonly transport: string;
  readonly share: number;
  /** Its own loopback address, so that no other socket takes its port while that is closed. */
  readonly host: string;
  readonly dialect: Dialect;
  readonly senders: readonly SenderKind[];
  /** How many threads or processes run the handler, beside the main one. */
  readonly workers: number;
}

function sendersOf(kind: HandlerKind, transport: string): readonly SenderKind[] {
  // On a lent socket, as on Node, a failed write loses the unread input.
  if (transport === 'lent') return ['one-way burst', 'one-way stream'];
  // Node's servers are not told of a drain, so they dismiss nobody.
  if (kind === 'adopted' || kind === 'http')
    return SENDER_KINDS.filter((name) => name !== 'one-way, dismissed');
  return SENDER_KINDS;
}

export const LEGS: readonly Leg[] = (Object.keys(SHARES) as HandlerKind[]).flatMap((kind, row) =>
  Object.entries(SHARES[kind]).map(([transport, share], column) => ({
    name: `${kind}/${transport}`,
    kind,
    transport,
    share,
    host: `127.0.0.${10 + 2 * row + column}`,
    dialect: kind === 'http' ? http : plain,
    senders: sendersOf(kind, transport),
    workers: kind === 'threads' || kind === 'processes' ? 2 : 0,
  })),
);

/** The legs that have this name, kind or transport. It throws if there is none. */
export function legsCalled(word: string): [Leg, ...Leg[]] {
  const [first, ...rest] = LEGS.filter(({ name, kind, transport }) => [name, kind, transport].includes(word));
  if (first) return [first, ...rest];
  throw new Error(`No leg is called ${word}. There are: ${LEGS.map(({ name }) => name).join(', ')}.`);
}

/** The milliseconds after which a leg starts no more clients: several times what the dearest leg needs. */
export const timeFor = (connections: number): number => 120_000 + 4 * connections;

/** What a leg tells `main.ts`. */
export interface LegResult {
  readonly counts: Readonly<
    Record<'connections' | 'answers' | 'refusals' | 'senders' | 'drains' | 'lost', number>
  >;
  /** Microseconds for a connection, in the steady part of the run. */
  readonly cpu: { readonly server: number; readonly clients: number };
  /** The most that the heap of a thread or process grew, in bytes. */
  readonly growth: number;
  readonly checks: [string, boolean][];
  readonly tables: object[];
}
