import { expect } from 'chai';
import { fromDecoder, lines } from 'lastword';
import { checkProtocol } from 'lastword/testing';
import {
  and,
  assign,
  cancel,
  createMachine,
  enqueueActions,
  fromCallback,
  fromTransition,
  not,
} from 'xstate';
import { fromObservable, raise, sendTo, stateIn } from 'xstate';
import { NEVER } from 'rxjs';
import { chat } from '../../../examples/inspect/chat.ts';
import { session } from '../../../examples/mqtt/session.ts';
import { smtpMachine } from '../../../examples/smtp/machine.ts';
import { machineOf, say } from './stage.ts';

const over = { type: 'final' };
const echo = { message: { actions: say('echo') } };
const is = (params) => ({ type: 'is', params });
const count = assign({ n: ({ context }) => context.n + 1 });
const limited = (onDone, onError = 'over') => ({
  invoke: { src: 'work', onDone, onError },
  after: { 30_000: onError },
});

const sound = {
  'an echo with no states': { on: echo },
  'a greeting and no more': { initial: 'over', states: { over: { ...over, entry: say('hello') } } },
  'a login with three tries': {
    initial: 'asking',
    on: { shutdown: '.over' },
    states: {
      asking: { on: { message: 'verifying' }, after: { 30_000: 'over' } },
      verifying: limited([
        { guard: 'a', target: 'in' },
        { target: 'failed', actions: count },
      ]),
      failed: { always: [{ guard: 'b', target: 'over' }, { target: 'penalty' }] },
      penalty: { after: { 3000: 'asking' } },
      in: { on: { message: [{ guard: is('QUIT'), target: 'over' }, { actions: say('ok') }] } },
      over,
    },
  },
  'request and reply, under a fallback': {
    initial: 'idle',
    on: { message: { actions: say('unknown') } },
    states: {
      idle: { on: { message: { guard: is('GET'), target: 'getting' } } },
      getting: limited('idle', 'idle'),
    },
  },
  'retries with a back-off': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'trying' } },
      trying: limited('idle', 'resting'),
      resting: { entry: count, after: { backOff: [{ guard: 'a', target: 'trying' }, { target: 'idle' }] } },
    },
  },
  'a heartbeat while it waits': {
    initial: 'idle',
    states: { idle: { on: echo, after: { 1000: { target: 'idle', reenter: true, actions: say('beat') } } } },
  },
  'a heartbeat of delayed events': {
    entry: raise({ type: 'beat' }, { delay: 1000 }),
    on: { ...echo, beat: { actions: [say('beat'), raise({ type: 'beat' }, { delay: 1000 })] } },
  },
  'a keep-alive in a region of its own': {
    initial: 'up',
    on: { shutdown: '.over' },
    states: {
      up: {
        type: 'parallel',
        states: {
          talk: {
            initial: 'idle',
            states: { idle: { on: { message: 'busy' } }, busy: limited('idle', '#m.over') },
          },
          alive: {
            initial: 'quiet',
            on: { message: '.quiet' },
            states: {
              quiet: { after: { 15_000: 'pinged' } },
              pinged: { entry: say('ping'), after: { 5000: '#m.over' } },
            },
          },
        },
      },
      over,
    },
  },
  'a keep-alive that is cancelled and set again': {
    initial: 'up',
    states: {
      up: {
        on: {
          message: {
            actions: [
              cancel('late'),
              raise({ type: 'late' }, { id: 'late', delay: ({ context }) => context.n }),
            ],
          },
          late: 'over',
        },
      },
      over,
    },
  },
  'a subscriber of a hub': {
    initial: 'joining',
    on: { shutdown: '.over', kicked: '.over' },
    states: {
      joining: { on: { message: 'asking' } },
      asking: {
        entry: sendTo('hub', { type: 'join' }),
        on: { joined: 'member', refused: 'over' },
        after: { 5000: 'over' },
      },
      member: {
        invoke: { src: fromCallback(() => undefined) },
        on: { message: { actions: sendTo('hub', { type: 'publish' }) }, news: { actions: say('news') } },
      },
      over,
    },
  },
  'a feed that reads nothing': {
    initial: 'feeding',
    states: {
      feeding: {
        invoke: {
          src: fromObservable(() => NEVER),
          onSnapshot: { actions: say('x') },
          onDone: 'over',
          onError: 'over',
        },
        on: { 'peer.fin': 'over', shutdown: 'over' },
      },
      over,
    },
  },
  'a ticker that ends with its peer': {
    initial: 'ticking',
    on: { 'peer.fin': '.over', shutdown: '.over' },
    states: {
      ticking: { after: { 1000: { target: 'ticking', reenter: true, actions: say('tick') } } },
      over,
    },
  },
  'a ticker that writes for two minutes after FIN': {
    initial: 'on',
    on: { shutdown: '.over' },
    states: {
      on: {
        after: { 120_000: 'over' },
        initial: 'ticking',
        states: { ticking: { after: { 1000: { target: 'ticking', reenter: true, actions: say('tick') } } } },
      },
      over,
    },
  },
  'a client': {
    initial: 'greeting',
    states: {
      greeting: { on: { message: 'asking' }, after: { 30_000: 'over' } },
      asking: {
        entry: say('GET'),
        on: { message: [{ guard: 'a', target: 'asking', reenter: true }, 'leaving'] },
      },
      leaving: { entry: say('QUIT'), on: { 'peer.fin': 'over' }, after: { 2000: 'over' } },
      over,
    },
  },
  'a goodbye with a grace': {
    initial: 'idle',
    states: {
      idle: { on: { ...echo, shutdown: 'leaving' } },
      leaving: { entry: say('please leave'), on: echo, after: { 5000: 'over' } },
      over,
    },
  },
  'commands that become events': {
    initial: 'idle',
    states: {
      idle: {
        on: {
          message: { actions: raise(({ event }) => ({ type: event.message })) },
          GET: 'getting',
          QUIT: 'over',
        },
      },
      getting: limited('idle'),
      over,
    },
  },
  'a choice made in enqueueActions': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'choosing' } },
      choosing: {
        entry: enqueueActions(({ enqueue, context }) => enqueue.raise({ type: context.n ? 'stay' : 'go' })),
        on: { stay: 'idle', go: 'over' },
      },
      over,
    },
  },
  'a raised event that only one state can bring about': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'passing' } },
      passing: { entry: raise({ type: 'next' }), on: { next: 'idle' } },
    },
  },
  'an event that it raises, and that others send too': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'passing', next: 'over' } },
      passing: { entry: raise({ type: 'next' }), on: { next: 'idle' } },
      over,
    },
  },
  'a close by hand': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'bye' } },
      bye: { entry: ({ context }) => context.connection.close('bye') },
    },
  },
  'a guard and its opposite': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'choosing' } },
      choosing: {
        always: [
          { guard: and(['a', is('x')]), target: 'idle' },
          { guard: not(is('x')), target: 'over' },
          { guard: not('a'), target: 'over' },
        ],
      },
      over,
    },
  },
  'a counted loop of always': {
    initial: 'idle',
    states: {
      idle: { on: { message: 'listing' } },
      listing: { always: [{ guard: 'a', target: 'idle' }, { actions: [count, say('item')] }] },
    },
  },
  'a pause that returns by deep history': {
    initial: 'session',
    states: {
      session: {
        initial: 'one',
        on: { throttle: 'paused' },
        states: {
          one: { on: { message: 'two' } },
          two: { initial: 'x', states: { x: { on: { message: 'y' } }, y: { on: echo } } },
          back: { type: 'history', history: 'deep' },
        },
      },
      paused: { after: { 500: 'session.back' } },
    },
  },
  'two lookups that join': {
    initial: 'both',
    states: {
      both: {
        type: 'parallel',
        onDone: 'ready',
        after: { 5000: 'over' },
        on: { 'xstate.error.actor.*': 'over' },
        states: {
          left: { initial: 'busy', states: { busy: { invoke: { src: 'work', onDone: 'over' } }, over } },
          right: { initial: 'busy', states: { busy: { invoke: { src: 'other', onDone: 'over' } }, over } },
        },
      },
      ready: { on: { message: { guard: not(stateIn('both')), actions: say('ok') } } },
      over,
    },
  },
  'a child machine that limits its own time': {
    initial: 'waiting',
    invoke: { src: fromTransition((state) => state, 0) },
    states: {
      waiting: {
        invoke: {
          src: createMachine({ initial: 'busy', states: { busy: limited('over'), over } }),
          onDone: 'over',
        },
      },
      over,
    },
  },
  'a header, and a body that another decoder reads': {
    initial: 'header',
    on: { shutdown: '.over' },
    states: {
      header: { on: { message: 'body' } },
      body: { invoke: { src: fromDecoder(() => lines()), onDone: 'header' } },
      over,
    },
  },
  'a machine that reads only by fromDecoder': {
    initial: 'reading',
    states: {
      reading: {
        invoke: {
          src: fromDecoder(() => lines()),
          onDone: { target: 'reading', reenter: true },
          onError: 'over',
        },
        on: { shutdown: 'over' },
      },
      over,
    },
  },
  'states and ids with dots': {
    id: 'a.b',
    initial: 'v1.0',
    states: { 'v1.0': { on: { message: '#end' } }, over: { ...over, id: 'end' } },
  },
};

describe('checkProtocol finds nothing in', () => {
  for (const [title, config] of Object.entries(sound)) {
    it(title, () => {
      const machine = machineOf(config, { delays: { backOff: ({ context }) => context.n * 100 } });
      expect(checkProtocol(machine).findings).to.eql([]);
    });
  }

  it('the MQTT example', () => {
    expect(checkProtocol(session).findings).to.eql([]);
  });

  it("the viewer's chat example, but for the look-up that is there to hang", () => {
    const machine = chat[Symbol.for('lastword.machine')];
    expect(checkProtocol(machine, { accept: ['endless-invoke:checking'] }).findings).to.eql([]);
  });

  it('the SMTP example', () => {
    expect(checkProtocol(smtpMachine({ maxSize: 100 })).findings).to.eql([]);
  });
});
