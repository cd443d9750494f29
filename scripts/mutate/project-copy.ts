import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction, constants } from 'node:vm';
import type { Program } from './compile.ts';

/** Evaluates a file in one copy of the project, and returns its exports. */
export type ProjectCopy = (file: string) => unknown;

/** What a test is told when it starts a process or a thread, where the mutant would not be. */
export const LEAVES_THREAD = 'It starts a process or a thread.';

function refuse(): never {
  throw new Error(LEAVES_THREAD);
}

const WITHHELD: Record<string, string[] | undefined> = {
  'node:child_process': ['exec', 'execFile', 'execFileSync', 'execSync', 'fork', 'spawn', 'spawnSync'],
  'node:worker_threads': ['Worker'],
};

/** It runs openssl and keeps what it gets, so all copies share it. */
const CERTIFICATES = 'test/support/certificates.ts';

/**
 * Returns a maker of copies. They share packages and compiled code, but no variable or cache of ours. So a copy costs
 * milliseconds where a process would cost a second, and what one mutant leaves cannot fail the tests of the next.
 */
export async function copiesOf({ modules, packages }: Program): Promise<() => ProjectCopy> {
  const shared = new Map<string, object>();
  for (const name of packages) {
    const withheld = Object.fromEntries(WITHHELD[name]?.map((key) => [key, refuse]) ?? []);
    shared.set(name, { __esModule: true, ...((await import(name)) as object), ...withheld });
  }
  const compiled = new Map<string, (...parameters: unknown[]) => void>();
  let certificates: { exports: unknown } | undefined;

  return () => {
    const loaded = new Map<string, { exports: unknown }>();
    return function load(file): unknown {
      const known = file === CERTIFICATES ? certificates : loaded.get(file);
      if (known) return known.exports;
      const source = modules.get(file);
      if (!source) throw new Error(`${file} was not compiled.`);
      const { code, path, imports } = source;
      if (!compiled.has(file)) {
        const evaluate = compileFunction(code, ['module', 'require', 'importMeta'], {
          filename: path,
          importModuleDynamically: constants.USE_MAIN_CONTEXT_DEFAULT_LOADER,
        });
        compiled.set(file, evaluate as () => void);
      }
      const module = { exports: {} };
      loaded.set(file, module);
      if (file === CERTIFICATES) certificates = module;
      const require = (name: string): unknown => {
        if (file === CERTIFICATES) return process.getBuiltinModule(name);
        return imports[name] ? load(imports[name]) : shared.get(name);
      };
      compiled.get(file)?.(module, require, { url: pathToFileURL(path).href, dirname: dirname(path) });
      return module.exports;
    };
  };
}
