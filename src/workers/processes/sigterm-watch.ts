/**
 * Tells a SIGTERM to one worker from a SIGTERM to every process, as systemd sends it: the primary gets the second kind
 * too. A listener would keep the signal from ending the process, so there is one only beside a listener of the program's.
 */

/** Marks our listener, also for another copy of this library. */
const OURS = Symbol.for('lastword.sigtermWatch');

let heard = 0;
let watchers = 0;

const note = Object.assign(() => ++heard, { [OURS]: true });

function programListens(): boolean {
  return process.listeners('SIGTERM').some((listener) => !(OURS in listener));
}

function review(): void {
  const wanted = watchers > 0 && programListens();
  if (wanted === process.listeners('SIGTERM').includes(note)) return;
  // First, and once: it has gone by the time that another listener counts them, to decide whether to exit.
  if (wanted) process.prependOnceListener('SIGTERM', note);
  else process.off('SIGTERM', note);
}

function onAdding(event: string | symbol): void {
  if (event === 'SIGTERM') process.nextTick(review);
}

function onRemoved(event: string | symbol, listener: object): void {
  if (event !== 'SIGTERM') return;
  // At once for the program's, whose next line may send the signal to end the process.
  if (OURS in listener) process.nextTick(review);
  else if (!programListens()) review();
}

/** How many times this process has had SIGTERM while it was watched. */
export function sigtermsHeard(): number {
  return heard;
}

/** Watches until the returned function is called. */
export function watchSigterm(): () => void {
  const emitter: NodeJS.EventEmitter = process;
  if (watchers++ === 0) emitter.on('newListener', onAdding).on('removeListener', onRemoved);
  review();
  return () => {
    if (--watchers === 0) emitter.off('newListener', onAdding).off('removeListener', onRemoved);
    review();
  };
}
