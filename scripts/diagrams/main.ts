import { writeFile } from 'node:fs/promises';
import { generate, project } from './generate.ts';

for (const [path, text] of await generate()) {
  await writeFile(new URL(path, project), text);
  console.log(path);
}
