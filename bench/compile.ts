import { execFileSync } from 'node:child_process';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';

const folder = mkdtempSync(join(tmpdir(), 'lastword-bench-'));
process.on('exit', () => rmSync(folder, { recursive: true }));

/** Builds a C file, named from this folder, once in a run. Returns the program's path. */
export function compile(source: string): string {
  const program = join(folder, basename(source, '.c'));
  const file = fileURLToPath(new URL(source, import.meta.url));
  if (!existsSync(program)) execFileSync('cc', ['-O2', '-Wall', '-o', program, file]);
  return program;
}
