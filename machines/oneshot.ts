import { setup } from 'xstate';
import type { RefusalReason } from './connection.js';

/** Why an `accept` got no client. */
export type AcceptFailure = 'timeout' | 'cancelled' | 'aborted' | 'closed';

/** What can happen to a one-shot acceptor. */
export type OneshotMachineEvent =
  | { type: 'open' }
  | { type: 'bound' }
  | { type: 'bind.failed' }
  /** A client is ready. `room` says whether the queue can take it. */
  | { type: 'client'; room: boolean }
  /** The caller wants one client. `waiting` says whether one is in the queue. */
  | { type: 'accept'; waiting: boolean }
  | { type: 'cancel' }
  | { type: 'abort' }
  | { type: 'close' };

/** The default delays in milliseconds. */
export const oneshotDelays = { accept: 60_000 };

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

const giveUp = (why: AcceptFailure) =>
  ({ target: 'listening', actions: { type: 'rejectAccept', params: { why } } }) as const;

/** A listening port that serves one client for each `accept`. Every way out of `accepting` settles that call. */
export const oneshotMachine = setup({
  types: { events: {} as OneshotMachineEvent },
  delays: oneshotDelays,
  guards: {
    room: ({ event }) => event.type === 'client' && event.room,
    waiting: ({ event }) => event.type === 'accept' && event.waiting,
  },
  actions: {
    /** Answered by `bound` or `bind.failed`. */
    bind: performed,
    stopListening: performed,
    /** Resolves `accept` with the client that has just come. */
    activateClient: performed,
    /** Resolves `accept` with the client that has waited longest. */
    activateNext: performed,
    rejectAccept: (_, _params: { why: AcceptFailure }) => undefined,
    queueClient: performed,
    refuseClient: (_, _params: { reason: RefusalReason }) => undefined,
    /** Sends `shutdown` to those not yet accepted. Accepted connections belong to the caller, and live on. */
    refuseWaiting: performed,
  },
}).createMachine({
  id: 'oneshot',
  description: 'A listening port that serves one client for each call of accept.',
  initial: 'closed',
  states: {
    closed: {
      description: 'No port. A client from the backlog, or out of a handshake, is refused.',
      on: { open: 'opening', client: { actions: { type: 'refuseClient', params: { reason: 'shutdown' } } } },
    },
    opening: {
      description: 'Binds the port.',
      entry: 'bind',
      on: { bound: 'listening', 'bind.failed': 'closed' },
    },
    listening: {
      description: 'The port is open, and clients wait unread.',
      on: {
        client: [
          { guard: 'room', actions: 'queueClient' },
          { actions: { type: 'refuseClient', params: { reason: 'full' } } },
        ],
        accept: [{ guard: 'waiting', actions: 'activateNext' }, { target: 'accepting' }],
        close: { target: 'closed', actions: ['stopListening', 'refuseWaiting'] },
      },
    },
    accepting: {
      description: 'A call of accept waits for a client.',
      after: { accept: giveUp('timeout') },
      on: {
        client: { target: 'listening', actions: 'activateClient' },
        cancel: giveUp('cancelled'),
        abort: giveUp('aborted'),
        close: {
          target: 'closed',
          actions: [{ type: 'rejectAccept', params: { why: 'closed' } }, 'stopListening', 'refuseWaiting'],
        },
      },
    },
  },
});
