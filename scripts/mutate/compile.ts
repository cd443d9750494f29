/** Turns tests and all that they import into CommonJS, which can be evaluated any number of times. */
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, relative, resolve } from 'node:path';
import { transform } from 'esbuild';

export interface CompiledModule {
  readonly code: string;
  /** Where Node would find it. The product tells its own code from a user's by this. */
  readonly path: string;
  /** The file behind each specifier. Packages and Node's own modules are not here. */
  readonly imports: Readonly<Record<string, string>>;
}

export interface Program {
  /** By source file, from the working directory. */
  readonly modules: ReadonlyMap<string, CompiledModule>;
  readonly packages: ReadonlySet<string>;
}

function sourceOf(specifier: string, importer: string): string | undefined {
  if (!/^(\.|#|lastword($|\/))/.test(specifier)) return undefined;
  const target = specifier.startsWith('.')
    ? resolve(dirname(importer), specifier)
    : createRequire(resolve(importer)).resolve(specifier);
  const file = relative('.', target).replace(/^dist\//, '');
  return existsSync(file) ? file : file.replace(/\.js$/, '.ts');
}

export async function compile(entries: readonly string[]): Promise<Program> {
  const modules = new Map<string, CompiledModule>();
  const packages = new Set<string>();
  const files = new Set(entries);
  for (const file of files) {
    const { code } = await transform(readFileSync(file, 'utf8'), {
      sourcefile: file,
      loader: 'ts',
      format: 'cjs',
      target: 'es2023',
      banner: '"use strict";',
      define: { 'import.meta': 'importMeta' },
    });
    const imports: Record<string, string> = {};
    for (const [, specifier = ''] of code.matchAll(/^(?:var \w+ = |__re)?[\w(, ]*require\("(.+?)"\)/gm)) {
      const source = sourceOf(specifier, file);
      if (source) files.add((imports[specifier] = source));
      else packages.add(specifier);
    }
    const path = resolve(/^(src|machines)\//.test(file) ? `dist/${file.replace(/\.ts$/, '.js')}` : file);
    modules.set(file, { code, path, imports });
  }
  return { modules, packages };
}
