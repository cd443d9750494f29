import { setTimeout as sleep } from 'node:timers/promises';
import { filter, firstValueFrom } from 'rxjs';

/** Polls for what has no event, such as a count of descriptors. */
export async function until(condition, timeout = 15_000) {
  const deadline = performance.now() + timeout;
  while (!(await condition())) {
    if (performance.now() > deadline) throw new Error(`Never came true: ${condition}`);
    await sleep(2);
  }
}

/** Waits for a state of an acceptor or a connection. */
export function reaches(subject, state) {
  return firstValueFrom(subject.state$.pipe(filter((now) => now === state)));
}

/** The error with which a promise rejects. */
export async function rejection(promise) {
  let value;
  try {
    value = await promise;
  } catch (error) {
    return error;
  }
  throw new Error(`Expected a rejection, and got ${String(value)}`);
}

/** A promise, and the function that resolves it. */
export function deferred() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}
