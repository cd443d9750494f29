import { and, assign, or, setup, stateIn } from 'xstate';

/** Why a connection began to close. */
export type Cause =
  | 'close'
  | 'end'
  | 'error'
  | 'bad-frame'
  | 'refused'
  | 'abort'
  | 'reset'
  | 'shutdown'
  | 'overload'
  | 'write-overflow'
  | 'handshake-failed'
  | 'handshake-timeout'
  | FarewellCause
  | 'half-closed-timeout'
  | 'write-timeout';

/** The timeouts that send a peer off, with a last word if there is a `farewell`. */
export type FarewellCause = 'idle-timeout' | 'read-timeout' | 'frame-timeout';

/** How a connection ended. `clean` means that every byte was written and both FINs were seen. */
export type Ending = 'clean' | 'linger-timeout' | 'write-timeout' | 'reset' | 'aborted';

/** Why a client was refused. */
export type RefusalReason =
  'full' | 'suspended' | 'queue-timeout' | 'denied' | 'address-limit' | 'descriptors' | 'shutdown';

/** What may have to happen, in this order, before a connection can ask for a slot. */
export type HandshakeStep = 'dial' | 'proxyHeader' | 'tls' | 'admission';

/** All that a connection remembers beside its state. Every field is finite, so snapshots can be shared. */
export interface ConnectionContext {
  /** The handshake steps still to come. */
  readonly steps: readonly HandshakeStep[];
  /** The peer's FIN has arrived. */
  readonly peerFin: boolean;
  /** Every byte and our FIN are with the kernel. */
  readonly flushed: boolean;
  /** The acceptor has paused this connection's input and timeouts. */
  readonly paused: boolean;
  /** The acceptor is draining and has asked the handler to finish. */
  readonly shutdown: boolean;
  readonly cause: Cause | null;
  readonly ending: Ending | null;
}

/** What can happen to a connection. Bytes are not events: only lifecycle passes through the machine. */
export type ConnectionMachineEvent =
  // From the transport.
  | { type: 'peer.fin' }
  | { type: 'peer.reset' }
  /** The peer goes on sending to a connection that has never written to it, so it may never look for our FIN. */
  | { type: 'peer.unheard' }
  | { type: 'flushed' }
  | { type: 'step.done' }
  | { type: 'step.failed' }
  // From the handler.
  | { type: 'end' }
  | { type: 'close'; cause: 'close' | 'error' | 'bad-frame' | 'refused' }
  | { type: 'abort'; cause: 'abort' | 'error' | 'write-overflow' }
  | { type: 'startTls' }
  // From the acceptor.
  | { type: 'activate' }
  | { type: 'refuse'; reason: RefusalReason }
  /** The queue in which it waits is filling up. */
  | { type: 'watch' }
  | { type: 'pause' }
  | { type: 'resume' }
  | { type: 'shutdown' }
  | { type: 'cut'; cause: 'shutdown' | 'overload' };

/** The default delays in milliseconds. The longest delay that a timer takes stands for "off". */
export const connectionDelays = {
  handshake: 10_000,
  queue: 60_000,
  idle: 2 ** 31 - 1,
  read: 2 ** 31 - 1,
  frame: 2 ** 31 - 1,
  write: 60_000,
  halfClosed: 60_000,
  lingerIdle: 5_000,
  linger: 30_000,
};

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

/** Leaves with RST, so that what was cut short never looks whole. */
const resetAs = (ending: Ending, cause?: Cause) =>
  ({
    target: '#connection.closed',
    actions: [{ type: 'record', params: { ending, cause } }, 'discardInput', 'resetSocket'],
  }) as const;

/** Leaves without RST: the kernel goes on sending what it holds. */
const closeAs = (ending: Ending, cause?: Cause) =>
  ({
    target: '#connection.closed',
    actions: [{ type: 'record', params: { ending, cause } }, 'closeSocket'],
  }) as const;

