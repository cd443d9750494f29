import { setup } from 'xstate';

/** What can happen to a shared actor. The runtime counts its crashes. */
export type SupervisorMachineEvent =
  | { type: 'start' }
  /** It threw. `again` says whether it has a restart left. */
  | { type: 'crashed'; again: boolean }
  /** It reached its final state. */
  | { type: 'done' }
  /** The last acceptor that uses it has drained. */
  | { type: 'stop' }
  /** Its mailbox is empty, and it awaits nothing. */
  | { type: 'idle' };

/** The default delays in milliseconds. `backOff` doubles with each crash in a row. */
export const supervisorDelays = { backOff: 100, stop: 5_000 };

/** The runtime performs the named actions. Here they do nothing. */
const performed = (): void => undefined;

/** Keeps one shared actor running. Events for it wait through a restart, and are never dropped unreported. */
export const supervisorMachine = setup({
  types: { events: {} as SupervisorMachineEvent },
  delays: supervisorDelays,
  guards: { again: ({ event }) => event.type === 'crashed' && event.again },
  actions: {
    /** A new actor, from its initial state. */
    startActor: performed,
    /** Stops it with its children, if it still runs. */
    stopActor: performed,
    /** Starts another at once, for the events behind the one on which it threw, and sends it `shutdown`. */
    replaceActor: performed,
    /** Tell every connection, and the other shared actors. */
    tellRestarted: performed,
    tellFailed: performed,
    /** Sends `shutdown`. Answered by `idle`. */
    askToFinish: performed,
    /** Empties the mailbox, and reports what was in it. */
    dropMail: performed,
    reportStopped: performed,
  },
}).createMachine({
  id: 'supervisor',
  description: 'One shared actor, through its crashes.',
  initial: 'stopped',
  states: {
    stopped: { description: 'No actor and no timer.', on: { start: 'running' } },
    running: {
      description: 'The actor takes its events.',
      entry: 'startActor',
      on: {
        crashed: [
          { guard: 'again', target: 'restarting', actions: 'stopActor' },
          { target: 'over', actions: ['stopActor', 'tellFailed'] },
        ],
        done: 'over',
        stop: 'stopping',
      },
    },
    restarting: {
      description: 'Waits out the back-off. Events wait in the mailbox.',
      after: { backOff: { target: 'running', actions: 'tellRestarted' } },
      on: { stop: { target: 'stopped', actions: ['dropMail', 'reportStopped'] } },
    },
    over: {
      description: 'It has finished, or crashed too often. Whoever sends to it fails.',
      entry: 'dropMail',
      on: { stop: { target: 'stopped', actions: 'reportStopped' } },
    },
    stopping: {
      description: 'The actor finishes what it was sent.',
      entry: 'askToFinish',
      exit: ['stopActor', 'dropMail', 'reportStopped'],
      after: { stop: 'stopped' },
      on: {
        idle: 'stopped',
        crashed: [{ guard: 'again', actions: 'replaceActor' }, { target: 'stopped' }],
        done: 'stopped',
      },
    },
  },
});
