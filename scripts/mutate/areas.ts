/** Code that is mutated together, and the tests that judge it. Files are given as globs from the project's root. */
export interface Area {
  readonly mutate: readonly string[];
  /** Of these files, the tests that are quick and stay in one thread. */
  readonly judges: readonly string[];
  /** A regular expression for the paths or titles of the tests that count however long they take. */
  readonly slow?: string | undefined;
  /**
   * Narrows the judges further. The first key that matches a mutant's folder and file applies, and a judge must match its
   * value by path or title. Both are regular expressions.
   */
  readonly only?: Readonly<Record<string, string>> | undefined;
}

const SIMULATED = 'test/core/simulated/*.test.ts';
const OPTIONS = 'test/core/acceptor/options.test.ts';

/** Each mutant that survives pays for all the judges that reach it, so an area has only its own. */
export const areas: Readonly<Record<string, Area>> = {
  machines: {
    mutate: ['machines/*.ts'],
    judges: [
      SIMULATED,
      'test/machines/{actors,model}.test.ts',
      'test/core/stay-connected.test.ts',
      'test/handlers/protocol/{supervision,lifetimes}-simulated.test.ts',
    ],
    slow: 'machines/model',
    // Every test imports every machine, so coverage cannot tell.
    only: {
      acceptor: 'lifecycle|slots|draining|live clients|machines/actors',
      client: 'stay-connected|of the client$',
      connection: 'endings|handshake|farewell|slots|faults|lifecycle|machines/actors|of the connection$',
      oneshot: 'one-?shot',
      supervisor: 'supervision|of the supervisor$',
      work: 'working-on|of the work$',
    },
  },
  handlers: {
    mutate: ['src/handlers/**/*.ts', '!src/handlers/protocol/**'],
    judges: ['test/handlers/*.test.ts', 'test/handlers/status/*.test.ts'],
  },
  socket: {
    mutate: ['src/node/socket/*.ts', 'src/node/http/hosted-socket.ts'],
    judges: ['test/node/simulated/*.test.ts', 'test/node/to-socket.test.ts'],
    only: { 'tls-members': 'TLS|certificate', '.': 'simulated' },
  },
  acceptor: {
    mutate: ['src/core/acceptor/*.ts'],
    judges: [SIMULATED, OPTIONS],
    only: {
      'listen-once': 'one-shot',
      '.': 'options|lifecycle|slots|handshake|one-shot|draining|faults|PerAddress|socket has closed|simulated acceptor|cuts first',
    },
  },
  serving: {
    mutate: ['src/core/serving/*.ts'],
    judges: [SIMULATED, OPTIONS, 'test/core/connection/reply.test.ts'],
    only: { '.': 'reply|replies|options|working-on|faults|strategy|shared actors|queued-answers' },
  },
  protocol: {
    mutate: ['src/handlers/protocol/**/*.ts'],
    judges: ['test/handlers/protocol/*.test.ts', 'test/testing/protocol-states.test.ts'],
    slow: 'names, times|65,536|started without limit|crowded',
    only: {
      'stray-promises': 'promises-simulated|means to have|is caught|a plain|combin|callback',
      'actor-system': 'actor-system|the actors of one|inspect',
      'held-senders': 'crowded|hold their sender',
      'scope-users': 'late-handlers|guests|users of|acceptor|without limit|before it starts',
      'shared-': 'shared-actors(?!.*without limit)|supervision|late-handlers|the arguments|has ended',
      '/peers': 'peers|has ended|broadcast|watch',
      '.': '^(?!.*(promises|shared-actors|examples|over TLS|Unix socket|on direct|names, times|65,536|crowded|restarts of|stop of|another handler))',
    },
  },
  connection: {
    mutate: ['src/core/connection/*.ts'],
    judges: [
      SIMULATED,
      OPTIONS,
      'test/core/properties/runtime.test.ts',
      'test/handlers/{respond,protocol/sessions}-simulated.test.ts',
      'test/node/simulated/{hosted-socket,socket,last-input}.test.ts',
    ],
    slow: 'test/core/simulated|three machines',
    only: {
      'handler-channel': 'working-on|drain-cutoff|details|input-turns|test/handlers|test/node',
      'protocol-status': 'details',
      'handler-work': 'working-on|replies|reply|respond|details|queued-answers|input-turns|three machines',
      'memory-budget': 'memory|working-on|bursts|last-input',
      'outbox|write-batcher': 'output|write-batcher|bursts|details|memory|STARTTLS|endings|three machines',
      'inbox|input-|paced-reader':
        'input|edges|working-on|memory|farewell|faults|handshake|replies|three machines',
      '.': 'test/core',
    },
  },
};
