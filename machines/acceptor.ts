import { assign, setup } from 'xstate';
import type { RefusalReason } from './connection.js';

/** All that an acceptor remembers beside its state. */
export interface AcceptorContext {
  /** `close` came while the port was being bound. */
  readonly closing: boolean;
  /** The live connections were paused along with the acceptor. */
  readonly connectionsPaused: boolean;
}

/** What can happen to an acceptor. The runtime counts; the events carry only what the counts mean. */
export type AcceptorMachineEvent =
  | { type: 'open' }
  | { type: 'bound' }
  | { type: 'bind.failed' }
  /** A client is ready for a slot. `room` says whether the queue can take it. */
  | { type: 'client'; room: boolean }
  /** Whether a slot is free, and whether a client is in the queue. */
  | { type: 'slots'; free: boolean; waiting: boolean }
  | { type: 'suspend'; connections: boolean }
  | { type: 'resume' }
  | { type: 'backOff' }
  | { type: 'close' }
  /** The port and the last connection have closed, and the handlers that the drain waits for have finished. */
  | { type: 'drained' };

/** The default delays in milliseconds. */
export const acceptorDelays = { drain: 10_000, backOff: 1_000 };

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

const queueOrRefuse = (reason: RefusalReason) =>
  [
    { guard: 'room', actions: 'queueClient' },
    { actions: { type: 'refuseClient', params: { reason } } },
  ] as const;

/** One at a time, counting again after each, so that the slots are never exceeded. */
const serveQueue = { guard: 'canServeQueue', actions: ['activateNext', 'countSlots'] } as const;

/** A listening port and its slots. It decides who is served, who waits and who is refused. */
export const acceptorMachine = setup({
  types: { context: {} as AcceptorContext, events: {} as AcceptorMachineEvent },
  delays: acceptorDelays,
  guards: {
    room: ({ event }) => event.type === 'client' && event.room,
    slotFree: ({ event }) => event.type === 'slots' && event.free,
    noSlotFree: ({ event }) => event.type === 'slots' && !event.free,
    canServeQueue: ({ event }) => event.type === 'slots' && event.free && event.waiting,
    withConnections: ({ event }) => event.type === 'suspend' && event.connections,
    connectionsPaused: ({ context }) => context.connectionsPaused,
    closing: ({ context }) => context.closing,
  },
  actions: {
    noteClosing: assign({ closing: true }),
    notePaused: assign({ connectionsPaused: true }),
    forget: assign({ closing: false, connectionsPaused: false }),

    /** Answered by `bound` or `bind.failed`. */
    bind: performed,
    /** Takes the clients in the kernel's backlog, which a close would reset, and then closes the port. */
    stopListening: performed,
    /** Answered by `slots`. */
    countSlots: performed,
    activateClient: performed,
    activateNext: performed,
    queueClient: performed,
    refuseClient: (_, _params: { reason: RefusalReason }) => undefined,
    pauseConnections: performed,
    resumeConnections: performed,
    /** Sends `shutdown` to every connection. Answered by `drained` when none is left. */
    shutDownConnections: performed,
    /** Counts and cuts whatever the drain still waits for. */
    cutConnections: performed,
    reportClosed: performed,
  },
}).createMachine({
  id: 'acceptor',
  description: 'A listening port and its slots.',
  context: { closing: false, connectionsPaused: false },
  initial: 'closed',
  states: {
    closed: {
      description: 'No port, no connection, no timer. It can be opened again.',
      entry: 'forget',
      on: { open: 'opening' },
    },
    opening: {
      description: 'Binds the port.',
      entry: 'bind',
      on: {
        // A bind cannot be called off, so a close waits for its result.
        close: { actions: 'noteClosing' },
        bound: [{ guard: 'closing', target: 'draining' }, { target: 'listening' }],
        'bind.failed': { target: 'closed', actions: 'reportClosed' },
      },
    },
    listening: {
      description: 'The port is open.',
      initial: 'accepting',
      on: {
        suspend: [
          { guard: 'withConnections', target: '.suspended', actions: ['notePaused', 'pauseConnections'] },
          { target: '.suspended' },
        ],
        close: [
          { guard: 'connectionsPaused', target: 'draining', actions: 'resumeConnections' },
          { target: 'draining' },
        ],
      },
      states: {
        accepting: {
          description: 'A slot is free, and nobody waits for it.',
          entry: 'countSlots',
          on: {
            client: { actions: ['activateClient', 'countSlots'] },
            slots: [serveQueue, { guard: 'noSlotFree', target: 'full' }],
            backOff: 'backingOff',
          },
        },
        full: {
          description: 'Every slot is taken. A client waits if the queue has room, and is refused if not.',
          on: {
            client: queueOrRefuse('full'),
            slots: [serveQueue, { guard: 'slotFree', target: 'accepting' }],
            backOff: 'backingOff',
          },
        },
        suspended: {
          description: 'The port stays open, and clients wait unread.',
          on: {
            client: queueOrRefuse('suspended'),
            resume: [
              { guard: 'connectionsPaused', target: 'accepting', actions: ['forget', 'resumeConnections'] },
              { target: 'accepting' },
            ],
          },
        },
        backingOff: {
          description: 'After an accept error, clients wait unread for a while.',
          after: { backOff: 'accepting' },
          on: { client: queueOrRefuse('suspended'), resume: 'accepting' },
        },
      },
    },
    draining: {
      description: 'The port closes. Latecomers are refused. Connections finish, or are cut at the timeout.',
      entry: ['stopListening', 'shutDownConnections'],
      after: { drain: { actions: 'cutConnections' } },
      on: {
        // From the backlog, or out of a handshake.
        client: { actions: { type: 'refuseClient', params: { reason: 'shutdown' } } },
        drained: { target: 'closed', actions: 'reportClosed' },
      },
    },
  },
});
