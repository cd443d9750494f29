import { intern } from '../engine/transition-cache.js';

/** The connection machine's events, each made once. */
export const events = {
  peerFin: intern({ type: 'peer.fin' }),
  peerReset: intern({ type: 'peer.reset' }),
  peerUnheard: intern({ type: 'peer.unheard' }),
  flushed: intern({ type: 'flushed' }),
  stepDone: intern({ type: 'step.done' }),
  stepFailed: intern({ type: 'step.failed' }),
  end: intern({ type: 'end' }),
  close: intern({ type: 'close', cause: 'close' }),
  closeOnError: intern({ type: 'close', cause: 'error' }),
  closeOnBadFrame: intern({ type: 'close', cause: 'bad-frame' }),
  closeRefused: intern({ type: 'close', cause: 'refused' }),
  abort: intern({ type: 'abort', cause: 'abort' }),
  abortOnError: intern({ type: 'abort', cause: 'error' }),
  overflow: intern({ type: 'abort', cause: 'write-overflow' }),
  startTls: intern({ type: 'startTls' }),
  activate: intern({ type: 'activate' }),
  watch: intern({ type: 'watch' }),
  pause: intern({ type: 'pause' }),
  resume: intern({ type: 'resume' }),
  shutdown: intern({ type: 'shutdown' }),
  cutAtShutdown: intern({ type: 'cut', cause: 'shutdown' }),
  evict: intern({ type: 'cut', cause: 'overload' }),
};
