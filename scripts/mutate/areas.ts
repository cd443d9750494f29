/** Code that is mutated together, and the tests that judge it. All are globs from the project's root. */
export interface Area {
  readonly mutate: readonly string[];
  /** Of these files, the tests that are quick and stay in one thread. */
  readonly judges: readonly string[];
  /** Tests that count however long they take. */
  readonly slowJudges?: readonly string[];
  /** By a mutated file's name, a pattern that its judges have in their path or title. Default: any. */
  readonly only?: Readonly<Record<string, string>> | undefined;
}

const SIMULATED = 'test/core/simulated/*.test.ts';
const PROPERTIES = 'test/core/properties/runtime.test.ts';

/** Each mutant that survives pays for all the judges that reach it, so an area has only its own. */
export const areas: Readonly<Record<string, Area>> = {
  machines: {
    mutate: ['machines/*.ts'],
    judges: [
      SIMULATED,
      'test/machines/actors.test.ts',
      'test/core/stay-connected.test.ts',
      'test/handlers/protocol/shared-actors.test.ts',
    ],
    slowJudges: ['test/machines/model.test.ts', PROPERTIES],
    // Every test imports every machine, so coverage cannot tell.
    only: {
      'acceptor.ts': 'lifecycle|slots|machines/actors|three machines',
      'client.ts': 'stay-connected|of the client$',
      'connection.ts': 'simulated|machines/actors|three machines|of the connection$',
      'oneshot.ts': 'one-?shot',
      'supervisor.ts': 'shared-actors|of the supervisor$',
      'work.ts': 'simulated|three machines|of the work$',
    },
  },
  handlers: {
    mutate: ['src/handlers/**/*.ts', '!src/handlers/protocol/**'],
    judges: ['test/handlers/*.test.ts', 'test/handlers/status/*.test.ts'],
  },
  socket: {
    mutate: ['src/node/socket/*.ts', 'src/node/http/hosted-socket.ts'],
    judges: [
      'test/node/simulated/*.test.ts',
      'test/node/{to-socket,socket-options}.test.ts',
      'test/node/http/{draining,limits,serving,uploads}.test.ts',
      'test/node/adopt/{like-node,options}.test.ts',
    ],
  },
  acceptor: {
    mutate: ['src/core/acceptor/*.ts'],
    judges: [SIMULATED, 'test/core/acceptor/{options,listening,one-shot}.test.ts'],
    slowJudges: [PROPERTIES],
  },
  serving: {
    mutate: ['src/core/serving/*.ts'],
    judges: [SIMULATED, 'test/core/connection/reply.test.ts', 'test/handlers/strategies.test.ts'],
  },
  protocol: {
    mutate: ['src/handlers/protocol/**/*.ts'],
    judges: ['test/handlers/protocol/*.test.ts', 'test/testing/protocol-states.test.ts'],
  },
  connection: {
    mutate: ['src/core/connection/*.ts'],
    judges: [SIMULATED, 'test/handlers/respond-simulated.test.ts'],
    slowJudges: [PROPERTIES],
  },
};
