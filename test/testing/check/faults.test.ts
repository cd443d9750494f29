import { expect } from 'chai';
import { fromDecoder, lines } from 'lastword';
import { checkProtocol } from 'lastword/testing';
import {
  assign,
  createMachine,
  enqueueActions,
  fromCallback,
  fromPromise,
  not,
  raise,
  stateIn,
} from 'xstate';
import { machineOf, playFinding, say } from './stage.ts';

const over = { type: 'final' };
const echo = { message: { actions: say('echo') } };
const closing = { shutdown: '.over' };
/** A machine whose first message leads to `next`. */
const leadingTo = (next, more = {}, on = closing) => ({
  initial: 'idle',
  on,
  states: { idle: { on: { message: 'next' } }, next, ...more, over },
});
const heart = {
  initial: 'lub',
  states: {
    lub: { after: { 700: 'dub' } },
    dub: { after: { 300: { target: 'lub', actions: say('beat') } } },
  },
};
const work = { src: 'work', onDone: 'idle', onError: 'idle' };
const names = (config, options, implementations) =>
  checkProtocol(machineOf(config, implementations), options).findings.map(({ name }) => name);

// Each is [machine, its findings, what the first one's trace does to a real connection, the guards' answers].
const planted = {
  'an end that is not final': [leadingTo({ entry: say('bye') }), ['dead-end:next'], 'hangs'],
  'a nested final state with no onDone': [
    leadingTo({ initial: 'end', states: { end: over } }),
    ['dead-end:next.end'],
    'hangs',
  ],
  'a dead end that only the FIN leads to': [
    { initial: 'idle', on: closing, states: { idle: { on: { ...echo, 'peer.fin': 'bye' } }, bye: {}, over } },
    ['dead-end:bye'],
    'hangs',
  ],
  'an onDone whose only guard may fail': [
    leadingTo({ invoke: { ...work, onDone: { guard: 'a', target: 'idle' } } }),
    ['dead-end:next', 'endless-invoke:next'],
    'hangs',
    false,
  ],
  'an always whose only guard may fail': [
    leadingTo({ always: { guard: 'a', target: 'idle' } }),
    ['dead-end:next'],
    'hangs',
    false,
  ],
  'timers that go round': [
    leadingTo(
      { after: { 100: 'again' } },
      { again: { after: { 100: { target: 'next', actions: say('.') } } } },
    ),
    ['timer-loop:next'],
    'hangs',
  ],
  'a heartbeat that restarts the timeout which should end it': [
    leadingTo({ after: { 1000: { target: 'next', reenter: true, actions: say('.') }, 5000: 'over' } }),
    ['timer-loop:next'],
    'hangs',
  ],
  'a state that takes FIN and goes on waiting': [
    leadingTo({ on: { ...echo, 'peer.fin': { actions: say('bye') } } }),
    ['ignores-fin:next'],
    'hangs',
  ],
  'a state that forbids FIN': [
    leadingTo({ on: { ...echo, 'peer.fin': undefined } }),
    ['ignores-fin:next'],
    'hangs',
  ],
  'a subscriber whose FIN waits behind a stray message': [
    leadingTo({ on: { 'peer.fin': 'over', news: { actions: say('news') } } }),
    ['ignores-fin:next'],
    'hangs',
  ],
  'a wait for an event that may never come': [
    leadingTo({ on: { granted: 'idle' } }),
    ['ignores-fin:next'],
    'hangs',
  ],
  'a pause that outlasts the half-closed timeout': [
    leadingTo({ after: { 90_000: 'idle' } }),
    ['ignores-fin:next'],
    'hangs',
  ],
  'a wait for FIN after a bad frame': [
    leadingTo({ on: { ...echo, badFrame: 'sulking' } }, { sulking: { on: { 'peer.fin': 'over' } } }),
    ['ignores-fin:sulking'],
    'hangs',
  ],
  'a shutdown that one waiting state lacks': [
    {
      initial: 'idle',
      states: { idle: { on: { message: 'next', shutdown: 'over' } }, next: { on: echo }, over },
    },
    ['cuts-drain:next'],
    'is cut',
  ],
  'a shutdown that is only noted': [
    leadingTo({ on: { ...echo, shutdown: { actions: say('soon') } } }),
    ['cuts-drain:next'],
    'is cut',
  ],
  'a guarded shutdown': [
    {
      initial: 'idle',
      states: { idle: { on: { ...echo, shutdown: { guard: 'a', target: 'over' } } }, over },
    },
    ['cuts-drain:idle'],
    'is cut',
    false,
  ],
  'a wildcard that swallows FIN and shutdown': [
    { initial: 'idle', states: { idle: { on: { '*': { actions: say('?') } } } } },
    ['ignores-fin:idle', 'cuts-drain:idle'],
    'hangs',
  ],
  'short timers that add up to more than a drain': [
    leadingTo(
      { after: { 4000: 'two' } },
      { two: { after: { 4000: 'three' } }, three: { after: { 4000: 'over' } } },
      {},
    ),
    ['cuts-drain:next'],
    'is cut',
  ],
  'an invoke with no time limit': [leadingTo({ invoke: work }), ['endless-invoke:next'], 'hangs'],
  'a time limit that only tries again': [
    leadingTo({ invoke: work, after: { 1000: { target: 'next', reenter: true } } }),
    ['endless-invoke:next'],
    'hangs',
  ],
  'an invoke with no onError': [
    leadingTo({ invoke: { src: 'work', onDone: 'idle' }, after: { 1000: 'over' } }),
    ['unhandled-failure:next'],
    'fails',
  ],
  'an onError whose only guard may fail': [
    leadingTo({ invoke: { ...work, onError: { guard: 'a', target: 'idle' } }, after: { 1000: 'over' } }),
    ['unhandled-failure:next'],
    'fails',
    false,
  ],
  'a fromDecoder that is tried again at the end of the input': [
    leadingTo(
      { invoke: { src: fromDecoder(() => lines()), onDone: 'idle', onError: 'resting' } },
      { resting: { after: { 100: 'next' } } },
    ),
    ['ignores-fin:resting'],
    'hangs',
  ],
  'a stuck region beside a heartbeat': [
    {
      type: 'parallel',
      states: { heart, talk: { initial: 'idle', states: { idle: { on: { message: 'stuck' } }, stuck: {} } } },
    },
    ['dead-end:talk.stuck'],
    'hangs',
  ],
  'a heartbeat that outlives the region which has finished': [
    {
      type: 'parallel',
      states: { talk: { initial: 'idle', states: { idle: { on: { message: 'over' } }, over } }, heart },
    },
    ['timer-loop:heart.lub'],
    'hangs',
  ],
  'a fault that only history leads to': [
    {
      initial: 'session',
      on: closing,
      states: {
        session: {
          initial: 'first',
          states: {
            first: { on: { message: 'second' } },
            second: { on: { message: '#m.away' } },
            back: { type: 'history' },
          },
          on: { resumed: { guard: stateIn({ session: 'second' }), target: 'lost' } },
        },
        away: { after: { 100: { target: 'session.back', actions: raise({ type: 'resumed' }) } } },
        lost: {},
        over,
      },
    },
    ['dead-end:lost'],
    'hangs',
  ],
};

