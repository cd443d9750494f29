import type { Handler, Stage } from '../connection/connection.js';
import type { ConnectionRunner } from '../connection/connection-runner.js';
import { isThenable } from '../connection/paced-reader.js';
import { OptionError } from '../../base/errors.js';
import { hasMethod } from '../../base/option-checks.js';
import { sendReply } from './write-reply.js';
import type { HandlerObject, Strategy } from './strategy.js';

/** Makes, opens and runs the handler of a connection that has its slot. A failure closes that connection alone. */
export function serve(runner: ConnectionRunner, strategy: Strategy): void {
  attempt(runner, 'make', () => strategy.make(runner.connection), activate);
}

function activate(runner: ConnectionRunner, handler: Handler | HandlerObject): void {
  if (typeof handler === 'function') {
    run(runner, handler);
  } else if (hasMethod(handler, 'handle')) {
    const open = () => handler.open?.(runner.connection);
    attempt(runner, 'activate', open, () => {
      run(runner, (connection) => handler.handle(connection));
    });
  } else {
    runner.fail(new OptionError('handler', handler, 'make a function, or an object with handle'), 'make');
  }
}

function run(runner: ConnectionRunner, handler: Handler): void {
  // The connection may close before the handler's first await.
  runner.work.begin();
  // Until the handler shows otherwise, by returning something or by marking its work.
  runner.work.keepsInput = true;
  try {
    sendReply(runner, handler(runner.connection));
  } catch (error) {
    runner.work.keepsInput = false;
    runner.fail(error);
  }
  runner.work.end();
}

/** Goes on at once unless the stage is async, which keeps promises off the common path. */
function attempt<T>(
  runner: ConnectionRunner,
  stage: Stage,
  work: () => T | PromiseLike<T>,
  next: (runner: ConnectionRunner, result: T) => void,
): void {
  let result;
  try {
    result = work();
  } catch (error) {
    runner.fail(error, stage);
    return;
  }
  if (!isThenable(result)) {
    next(runner, result);
    return;
  }
  runner.work.begin();
  Promise.resolve(result).then(
    (value) => {
      next(runner, value);
      runner.work.end();
    },
    (error: unknown) => {
      runner.fail(error, stage);
      runner.work.end();
    },
  );
}
