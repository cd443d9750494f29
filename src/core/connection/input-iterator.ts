import { claimError } from '../engine/safe-observable.js';
import type { Decoder } from '../../framing/codec.js';
import type { Reader } from './inbox.js';
import type { ConnectionRunner } from './connection-runner.js';

interface Pull<Message> {
  resolve(result: IteratorResult<Message, undefined>): void;
  reject(error: unknown): void;
}

/** It is the connection's reader only while a `next` is pending, so another reader can take a turn inside a loop. */
export function iterate<Message>(
  runner: ConnectionRunner,
  decoder: Decoder<Message> | undefined,
): AsyncIterator<Message, undefined> {
  const { inbox } = runner;
  const pulls: Pull<Message>[] = [];
  let looping = false;
  const setLooping = (now: boolean): void => {
    inbox.loops += Number(now) - Number(looping);
    looping = now;
  };
  const reader: Reader<Message> = {
    decoder,
    ready: true,
    next(value) {
      pulls.shift()?.resolve({ done: false, value });
      if (pulls.length === 0) inbox.detach(reader);
    },
    complete() {
      setLooping(false);
      for (const pull of pulls.splice(0)) pull.resolve({ done: true, value: undefined });
    },
    error(error) {
      setLooping(false);
      // RxJS's `from` may be the one who iterates.
      claimError(error, runner);
      for (const pull of pulls.splice(0)) pull.reject(error);
    },
  };
  return {
    next: () =>
      new Promise((resolve, reject) => {
        setLooping(true);
        if (pulls.push({ resolve, reject }) === 1) inbox.attach(reader);
      }),
    return() {
      inbox.detach(reader);
      reader.complete();
      runner.work.afterClose?.review();
      return Promise.resolve({ done: true, value: undefined });
    },
  };
}
