import { Readable } from 'node:stream';
import { fromMachine, lines, respond, setupProtocol } from 'lastword';
import { concatMap, firstValueFrom, map, startWith } from 'rxjs';
import { fromPromise } from 'xstate';

const HELLO = 'hello\n';
const greeting = (handler) => (connection) => {
  connection.write(HELLO);
  return handler(connection);
};

/** One service as every kind of handler: it greets, and answers each line with what `work` resolves to. */
export const lineHandlers = {
  'an async function': (work) => async (connection) => {
    await connection.write(HELLO);
    for await (const line of connection.messages(lines())) await connection.write(`${await work(line)}\n`);
  },
  'a generator': (work) =>
    async function* (connection) {
      yield HELLO;
      for await (const line of connection.messages(lines())) {
        yield await work(line);
        yield '\n';
      }
    },
  'a generator that reads one message at a time': (work) =>
    async function* (connection) {
      yield HELLO;
      const next = () => firstValueFrom(connection.messages(lines()), { defaultValue: null });
      for (let line; (line = await next()) !== null;) yield `${await work(line)}\n`;
    },
  'a stream': (work) =>
    greeting((connection) =>
      Readable.from(connection.messages(lines())).map(async (line) => `${await work(line)}\n`, {
        highWaterMark: 0,
      }),
    ),
  mapAsync: (work) => (connection) =>
    connection
      .messages(lines())
      .mapAsync(work)
      .pipe(
        map((answer) => `${answer}\n`),
        startWith(HELLO),
      ),
  concatMap: (work) => (connection) =>
    connection.messages(lines()).pipe(
      concatMap(work),
      map((answer) => `${answer}\n`),
      startWith(HELLO),
    ),
  respond: (work) => greeting(respond(lines(), work)),
  'a protocol machine': (work) =>
    fromMachine(
      setupProtocol(lines(), { actors: { work: fromPromise(({ input }) => work(input)) } }).createMachine({
        entry: { type: 'write', params: 'hello' },
        initial: 'waiting',
        states: {
          waiting: { on: { message: 'working' } },
          working: {
            invoke: {
              src: 'work',
              input: ({ event }) => event.message,
              onDone: { target: 'waiting', actions: { type: 'write', params: ({ event }) => event.output } },
            },
          },
        },
      }),
    ),
};
