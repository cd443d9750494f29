import { expect } from 'chai';
import { fromMachine, StateError } from 'lastword';
import { play, SimulatedNetwork, simulate, VirtualClock } from 'lastword/testing';
import { assign, createActor, createMachine, raise } from 'xstate';
import { afterTest } from '../support/cleanup.ts';
import { rejection } from '../support/waiting.ts';
import { machineOf, say } from './check/stage.ts';

const over = { type: 'final' };
const serving = (config, implementations) => fromMachine(machineOf(config, implementations));
const dialogue = (last) =>
  serving({
    initial: 'asking',
    states: {
      asking: { on: { message: 'in' } },
      in: { initial: 'idle', states: { idle: { on: { message: last } } } },
      over,
    },
  });

describe("a protocol machine's states", () => {
  it('are in the result of play', async () => {
    const result = await play(dialogue('#m.over'), { steps: [{ write: 'a\nb\n' }, 'end'] });
    expect(result).to.deep.include({ protocolStates: ['asking', 'in.idle', 'over'], protocolState: 'over' });
  });

  it('are kept up to date on a peer', async () => {
    const server = await simulate(dialogue('#m.over'));
    const peer = server.dial();
    await server.advance();
    expect(peer.protocolState).to.equal('asking');
    peer.write('a\n');
    await server.advance();
    expect(peer.protocolStates).to.eql(['asking', 'in.idle']);
  });

  it('are none for another handler', async () => {
    expect(await play(() => 'hello', {})).to.deep.include({ protocolStates: [], protocolState: undefined });
  });

  it("end a fault's stack once, and leave its message", async () => {
    const fault = new Error('oops');
    const handler = dialogue({ actions: () => Promise.reject(fault) });
    for (let round = 0; round < 2; round++)
      expect(await rejection(play(handler, { steps: [{ write: 'a\nb\n' }] }))).to.equal(fault);
    expect(fault.message).to.equal('oops');
    expect(fault.stack.match(/at the protocol state.*/g)).to.eql([
      'at the protocol state in.idle (asking → in.idle)',
    ]);
  });
});

describe('the step drain', () => {
  it('closes the acceptor at its place in the script', async () => {
    const steps = [{ write: 'a\n' }, { wait: 5 }, 'drain', { wait: 5 }, { write: 'b\n' }, 'end'];
    expect(await play(dialogue('#m.over'), { steps })).to.include({ ended: 'fin', protocolState: 'in.idle' });
  });

  it('needs to be told how on a bare network', () => {
    const network = new SimulatedNetwork(new VirtualClock());
    expect(() => network.dial({ address: '127.0.0.1', port: 1 }, { steps: ['drain'] })).to.throw(
      /third argument/,
    );
  });
});

describe('a simulation that goes on and on', () => {
  /** The kit's warnings from now on. They are not printed. */
  function warnings(heard = () => undefined) {
    const texts = [];
    const { emitWarning } = process;
    process.emitWarning = (text) => heard(texts.push(text));
    afterTest(() => (process.emitWarning = emitWarning));
    return texts;
  }
  const beat = {
    target: 'idle',
    reenter: true,
    actions: [say('beat'), assign({ n: ({ context }) => context.n + 1 })],
  };
  const beating = (heartbeat = beat, implementations = {}) =>
    serving(
      {
        context: { n: 0 },
        initial: 'idle',
        states: { idle: { on: { message: 'over' }, after: { heartbeat } }, over },
      },
      { delays: { heartbeat: 1000 }, ...implementations },
    );

  it("rejects with the state and the delay of a machine's heartbeat", async () => {
    const handler = beating();
    const error = await rejection(play({ handler: (c) => handler(c), timeouts: { idle: 60_000 } }, {}));
    expect(error).to.be.instanceOf(StateError);
    expect(error.message).to.include(
      'the timer after heartbeat of idle (1000 ms), in the protocol state idle',
    );
  });

  it('names the same timer on a clock that overrides setTimeout', async () => {
    class WrappingClock extends VirtualClock {
      setTimeout(task, ms) {
        return super.setTimeout(() => task(), ms);
      }
    }
    const { message } = await rejection(play({ handler: beating(), clock: new WrappingClock() }, {}));
    expect(message).to.match(/never settles.*after heartbeat of idle/);
  });

  it("does not take a task for a user's because another clock got it through a wrapper", async () => {
    // A copy of the module, which has seen no task yet.
    const url = new URL('timer-origin.js?fresh', import.meta.resolve('lastword/testing'));
    const { TimerOrigins } = await import(url.href);
    function labelling() {
      const clock = { now: () => 0, clearTimeout: () => undefined };
      clock.setTimeout = (task, ms) =>
        void (clock.setter = origins.of(task, ms, clock.setTimeout, false).setter);
      const origins = new TimerOrigins(clock.setTimeout);
      return clock;
    }
    const [wrapped, bare] = [labelling(), labelling()];
    const timer = createMachine({ after: { 5: {} } });
    createActor(timer, {
      clock: { ...wrapped, setTimeout: (task, ms) => wrapped.setTimeout(task, ms) },
    }).start();
    createActor(timer, { clock: bare }).start();
    expect([wrapped.setter, bare.setter]).to.eql(['user', 'actor']);
  });

  it('rejects for a delayed event that goes on after FIN', async () => {
    const again = raise({ type: 'tick' }, { delay: 50 });
    const handler = serving({
      initial: 'on',
      states: { on: { entry: again, on: { tick: { actions: [say('t'), again] } } } },
    });
    const { message } = await rejection(play(handler, { steps: ['end'] }));
    expect(message).to.match(/never settles.*the event tick \(50 ms\)/);
  });

  it('only warns of a machine whose guard may end the loop', async () => {
    const said = warnings();
    const handler = beating([{ guard: 'a', target: 'over' }, beat], { guards: { a: () => said.length > 0 } });
    expect(await play(handler, {})).to.include({ protocolState: 'over' });
    expect(said).to.have.length(1);
    expect(said[0]).to.include('after heartbeat of idle');
  });

  it('only warns while a peer has something left to do', async () => {
    const server = await simulate(beating());
    const peer = server.dial({ steps: [{ wait: 2 ** 40 }] });
    warnings(() => peer.write('bye\n'));
    await server.run();
    expect(peer.protocolState).to.equal('over');
  });

  for (const form of ['plain', 'bound']) {
    it(`says where any other timer was set, and lets the loop finish, if setTimeout is ${form}`, async () => {
      const said = warnings();
      const clock = new VirtualClock();
      if (form === 'bound') clock.setTimeout = clock.setTimeout.bind(clock);
      async function* feed() {
        while (said.length === 0) yield await clock.sleep(1000).then(() => '.');
      }
      expect(await play({ handler: feed, clock }, {})).to.include({ ended: 'fin' });
      expect(said[0]).to.match(/a timer set at .*feed.*protocol-states\.test\.ts:\d+/);
    });
  }
});
