import { expect } from 'chai';
import { acceptorMachine, connectionMachine } from 'lastword/machines';
import { createActor } from 'xstate';

function after(machine, ...events) {
  const actor = createActor(machine).start();
  for (const event of events) actor.send(typeof event === 'string' ? { type: event } : event);
  const snapshot = actor.getSnapshot();
  actor.stop();
  return snapshot;
}

describe('the exported machines, as plain XState actors', () => {
  it('start a connection that is given no input in the queue', () => {
    const { value, context } = after(connectionMachine);
    expect([value, context.steps]).to.deep.equal([{ accepting: 'waiting' }, []]);
  });

  it('resume only a connection that is paused, so that no other has its timeouts put off', () => {
    const resumes = (...events) => after(connectionMachine, 'activate', ...events).can({ type: 'resume' });
    expect([resumes(), resumes('pause')]).to.deep.equal([false, true]);
  });

  it('forget that connections were paused once the acceptor resumes', () => {
    const suspend = { type: 'suspend', connections: true };
    const { context, machine } = after(acceptorMachine, 'open', 'bound', suspend, 'resume');
    expect([machine.id, context]).to.deep.equal(['acceptor', { closing: false, connectionsPaused: false }]);
  });
});
