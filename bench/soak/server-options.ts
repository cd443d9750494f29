import { direct } from 'lastword/direct';
import { counts, fault } from './books.ts';
import { IDLE, REFUSAL, RESETTERS } from './protocol.ts';
import { idAt } from './sender-protocol.ts';

export const SLOTS = 400;

export const networkOf = (transport: string) => (transport === 'direct' ? direct() : undefined);

/** What every leg's acceptor is given. `patience` is a factor for the timeouts. */
export function acceptorOptions(patience: number) {
  return {
    maxConnections: SLOTS,
    refusal({ address }: { address: string }): string {
      if (address !== RESETTERS && address !== '' && idAt(address) === undefined) counts.refusals++;
      return REFUSAL;
    },
    timeouts: { idle: IDLE * patience, lingerIdle: 2000 * patience, linger: 3000 * patience },
    onError: fault,
  };
}