/** Starts the lingering close. Input is discarded from here on, or a peer stuck in a write would never read. */
const lingeringClose = {
  target: '#connection.draining.flushing',
  actions: [{ type: 'record', params: {} }, 'discardInput', 'sendFin'],
} as const;

const refuseFor = (reason: RefusalReason) =>
  ({ target: '#connection.accepting.refusing', actions: { type: 'refuse', params: { reason } } }) as const;

/** A timeout's event has `farewell` set when there is a last word to say. Without one, the handler is cut. */
const sendOff = (cause: FarewellCause) =>
  [
    {
      guard: 'canSayFarewell',
      target: '#connection.draining.flushing',
      actions: [{ type: 'record', params: { cause } }, 'discardInput', 'sendFarewell', 'sendFin'],
    },
    resetAs('aborted', cause),
  ] as const;

const writeTimeout = resetAs('write-timeout', 'write-timeout');

/**
 * One TCP connection, from accept to release. It decides every FIN, reset, close and timer.
 *
 * Closing a socket that has unread input, or that receives input later, makes the kernel send RST, and RST destroys
 * the reply still on its way. So the ordinary way out is `draining`: flush, send FIN, discard input until the peer's
 * FIN, and only then close.
 */
export const connectionMachine = setup({
  types: {
    input: undefined as { steps: readonly HandshakeStep[] } | undefined,
    context: {} as ConnectionContext,
    events: {} as ConnectionMachineEvent,
    tags: {} as 'reading' | 'writable',
  },
  delays: connectionDelays,
  guards: {
    stepIs: ({ context }, params: { step: HandshakeStep }) => context.steps[0] === params.step,
    peerFin: ({ context }) => context.peerFin,
    flushed: ({ context }) => context.flushed,
    paused: ({ context }) => context.paused,
    shutdown: ({ context }) => context.shutdown,
    canSayFarewell: and([
      ({ event }) => 'farewell' in event,
      or([stateIn('#connection.active.open'), stateIn('#connection.active.peerClosed')]),
    ]),
  },
  actions: {
    /** The first cause stands. It comes from the transition, or else from the event. */
    record: assign(({ context, event }, params: { cause?: Cause | undefined; ending?: Ending }) => ({
      cause: context.cause ?? params.cause ?? ('cause' in event ? event.cause : null),
      ending: params.ending ?? null,
      paused: false,
    })),
    takeStep: assign({ steps: ({ context }) => context.steps.slice(1) }),
    notePeerFin: assign({ peerFin: true }),
    noteFlushed: assign({ flushed: true }),
    notePaused: assign({ paused: true }),
    noteResumed: assign({ paused: false }),
    noteShutdown: assign({ shutdown: true }),

    /** Queues FIN behind the last byte written. `flushed` follows when the kernel has it. */
    sendFin: performed,
    sendFarewell: performed,
    closeSocket: performed,
    resetSocket: performed,
    /** Readers complete once they have taken what is held. */
    endInput: performed,
    /** Readers fail once they have taken what is held. */
    failInput: performed,
    /** Drops what is held, and all that follows. Readers fail. */
    discardInput: performed,
    /** Starts TLS behind the last byte written. Plaintext that is held is dropped. */
    upgrade: performed,
    restartTimers: performed,
    /** Makes a FIN or reset show, where no bytes are ahead of it. */
    watchForLeaving: performed,

    readProxyHeader: performed,
    startTls: performed,
    askAdmit: performed,
    requestSlot: performed,
    leaveQueue: performed,
    /** Writes the refusal, then sends `close`. */
    refuse: (_, _params: { reason: RefusalReason }) => undefined,
    startHandler: performed,
    releaseSlot: performed,
    /** Names this socket as one to `cut` when descriptors run out. */
    offerForEviction: (_, _params: { rank: 'lingering' | 'handshaking' }) => undefined,
    withdrawOffer: performed,
    reportOutcome: performed,
  },
}).createMachine({
  id: 'connection',
  description: 'One connection, from accept to release.',
  context: ({ input }) => ({
    steps: input?.steps ?? [],
    peerFin: false,
    flushed: false,
    paused: false,
    shutdown: false,
    cause: null,
    ending: null,
  }),
  initial: 'accepting',
  on: {
    'peer.reset': {
      target: '.closed',
      actions: [{ type: 'record', params: { ending: 'reset', cause: 'reset' } }, 'failInput', 'closeSocket'],
    },
    // Here, because a STARTTLS handshake goes on after `end` or `close`.
    'step.failed': resetAs('aborted', 'handshake-failed'),
    abort: resetAs('aborted'),
    cut: resetAs('aborted'),
  },
  states: {
    accepting: {
      description: 'The socket is ours, and no handler has seen it.',
      initial: 'handshaking',
      // Remembered for later: a client may send its request and FIN before it has a slot.
      on: { 'peer.fin': { actions: ['notePeerFin', 'endInput'] } },
      states: {
        handshaking: {
          description: 'The steps before the queue, under one timeout.',
          initial: 'choosing',
          after: { handshake: resetAs('aborted', 'handshake-timeout') },
          // A drain lets the handshake finish, because no refusal can be read before that.
          on: { 'step.done': '.choosing' },
          states: {
            choosing: {
              description: 'Passes on to the next step at once.',
              always: [
                { guard: { type: 'stepIs', params: { step: 'dial' } }, target: 'dialing' },
                { guard: { type: 'stepIs', params: { step: 'proxyHeader' } }, target: 'proxyHeader' },
                { guard: { type: 'stepIs', params: { step: 'tls' } }, target: 'tls' },
                { guard: { type: 'stepIs', params: { step: 'admission' } }, target: 'admission' },
                { target: '#connection.accepting.waiting' },
              ],
              exit: 'takeStep',
            },
            dialing: { description: 'An outgoing connection waits for the other side to answer.' },
            proxyHeader: {
              description: 'Reads the PROXY header that names the real client.',
              tags: 'reading',
              entry: [{ type: 'offerForEviction', params: { rank: 'handshaking' } }, 'readProxyHeader'],
              exit: 'withdrawOffer',
              on: { 'peer.fin': resetAs('aborted', 'handshake-failed') },
            },
            tls: {
              description: 'The TLS handshake.',
              entry: [{ type: 'offerForEviction', params: { rank: 'handshaking' } }, 'startTls'],
              exit: 'withdrawOffer',
            },
            admission: {
              description: 'Waits for the answer of `admit`.',
              entry: 'askAdmit',
              on: {
                refuse: {
                  target: '#connection.accepting.refusing',
                  actions: { type: 'refuse', params: ({ event }) => ({ reason: event.reason }) },
                },
                shutdown: refuseFor('shutdown'),
              },
            },
          },
        },
        waiting: {
          description: 'Waits, unread, for a slot.',
          entry: 'requestSlot',
          exit: 'leaveQueue',
          after: { queue: refuseFor('queue-timeout') },
          on: {
            watch: { actions: 'watchForLeaving' },
            activate: [
              { guard: 'peerFin', target: '#connection.active.peerClosed' },
              { target: '#connection.active.open' },
            ],
            refuse: {
              target: 'refusing',
              actions: { type: 'refuse', params: ({ event }) => ({ reason: event.reason }) },
            },
            shutdown: refuseFor('shutdown'),
            close: lingeringClose,
          },
        },
        refusing: {
          description: 'The refusal is being written. It gets the same lingering close as any reply.',
          on: { close: lingeringClose },
        },
      },
    },

    active: {
      description: 'The handler has the connection.',
      tags: 'reading',
      initial: 'open',
      entry: 'startHandler',
      after: {
        idle: sendOff('idle-timeout'),
        read: sendOff('read-timeout'),
        frame: sendOff('frame-timeout'),
        write: writeTimeout,
      },
      on: {
        close: lingeringClose,
        shutdown: { actions: 'noteShutdown' },
        pause: { actions: 'notePaused' },
        resume: { guard: 'paused', actions: ['noteResumed', 'restartTimers'] },
      },
      states: {
        open: {
          description: 'Both directions are open.',
          tags: 'writable',
          on: {
            'peer.fin': { target: 'peerClosed', actions: ['notePeerFin', 'endInput'] },
            end: { target: 'writeClosed', actions: 'sendFin' },
            startTls: { target: 'securing', actions: 'upgrade' },
          },
        },
        securing: {
          description: 'STARTTLS: the handshake runs, and writes wait for it.',
          tags: 'writable',
          after: { handshake: resetAs('aborted', 'handshake-timeout') },
          on: {
            'step.done': 'open',
            'peer.fin': resetAs('aborted', 'handshake-failed'),
            end: { target: 'writeClosed', actions: 'sendFin' },
          },
        },
        peerClosed: {
          description: "The peer's FIN closed one direction. The handler may go on writing.",
          tags: 'writable',
          // A peer that has gone looks the same as one that waits, until we write.
          after: { halfClosed: resetAs('aborted', 'half-closed-timeout') },
          on: {
            end: {
              target: '#connection.draining.flushing',
              actions: [{ type: 'record', params: { cause: 'end' } }, 'sendFin'],
            },
          },
        },
        writeClosed: {
          description: 'Our FIN is sent or queued. The handler may go on reading.',
          on: {
            flushed: { actions: 'noteFlushed' },
            'peer.fin': [
              {
                guard: 'flushed',
                target: '#connection.closed',
                actions: [
                  { type: 'record', params: { cause: 'end', ending: 'clean' } },
                  'notePeerFin',
                  'endInput',
                  'closeSocket',
                ],
              },
              {
                target: '#connection.draining.flushing',
                actions: [{ type: 'record', params: { cause: 'end' } }, 'notePeerFin', 'endInput'],
              },
            ],
            close: [
              {
                guard: 'flushed',
                target: '#connection.draining.lingering',
                actions: [{ type: 'record', params: {} }, 'discardInput'],
              },
              {
                target: '#connection.draining.flushing',
                actions: [{ type: 'record', params: {} }, 'discardInput'],
              },
            ],
          },
        },
      },
    },

    draining: {
      description: 'Nothing more can be written. What was written is on its way.',
      tags: 'reading',
      initial: 'flushing',
      states: {
        flushing: {
          description: 'Hands the last bytes, then FIN, to the kernel. Only a lack of progress times out.',
          after: { write: writeTimeout },
          on: {
            'peer.fin': { actions: 'notePeerFin' },
            flushed: [
              {
                guard: 'peerFin',
                target: '#connection.closed',
                actions: [{ type: 'record', params: { ending: 'clean' } }, 'noteFlushed', 'closeSocket'],
              },
              { target: 'lingering', actions: 'noteFlushed' },
            ],
          },
        },
        lingering: {
          description: "Discards input until the peer's FIN, so that closing causes no reset.",
          entry: ['releaseSlot', { type: 'offerForEviction', params: { rank: 'lingering' } }],
          exit: 'withdrawOffer',
          // Input moves the deadline of `lingerIdle`. Nothing moves that of `linger`.
          after: { lingerIdle: closeAs('linger-timeout'), linger: closeAs('linger-timeout') },
          on: {
            'peer.fin': {
              target: '#connection.closed',
              actions: [{ type: 'record', params: { ending: 'clean' } }, 'notePeerFin', 'closeSocket'],
            },
            // There is no last word to protect, and only a reset stops the peer from sending into the void.
            'peer.unheard': { guard: 'shutdown', ...resetAs('aborted') },
            cut: closeAs('linger-timeout'),
          },
        },
      },
    },

    closed: {
      description: 'The socket is released, and the outcome is known.',
      type: 'final',
      entry: ['releaseSlot', 'reportOutcome'],
    },
  },
});
