import { workDelays } from '../../../machines/work.js';
import type { Clock } from '../../base/clock.js';
import { hasMethod } from '../../base/option-checks.js';

/**
 * Times a machine that starts after its socket has closed. The connection may by then have ceased to time its handler,
 * and a machine that takes no more input would stay among its peers for ever. Returns how to stop.
 */
export function watchLateStart(clock: Clock, progress: () => unknown, stalled: () => void): () => void {
  let timer: unknown;
  const watch = (): void => {
    const before = progress();
    timer = clock.setTimeout(() => (progress() === before ? stalled() : watch()), workDelays.stalled);
    // Work that is really under way holds the process by itself.
    if (hasMethod(timer, 'unref')) (timer as NodeJS.Timeout).unref();
  };
  watch();
  return () => clock.clearTimeout(timer);
}
