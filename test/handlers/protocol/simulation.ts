import { fromMachine, lines, setupProtocol } from 'lastword';
import { stage } from '../../core/simulated/stage.ts';

/** Serves a machine over lines on a simulation. `actors` has each connection's actor, in order. */
export async function staged(config, { shared, maxMailbox, implementations, ...options } = {}) {
  const actors = [];
  const entry = [({ self }) => void actors.push(self), config.entry ?? []].flat();
  const machine = setupProtocol(lines({ maxLength: 64 }), implementations).createMachine({
    ...config,
    entry,
  });
  const handler = fromMachine(machine, { shared, maxMailbox });
  const server = await stage({ handler, ...options });
  const send = (peer, text) => (peer.write(text), server.advance());
  return { ...server, handler, actors, send, errors: () => server.faults.map(({ error }) => error) };
}
