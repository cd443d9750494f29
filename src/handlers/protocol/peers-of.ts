import type { AnyActorRef } from 'xstate';
import { StateError } from '../../base/errors.js';
import { hostOf } from './actor-runner.js';
import type { Peers } from './peers.js';

/**
 * The connections of the handler that runs this actor, which is a protocol machine, a shared actor or a child of one.
 *
 * @example
 * entry: ({ self }) => peersOf(self).join('lobby')
 */
export function peersOf<Message = unknown>(self: AnyActorRef): Peers<Message> {
  const host = hostOf(self);
  if (host) return host.peersOf(self);
  throw new StateError(
    'This actor has no peers. Run it with fromMachine(), as its machine or a shared actor.',
  );
}
