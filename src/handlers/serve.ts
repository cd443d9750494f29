import type { Handler, Stage } from '../connection/connection.js';
import type { Link } from '../connection/link.js';
import { isThenable } from '../connection/paced-reader.js';
import { OptionError } from '../errors.js';
import { hasMethod } from '../options/checks.js';
import { sendReply } from './reply.js';
import type { HandlerObject, Strategy } from './strategy.js';

/** Makes, opens and runs the handler of a connection that has its slot. A failure closes that connection alone. */
export function serve(link: Link, strategy: Strategy): void {
  attempt(link, 'make', () => strategy.make(link.connection), activate);
}

function activate(link: Link, handler: Handler | HandlerObject): void {
  if (typeof handler === 'function') {
    run(link, handler);
  } else if (hasMethod(handler, 'handle')) {
    const open = () => handler.open?.(link.connection);
    attempt(link, 'activate', open, () => {
      run(link, (connection) => handler.handle(connection));
    });
  } else {
    link.fail(new OptionError('handler', handler, 'make a function, or an object with handle'), 'make');
  }
}

function run(link: Link, handler: Handler): void {
  // The connection may close before the handler's first await.
  link.work.begin();
  // Until the handler shows otherwise, by returning something or by marking its work.
  link.work.keepsInput = true;
  try {
    sendReply(link, handler(link.connection));
  } catch (error) {
    link.work.keepsInput = false;
    link.fail(error);
  }
  link.work.end();
}

/** Goes on at once unless the stage is async, which keeps promises off the common path. */
function attempt<T>(
  link: Link,
  stage: Stage,
  work: () => T | PromiseLike<T>,
  next: (link: Link, result: T) => void,
): void {
  let result;
  try {
    result = work();
  } catch (error) {
    link.fail(error, stage);
    return;
  }
  if (!isThenable(result)) {
    next(link, result);
    return;
  }
  link.work.begin();
  Promise.resolve(result).then(
    (value) => {
      next(link, value);
      link.work.end();
    },
    (error: unknown) => {
      link.fail(error, stage);
      link.work.end();
    },
  );
}
