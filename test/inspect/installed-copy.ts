import { cpSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolder } from '../support/cleanup.ts';
import { root } from '../support/process.ts';

/** A folder that has lastword installed, with none of its optional peers. */
export function installCopy() {
  const folder = scratchFolder();
  for (const path of ['package.json', 'dist/src', 'dist/machines', 'src/inspect/static']) {
    const filter = (file) => !file.endsWith('.d.ts');
    cpSync(join(root, path), join(folder, 'node_modules/lastword', path), { recursive: true, filter });
  }
  for (const name of ['xstate', 'rxjs'])
    symlinkSync(join(root, 'node_modules', name), join(folder, 'node_modules', name));
  return folder;
}
