import type { TlsOptions } from 'node:tls';
import { delimited, setupProtocol, type Connection } from 'lastword';
import { and, assign, fromPromise, raise, type AnyEventObject } from 'xstate';

export interface Mail {
  from: string;
  to: string[];
  /** One character for each byte. */
  data: string;
}

export interface Settings {
  /** Without it, STARTTLS is not offered. */
  tls: TlsOptions | undefined;
  /** The largest message in bytes. */
  maxSize: number;
  store: (mail: Mail) => Promise<void>;
}

const MAX_RECIPIENTS = 100;
/** Milliseconds for `store`, and for the rest of a message at shutdown. A drain takes 10,000 by default. */
const STORE_TIMEOUT = 60_000;
const LAST_CALL = 9000;
const MAIL = /^MAIL FROM: ?<([!-;=?-~]*)>(?: [ -~]*)?$/i;
const RCPT = /^RCPT TO: ?<([!-;=?-~]+)>$/i;
const NO_MAIL: Mail = { from: '', to: [], data: '' };

// Not lines(): that also ends a line at a bare LF, so one message could smuggle in a second.
const codec = delimited('\r\n', { maxLength: 1000 });

const line = (event: AnyEventObject) => (event.message as Buffer).toString('latin1');
const reply = (params: string) => ({ type: 'write', params }) as const;
const SHUTTING_DOWN = reply('421 Shutting down, try again later');
const CANNOT_STORE = reply('451 Cannot store it, try again later');
const is = (params: RegExp) => ({ type: 'is', params }) as const;

/** An SMTP receiver (RFC 5321) with PIPELINING, SIZE and STARTTLS. */
export function smtpMachine({ tls, maxSize, store }: Settings) {
  return setupProtocol(codec, {
    types: {
      context: {} as { connection: Connection; mail: Mail; leaving: boolean },
      events: {} as { type: 'tooLate' },
    },
    actors: { store: fromPromise(({ input }: { input: Mail }) => store(input)) },
    guards: {
      is: ({ event }, pattern: RegExp) => pattern.test(line(event)),
      canSecure: ({ context }) => tls !== undefined && !context.connection.tls,
      declaredTooBig: ({ event }) => Number(/^MAIL .*>.* SIZE=(\d+)/i.exec(line(event))?.[1]) > maxSize,
      tooBig: ({ context }) => context.mail.data.length > maxSize,
      leaving: ({ context }) => context.leaving,
      hasRecipient: ({ context }) => context.mail.to.length > 0,
      hasRoom: ({ context }) => context.mail.to.length < MAX_RECIPIENTS,
    },
    actions: {
      noteLeaving: assign({ leaving: true }),
      setLastCall: raise({ type: 'tooLate' }, { delay: LAST_CALL }),
      forget: assign({ mail: NO_MAIL }),
      noteSender: assign({ mail: ({ event }) => ({ ...NO_MAIL, from: MAIL.exec(line(event))?.[1] ?? '' }) }),
      noteRecipient: assign({
        mail: ({ context: { mail }, event }) => ({
          ...mail,
          to: [...mail.to, RCPT.exec(line(event))?.[1] ?? ''],
        }),
      }),
      // The client has doubled a dot at the start of a line.
      noteLine: assign({
        mail: ({ context: { mail }, event }) => ({
          ...mail,
          data: `${mail.data}${line(event).replace(/^\./, '')}\r\n`,
        }),
      }),
      listExtensions: ({ context: { connection } }) => {
        const secure = tls && !connection.tls ? '250-STARTTLS\r\n' : '';
        void connection.write(
          `250-localhost\r\n250-PIPELINING\r\n250-8BITMIME\r\n${secure}250 SIZE ${maxSize}\r\n`,
        );
      },
      // Commands that were sent behind STARTTLS, in the clear, are dropped.
      secure: ({ context }) => {
        if (tls) void context.connection.startTls(tls);
      },
    },
  }).createMachine({
    id: 'smtp',
    context: ({ input }) => ({ connection: input.connection, mail: NO_MAIL, leaving: false }),
    entry: reply('220 localhost ESMTP'),
    on: {
      badFrame: { target: '.over', actions: reply('500 Line too long, or cut short') },
      // A message that is on its way in may finish first, but a sender that stalls still gets its 421.
      shutdown: { actions: ['noteLeaving', 'setLastCall'] },
      tooLate: { target: '.over', actions: SHUTTING_DOWN },
    },
    initial: 'commands',
    states: {
      commands: {
        initial: 'stranger',
        always: { guard: 'leaving', target: 'over', actions: SHUTTING_DOWN },
        on: {
          message: [
            { guard: is(/^EHLO \S/i), target: '.ready', actions: 'listExtensions' },
            { guard: is(/^HELO \S/i), target: '.ready', actions: reply('250 localhost') },
            { guard: is(/^(NOOP\b|RSET$)/i), actions: reply('250 OK') },
            { guard: is(/^VRFY /i), actions: reply('252 Send it and see') },
            { guard: is(/^QUIT$/i), target: 'over', actions: reply('221 Bye') },
            {
              guard: is(/^(HELO|EHLO|MAIL|RCPT|DATA|STARTTLS)\b/i),
              actions: reply('503 Not now, or not like that'),
            },
            { actions: reply('500 Unknown command') },
          ],
        },
        states: {
          stranger: {},
          ready: {
            entry: 'forget',
            on: {
              message: [
                { guard: 'declaredTooBig', actions: reply('552 Too big') },
                { guard: is(MAIL), target: 'envelope', actions: ['noteSender', reply('250 OK')] },
                {
                  guard: and([is(/^STARTTLS$/i), 'canSecure']),
                  target: 'stranger',
                  actions: [reply('220 Go ahead'), 'secure'],
                },
              ],
            },
          },
          envelope: {
            on: {
              message: [
                { guard: and([is(RCPT), 'hasRoom']), actions: ['noteRecipient', reply('250 OK')] },
                { guard: is(RCPT), actions: reply('452 Too many recipients') },
                {
                  guard: and([is(/^DATA$/i), 'hasRecipient']),
                  target: '#data',
                  actions: reply('354 End with a dot'),
                },
                { guard: is(/^RSET$/i), target: 'ready', actions: reply('250 OK') },
              ],
            },
          },
        },
      },
      data: {
        id: 'data',
        always: { guard: 'tooBig', target: 'skipping', actions: 'forget' },
        on: { message: [{ guard: is(/^\.$/), target: 'storing' }, { actions: 'noteLine' }] },
      },
      skipping: {
        on: { message: { guard: is(/^\.$/), target: 'commands.ready', actions: reply('552 Too big') } },
      },
      // It takes no message, so pipelined commands wait.
      storing: {
        invoke: {
          src: 'store',
          input: ({ context }) => context.mail,
          onDone: { target: 'commands.ready', actions: reply('250 Stored') },
          onError: { target: 'commands.ready', actions: CANNOT_STORE },
        },
        after: { [STORE_TIMEOUT]: { target: 'commands.ready', actions: CANNOT_STORE } },
      },
      over: { type: 'final' },
    },
  });
}
