import { fileURLToPath } from 'node:url';

const root = import.meta.resolve('lastword/package.json');
const PROGRAMS = ['leg', 'server', 'worker'] as const;

/** The path of a compiled program. */
export const program = (name: (typeof PROGRAMS)[number]): string =>
  fileURLToPath(new URL(`dist/bench/soak/${name}.js`, root));

/** Compiles the programs, so that no loader adds to their time and heap, and so that a thread can load them. */
export async function compilePrograms(): Promise<void> {
  const { build } = await import('esbuild');
  await build({
    absWorkingDir: fileURLToPath(new URL('.', root)),
    entryPoints: PROGRAMS.map((name) => `bench/soak/${name}.ts`),
    outdir: 'dist/bench/soak',
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
  });
}
