import type { HandlerChannel } from '../../core/connection/handler-channel.js';
import { LoadBalancer, type Client } from '../pool/load-balancer.js';
import { Supervisor } from '../pool/supervisor.js';
import { WorkerThread, type ThreadSettings } from './worker-thread.js';

export type ThreadPool = Awaited<ReturnType<typeof startThreadPool>>;

/** The threads of one `inThreads`, once all have loaded the module. `report` takes the faults that have no connection. */
export async function startThreadPool(settings: ThreadSettings, report: (error: unknown) => void) {
  const supervisor = new Supervisor(settings.size, () => new WorkerThread(settings, report), report);
  const balancer = new LoadBalancer(settings.waitTimeout, () => supervisor.serving);
  const dismiss = (thread: WorkerThread): void => thread.stop();
  await supervisor.start(dismiss);
  return {
    counts: () => supervisor.counts,
    serve: (channel: HandlerChannel) => place(channel, balancer),
    stop(): Promise<void> {
      balancer.giveUpAll();
      return supervisor.stop(dismiss);
    },
  };
}

function place(channel: HandlerChannel, balancer: LoadBalancer<WorkerThread>): void {
  // A peer that has left while it waited has still sent its input.
  const isOver = (): boolean =>
    channel.status.cause !== null && (channel.inputLeft === 'none' || channel.bytesWaiting === 0);
  if (isOver()) return;
  const client: Client<WorkerThread> = {
    offer(thread, _lastResort, answer) {
      thread.serve(channel);
      answer(true);
    },
    done(_placed, error) {
      stopWatching?.();
      if (error) channel.fail(error, 'make');
      channel.endWork();
    },
  };
  channel.beginWork();
  const giveUp = balancer.place(client);
  const stopWatching = channel.when(isOver, giveUp);
}
