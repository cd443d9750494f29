// `npm run tool`: pins, installs and runs the tools in these folders.
import { spawnSync } from 'node:child_process';
import { addTool, installTool, toolCommand, toolNames } from './tools.ts';

const USAGE = `Usage: npm run tool -- add <folder> <package>...
       npm run tool -- install [folder]...
       npm run tool -- run <folder> <command> [argument]...`;

const [verb, ...words] = process.argv.slice(2);
const [name, first, ...rest] = words;

if (verb === 'install') {
  for (const each of name ? words : toolNames()) installTool(each);
} else if (verb === 'add' && name && first) {
  addTool(name, [first, ...rest]);
} else if (verb === 'run' && name && first) {
  const { status, error } = spawnSync(toolCommand(name, first), rest, { stdio: 'inherit' });
  if (error) throw error;
  process.exitCode = status ?? 1;
} else {
  console.error(USAGE);
  process.exitCode = 2;
}
