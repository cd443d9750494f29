import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { OptionError, StateError } from '../errors.js';
import { checkHandler, strategyOf, type HandlerSource, type Strategy } from './strategy.js';

/** The URL of a module given by URL, or by a path from the working directory. */
export function moduleUrl(module: string | URL): string {
  if (module instanceof URL) return module.href;
  if (typeof module !== 'string' || module === '')
    throw new OptionError('module', module, 'use a path or a URL');
  return module.startsWith('file:') ? module : pathToFileURL(resolve(module)).href;
}

/**
 * Loads the handler when the acceptor opens. The module's default export is anything that `handler` takes.
 *
 * @example
 * listen({ port: 7000, handler: fromModule(new URL('./echo.js', import.meta.url)) });
 */
export function fromModule(module: string | URL): Strategy {
  const url = moduleUrl(module);
  let loaded: Strategy | undefined;
  return {
    async start(report) {
      const exports = (await import(url)) as { default?: unknown };
      checkHandler(exports.default, `default export of ${url}`);
      loaded = strategyOf(exports.default as HandlerSource);
      await loaded.start?.(report);
    },
    make(connection) {
      if (!loaded) throw new StateError(`${url} is not loaded: call start() first.`);
      return loaded.make(connection);
    },
    stop: () => loaded?.stop?.(),
  };
}
