import { setup } from 'xstate';

/** What can happen to a handler whose socket has closed. */
export type WorkMachineEvent =
  /** The handler has returned, its reply has ended, and nobody reads. */
  | { type: 'finished' }
  /** Its acceptor has closed, and it is not reading. */
  | { type: 'release' }
  /** The memory that its input takes is needed. */
  | { type: 'cut' };

/** The default delays in milliseconds. */
export const workDelays = { stalled: 30_000 };

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

/**
 * A handler's work after its socket has closed. The peer may have left long before its last message is handled, so
 * the input stays. Every way out counts what the handler has not taken.
 */
export const workMachine = setup({
  types: { events: {} as WorkMachineEvent },
  delays: workDelays,
  actions: {
    /** Stops an Observable, an iterator or a protocol machine. Nothing can stop a promise. */
    stopReply: performed,
    /** Drops what is held. Readers fail. */
    discardInput: performed,
    /** Adds the input that was not taken to `bytesDiscarded`, and lets go of it. */
    countUnread: performed,
    reportFinished: performed,
  },
}).createMachine({
  id: 'work',
  description: "A handler's work after its socket has closed.",
  initial: 'working',
  states: {
    working: {
      description: 'The handler takes the input that is left. Each message moves the deadline.',
      after: { stalled: { target: 'abandoned', actions: 'stopReply' } },
      on: {
        finished: { target: 'finished', actions: 'countUnread' },
        release: 'abandoned',
        cut: { target: 'abandoned', actions: ['discardInput', 'stopReply'] },
      },
    },
    abandoned: {
      description: 'The runtime holds nothing for it any more. A drain may still wait for it.',
      entry: 'countUnread',
      on: { finished: 'finished' },
    },
    finished: { description: 'The outcome is final.', type: 'final', entry: 'reportFinished' },
  },
});
