import { createHash } from 'node:crypto';
import { readFile, realpath, stat } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** The files that this thread has loaded, each with the SHA-256 of the code that runs, where V8 has it. */
async function loadedFiles(): Promise<Map<string, string | undefined>> {
  const files = new Map<string, string | undefined>();
  for (const file of Object.keys(createRequire(import.meta.url).cache)) files.set(file, undefined);
  try {
    // Node lists no ES modules, but V8's debugger names every script as it is switched on. This opens no port.
    const session = new (await import('node:inspector')).Session();
    session.connect();
    session.on('Debugger.scriptParsed', ({ params: { url, hash } }) => {
      if (url.startsWith('file:') && !url.includes('?copy=')) files.set(fileURLToPath(url), hash);
    });
    session.post('Debugger.enable');
    session.disconnect();
  } catch {
    // A Node that has no inspector, or may not use it, still knows its CommonJS.
  }
  return files;
}

/** Finds the imported files that have changed on disk, whose old code Node will run until the process ends. */
export class StaleImports {
  /** For each file, a time at which it had not been loaded yet. */
  readonly #loadedAfter = new Map<string, number>();
  /** The modules' own files, which a reload does load again. */
  readonly #modules = new Set<string>();
  #lastLook = performance.timeOrigin;

  /** Call it before each reload, which also dates the files that the last one loaded. */
  async changed(modules: readonly string[]): Promise<string[]> {
    const [since, now] = [this.#lastLook, Date.now()];
    this.#lastLook = now;
    for (const module of modules) this.#modules.add(await realpath(module).catch(() => module));
    const changed = [];
    for (const [file, hash] of await loadedFiles()) {
      if (!this.#loadedAfter.has(file)) this.#loadedAfter.set(file, since);
      if (!this.#modules.has(file) && (await this.#differs(file, hash))) changed.push(file);
    }
    return changed;
  }

  async #differs(file: string, hash: string | undefined): Promise<boolean> {
    try {
      // The time first, because code that a loader has compiled never has the hash of its file.
      if ((await stat(file)).ctimeMs <= (this.#loadedAfter.get(file) ?? 0)) return false;
      const onDisk = createHash('sha256').update(await readFile(file));
      return onDisk.digest('hex') !== hash;
    } catch {
      // An old release that has been removed.
      return false;
    }
  }
}
