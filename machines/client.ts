import { setup } from 'xstate';

/** What can happen to a client that stays connected. */
export type ClientMachineEvent =
  /** The other side has answered, and the TLS handshake is over. */
  | { type: 'connected' }
  /** The socket has closed: an attempt has failed, or a connection has ended, whoever ended it. */
  | { type: 'disconnected' }
  | { type: 'close' }
  /** No socket is left, and the handlers that the drain waits for have finished. */
  | { type: 'drained' };

/** The default delays in milliseconds. `backOff` is the first wait: the runtime lengthens it, and adds jitter. */
export const clientDelays = { backOff: 100, stable: 10_000, drain: 10_000 };

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

/**
 * Keeps one outgoing connection, and makes the next when that has closed.
 *
 * Every way back to `connecting` leads through `backingOff`, and only a connection that has lasted shortens the wait.
 * So a server that accepts and closes at once is called no more often than one that is down.
 */
export const clientMachine = setup({
  types: { events: {} as ClientMachineEvent },
  delays: clientDelays,
  actions: {
    /** Answered by `connected` or `disconnected`. The connection's own machine times the attempt. */
    dial: performed,
    abortDial: performed,
    startHandler: performed,
    /** Chooses this wait, and doubles the next, up to a limit. */
    lengthenBackOff: performed,
    resetBackOff: performed,
    shutDownConnection: performed,
    /** Answered by `drained`, now or later. */
    awaitDrained: performed,
    /** Counts and cuts whatever the drain still waits for. */
    cutConnection: performed,
    reportClosed: performed,
  },
}).createMachine({
  id: 'client',
  description: 'An outgoing connection that is made again whenever it ends.',
  initial: 'connecting',
  states: {
    connecting: {
      description: 'One attempt is under way.',
      entry: 'dial',
      on: {
        connected: 'connected',
        disconnected: 'backingOff',
        close: { target: 'draining', actions: 'abortDial' },
      },
    },
    connected: {
      description: 'A handler has the connection.',
      initial: 'fresh',
      entry: 'startHandler',
      on: {
        disconnected: 'backingOff',
        close: { target: 'draining', actions: 'shutDownConnection' },
      },
      states: {
        fresh: {
          description: 'If the connection ends now, it counts as one more failure.',
          after: { stable: 'stable' },
        },
        stable: {
          description: 'The connection has lasted, so the next wait is the shortest again.',
          entry: 'resetBackOff',
        },
      },
    },
    backingOff: {
      description: 'No socket. It waits before the next attempt.',
      entry: 'lengthenBackOff',
      after: { backOff: 'connecting' },
      on: { close: 'draining' },
    },
    draining: {
      description: 'No attempt follows. The connection finishes, or is cut at the timeout.',
      entry: 'awaitDrained',
      after: { drain: { actions: 'cutConnection' } },
      on: { drained: 'closed' },
    },
    closed: {
      description: 'No socket, no timer.',
      type: 'final',
      entry: 'reportClosed',
    },
  },
});