describe('checkProtocol', () => {
  for (const [title, [config, expected, fate, answer]] of Object.entries(planted)) {
    it(`finds ${title}, and the connection really ${fate}`, async () => {
      const machine = machineOf(config);
      const { findings } = checkProtocol(machine);
      expect(findings.map(({ name }) => name)).to.eql(expected);
      if (answer !== undefined)
        expect(findings[0]).to.deep.include({ certain: false, dependsOn: ['`a` is false'] });
      expect(await playFinding(machine, findings[0], { answer: () => answer })).to.equal(fate);
    });
  }

  it('gives the state, the shortest trace and the mend', () => {
    const config = leadingTo(
      { after: { 500: 'bye' }, on: { message: 'detour' } },
      { detour: { after: { 1: 'bye' } }, bye: {} },
    );
    expect(checkProtocol(machineOf(config)).findings).to.eql([
      {
        name: 'dead-end:bye',
        kind: 'dead-end',
        state: 'bye',
        message: 'The machine stops in bye, and the connection stays open until a timeout.',
        trace: [
          'the connection opens → idle',
          'the peer sends a message → next',
          'the timer after 500 of next fires → bye',
        ],
        certain: true,
        dependsOn: [],
        mend: "If this is the end, give it type: 'final'. If not, give it a transition.",
      },
    ]);
  });

  describe('tells what is certain', () => {
    const first = (config) => checkProtocol(machineOf(config)).findings[0];

    it('by preferring a way that no guard decides', () => {
      const config = leadingTo(
        { on: { message: { guard: 'a', target: 'bye' } }, after: { 5: 'far' } },
        { far: { after: { 5: 'bye' } }, bye: {} },
      );
      expect(first(config)).to.include({ name: 'dead-end:bye', certain: true });
    });

    it('where a guard chooses only the reply', () => {
      const message = [{ guard: 'a', target: 'bye', actions: say('yes') }, { target: 'bye' }];
      expect(first(leadingTo({ on: { message } }, { bye: {} }))).to.include({ certain: true });
    });

    it('and shows an inline guard by its text', () => {
      const message = { guard: ({ event }) => event.isQuit, target: 'bye' };
      expect(first(leadingTo({ on: { message } }, { bye: {} })).dependsOn).to.eql(['`event.isQuit` is true']);
    });

    it('and names an event that would save the connection', () => {
      expect(first(leadingTo({ on: { granted: 'idle' } })).dependsOn).to.eql([
        'the event granted does not come',
      ]);
    });

    it('and doubts a way on which a longer timer of a parent would fire first', () => {
      const states = { one: { after: { 600: 'two' } }, two: { after: { 600: '#m.bye' } } };
      const config = leadingTo({ after: { 1000: 'over' }, initial: 'one', states }, { bye: {} });
      expect(first(config).dependsOn).to.eql(['the timers fire in this order']);
    });
  });

  describe('calls a state unreachable', () => {
    const lost = { on: echo };
    const cases = {
      'that no transition leads to': { on: echo },
      'behind an unguarded transition': {
        on: { message: [{ target: 'idle' }, { guard: 'a', target: 'lost' }] },
      },
      'behind a guard and its opposite': {
        on: { message: [{ guard: 'a', target: 'idle' }, { guard: not('a'), target: 'idle' }, 'lost'] },
      },
      'behind a shorter timer': { after: { 100: 'idle', 200: 'lost' } },
      'behind an always': { always: 'idle', on: { message: 'lost' } },
      'behind a stateIn that cannot hold': { on: { message: { guard: stateIn('idle'), target: 'lost' } } },
      'behind the onDone of a state that has no end': {
        initial: 'in',
        states: { in: { on: echo } },
        onDone: 'lost',
      },
      'behind a message that cannot follow FIN': {
        on: { ...echo, 'peer.fin': '.fin' },
        initial: 'in',
        states: { in: {}, fin: { after: { 1: '#m.over' }, on: { message: '#m.lost' } } },
      },
    };
    for (const [title, next] of Object.entries(cases))
      it(title, () => expect(names(leadingTo(next, { lost }))).to.eql(['unreachable:lost']));

    it('and not its children as well', () => {
      expect(names(leadingTo(lost, { lost: { initial: 'in', states: { in: lost } } }))).to.eql([
        'unreachable:lost',
      ]);
    });

    it('behind the onDone of a callback, which never finishes', () => {
      const config = leadingTo({ invoke: { src: fromCallback(() => undefined), onDone: 'lost' } }, { lost });
      expect(names(config)).to.eql(['dead-end:next', 'unreachable:lost']);
    });
  });

  describe('finds a step without end', () => {
    const loops = {
      'of always': leadingTo({ always: 'back' }, { back: { always: 'next' } }),
      'of raised events': leadingTo({
        entry: raise({ type: 'go' }),
        on: { go: { actions: raise({ type: 'go' }) } },
      }),
      'that starts its actor again': leadingTo({ invoke: work, always: { target: 'next', reenter: true } }),
      'that assigns for ever': leadingTo({ always: { actions: assign({ n: 1 }) } }),
      'whose guard nothing changes': leadingTo(
        { always: [{ guard: 'a', target: 'back' }, 'idle'] },
        { back: { always: 'next' } },
      ),
      'at the start': { initial: 'one', states: { one: { always: 'two' }, two: { always: 'one' } } },
    };
    for (const [title, config] of Object.entries(loops))
      it(title, () => expect(names(config)[0]).to.match(/^busy-loop:/));
  });

  it('looks into an invoked machine for a wait and a failure', () => {
    const child = createMachine({
      initial: 'asking',
      states: { asking: { invoke: { src: fromPromise(async () => 1), onDone: 'over' } }, over },
    });
    expect(names(leadingTo({ invoke: { src: child, onDone: 'idle' } }))).to.eql([
      'endless-invoke:next',
      'unhandled-failure:next',
    ]);
  });

  it("runs none of the machine's functions", () => {
    const calls = [];
    const spy = () => calls.push(new Error().stack);
    const actions = [
      spy,
      'named',
      assign(spy),
      assign({ n: spy }),
      enqueueActions(spy),
      raise(spy),
      say(spy),
    ];
    const transition = { guard: not({ type: 'named', params: spy }), actions, target: 'idle' };
    const next = {
      entry: [...actions, raise({ type: 'x' }, { delay: spy })],
      exit: actions,
      invoke: { src: fromPromise(spy), input: spy, onDone: [{ guard: spy, target: 'over' }, transition] },
      after: { named: transition },
    };
    const config = { ...leadingTo(next), context: spy, output: spy };
    const named = { named: spy };
    expect(names(config, {}, { actions: named, guards: named, delays: named })).to.include(
      'unhandled-failure:next',
    );
    expect(calls).to.eql([]);
  });

  describe('options', () => {
    const pausing = leadingTo({ after: { 90_000: 'idle' } }, { lost: {} }, {});

    it('accept a finding by its name or its kind', () => {
      const { findings, accepted } = checkProtocol(machineOf(pausing), {
        accept: ['cuts-drain:next', 'unreachable'],
      });
      expect(findings.map(({ name }) => name)).to.eql(['ignores-fin:next']);
      expect(accepted.map(({ name }) => name)).to.eql([
        'cuts-drain:next',
        'unreachable:lost',
        'unreachable:over',
      ]);
    });

    it('give the timeouts that the machine will run under', () => {
      expect(names(pausing, { accept: ['unreachable'], halfClosed: 91_000, drainTimeout: Infinity })).to.eql(
        [],
      );
    });

    it('are rejected when wrong', () => {
      expect(() => names(pausing, { accept: ['dead-end:nxet'] })).to.throw(
        /accept.*dead-end:nxet.*kind:state/,
      );
      expect(() => names(pausing, { accept: 'dead-end' })).to.throw(/accept.*list/);
      expect(() => names(pausing, { drainTimout: 1 })).to.throw(/nearest is drainTimeout/);
      expect(() => checkProtocol({})).to.throw(/machine.*setupProtocol/);
    });

    it('state the size at which it stops', () => {
      const toggle = (type) => ({
        initial: 'off',
        states: { off: { on: { [type]: 'on' } }, on: { on: { [type]: 'off' } } },
      });
      const states = Object.fromEntries([...'abcdefghijklmnopqrstuvwxyz'].map((key) => [key, toggle(key)]));
      expect(() => names({ type: 'parallel', states }, { maxSituations: 500 }))
        .to.throw(/more than 500 .*maxSituations/)
        .with.property('code', 'ERR_CHECK_TOO_LARGE');
    });
  });
});
