import { realpath } from 'node:fs/promises';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { codeOf, OptionError, StateError } from '../base/errors.js';
import { checkCopyOf } from './package-copy-check.js';
import { checkHandler, strategyOf, type HandlerSource, type Strategy } from '../core/serving/strategy.js';

/** The URL of a module given by URL, or by a path from the working directory. */
export function moduleUrl(module: string | URL): string {
  if (module instanceof URL) return module.href;
  if (typeof module !== 'string' || module === '')
    throw new OptionError('module', module, 'use a path or a URL');
  return module.startsWith('file:') ? module : pathToFileURL(resolve(module)).href;
}

function preservesSymlinks(): boolean {
  const flags = [...process.execArgv, ...(process.env.NODE_OPTIONS?.split(' ') ?? [])];
  return flags.includes('--preserve-symlinks') || process.env.NODE_PRESERVE_SYMLINKS === '1';
}

/** Where a URL leads now. Node remembers where a symbolic link once led, and would load that release again. */
async function followLinks(url: string): Promise<string> {
  if (!url.startsWith('file:') || preservesSymlinks()) return url;
  const given = new URL(url);
  try {
    return pathToFileURL(await realpath(given)).href + given.search + given.hash;
  } catch {
    // A loader may know the file by another name. If not, the import says what is missing.
    return url;
  }
}

/** Imports users' module, and names the mend where Node cannot load TypeScript or the module could not serve. */
export async function importModule(given: string): Promise<Record<string, unknown>> {
  const url = await followLinks(given);
  await checkCopyOf(url);
  try {
    return (await import(url)) as Record<string, unknown>;
  } catch (cause) {
    if (codeOf(cause) !== 'ERR_UNKNOWN_FILE_EXTENSION') throw cause;
    const mend = "compile it and its imports, or run Node with a loader, as in NODE_OPTIONS='--import tsx'";
    throw new OptionError('module', url.replace(/\?.*/, ''), mend, { cause });
  }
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
    async start(report, host) {
      const exports = await importModule(url);
      checkHandler(exports.default, `default export of ${url}`);
      loaded = strategyOf(exports.default as HandlerSource);
      await loaded.start?.(report, host);
    },
    make(connection) {
      if (!loaded) throw new StateError(`${url} is not loaded: call start() first.`);
      return loaded.make(connection);
    },
    get waitForHandlers() {
      return loaded?.waitForHandlers;
    },
    stop: (host) => loaded?.stop?.(host),
  };
}
