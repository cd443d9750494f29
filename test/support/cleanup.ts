import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const tasks = [];

/** Runs when the current test ends, latest first. */
export function afterTest(task) {
  tasks.push(task);
}

/** A folder that is removed when the current test ends. */
export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'lastword-'));
  afterTest(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const mochaHooks = {
  async afterEach() {
    const errors = [];
    for (const task of tasks.splice(0).reverse()) {
      try {
        await task();
      } catch (error) {
        errors.push(error);
      }
    }
    if (errors.length > 0) throw errors[0];
  },
};
