import { createHash } from 'node:crypto';
import { readFile, realpath } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { pathToFileURL } from 'node:url';
import { OptionError } from '../base/errors.js';
import { importModule } from '../handlers/from-module.js';
import { isHandlerSource } from '../core/serving/strategy.js';
import { callback, hasMethod } from '../base/option-checks.js';
import type { ServiceModule } from '../workers/service-module-types.js';

let copies = 0;
let importsUnderWay = 0;
const failedImports = new WeakSet<object>();

/** Changes when the module's own file does. */
export async function fingerprint(path: string): Promise<string> {
  const code = await readFile(path).catch((error: unknown) => {
    throw new OptionError('module', path, `give a file that can be read (${(error as Error).message})`);
  });
  // The real path too, because a new release behind a symbolic link has other imports.
  return createHash('sha256')
    .update(await realpath(path))
    .update(code)
    .digest('hex');
}

/** A module as `fromModule` takes it is a service too, with every option at its default. */
function asService(exports: { default?: unknown }, path: string): ServiceModule {
  const handler = exports.default;
  if (isHandlerSource(handler)) return { ...exports, init: () => ({ handler }) };
  const mend = 'export a function init(args) that returns options for listen, or a handler as the default';
  throw new OptionError('module', path, mend);
}

/** When a CommonJS import throws, Node 20 raises that error a second time as an unhandled rejection. */
async function importOrReject(url: string): Promise<Record<string, unknown>> {
  const hold = (reason: unknown): void => {
    // A running service's own rejection ends the process a turn later, unless it has a listener for that.
    if (process.listenerCount('unhandledRejection') > importsUnderWay) return;
    setImmediate(() => {
      if (!failedImports.has(reason as object)) throw reason;
    });
  };
  process.on('unhandledRejection', hold);
  importsUnderWay++;
  try {
    return await importModule(url);
  } catch (error) {
    if (error instanceof Object) failedImports.add(error);
    await new Promise(setImmediate);
    throw error;
  } finally {
    process.off('unhandledRejection', hold);
    importsUnderWay--;
  }
}

/** Evaluates the module anew. What it imports stays in Node's cache. */
export async function loadModule(path: string): Promise<ServiceModule> {
  const file = await realpath(path);
  Reflect.deleteProperty(createRequire(file).cache, file);
  const exports = await importOrReject(`${pathToFileURL(file).href}?copy=${++copies}`);
  // The default first, because Node finds only some of the names that CommonJS exports.
  const module =
    [exports.default, exports].find((candidate) => hasMethod(candidate, 'init')) ?? asService(exports, path);
  const { fini } = module as { fini?: unknown };
  if (fini !== undefined) callback(fini, 'fini');
  return module as ServiceModule;
}
