import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { afterTest } from './cleanup.ts';
import { until } from './waiting.ts';

export const root = fileURLToPath(new URL('../..', import.meta.url));

/** Starts a program that is killed, if it still runs, when the current test ends. */
export function launch(command, args, options = {}) {
  const child = spawn(command, args, { cwd: root, ...options, env: { ...process.env, ...options.env } });
  const run = {
    child,
    stdout: '',
    stderr: '',
    /** The exit code, or the signal's name. */
    exited: once(child, 'close').then(([code, signal]) => code ?? signal),
    /** Waits for a pattern on standard output, and returns the match. */
    async prints(pattern) {
      let over = false;
      run.exited.finally(() => (over = true)).catch(() => undefined);
      await until(() => over || pattern.test(run.stdout), 25_000);
      const match = pattern.exec(run.stdout);
      if (!match) throw new Error(`It exited without printing ${pattern}:\n${run.stdout}${run.stderr}`);
      return match;
    },
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (run.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (run.stderr += text));
  child.stdin?.on('error', () => undefined);
  afterTest(async () => {
    child.kill('SIGKILL');
    await run.exited;
  });
  return run;
}

/** Runs a TypeScript or JavaScript file, named from the project's root. */
export function launchNode(file, args = [], options = {}) {
  const loader = file.endsWith('.ts') ? ['--import', 'tsx'] : [];
  return launch(process.execPath, [...loader, ...(options.flags ?? []), file, ...args], options);
}
