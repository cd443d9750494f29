/** A module may bring a copy of this library of its own, as a release with its own node_modules does. */
import { readFile, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { INTERFACE_VERSION } from '../base/interface-version.js';
import { codeOf, OptionError } from '../base/errors.js';

const NODES_OWN = /\b(?:from|import|require)[\s(]*(['"])node:[\w/]+\1/g;
const ANY_IMPORT = /\bfrom\s*['"]|\bimport\s*[('"]|require/i;

/** The entry point of the copy that `import 'lastword'` gives in this file. */
function copyFor(file: string): URL | undefined {
  try {
    return pathToFileURL(createRequire(file).resolve('lastword'));
  } catch {
    return undefined;
  }
}

/** `undefined` for a copy that has no such number, and serves no connections but its own. */
async function interfaceOf(copy: URL): Promise<unknown> {
  const file = new URL('./base/interface-version.js', copy);
  try {
    // Past Node's cache, because a release that was turned down may be mended in place.
    file.search = String((await stat(file)).ctimeMs);
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
  return ((await import(file.href)) as { INTERFACE_VERSION?: unknown }).INTERFACE_VERSION;
}

/** A module that imports nothing but Node's own cannot use the copy beside it. */
async function mayUseCopy(file: string): Promise<boolean> {
  const source = await readFile(file, 'utf8').catch(() => undefined);
  return source === undefined || ANY_IMPORT.test(source.replace(NODES_OWN, ''));
}

/**
 * Throws if the handlers of a module's copy would reject this copy's connections. It asks the copy, because a function
 * can hide a handler until the first client comes. Call it before the import, which Node would never forget.
 */
export async function checkCopyOf(url: string): Promise<void> {
  if (!url.startsWith('file:')) return;
  const file = fileURLToPath(url);
  const copy = copyFor(file);
  // A CommonJS bundle has no URL of its own.
  const running = URL.canParse(import.meta.url) && new URL('../index.js', import.meta.url).href;
  // The running copy comes from Node's cache, whatever is on the disk by now.
  if (!copy || copy.href === running) return;
  const version = await interfaceOf(copy);
  if (version === INTERFACE_VERSION || !(await mayUseCopy(file))) return;
  const theirs = typeof version === 'number' ? `interface ${version}` : 'an older interface';
  throw new OptionError(
    'module',
    file,
    `its copy of lastword, in ${fileURLToPath(new URL('../..', copy))}, has ${theirs}, and cannot serve the ` +
      `connections of the running copy, which has interface ${INTERFACE_VERSION}; ` +
      'install the running version there, or start the process anew from that copy',
  );
}
