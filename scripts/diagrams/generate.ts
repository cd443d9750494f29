import { readFile } from 'node:fs/promises';
import { instance } from '@viz-js/viz';
import { format, resolveConfig } from 'prettier';
import type { AnyStateMachine } from 'xstate';
import * as shipped from '../../machines/index.ts';
import { dotOf } from '../../src/inspect/page/dot.ts';
import { svgOf, type Layout } from '../../src/inspect/page/svg.ts';
import { statechartOf } from '../../src/inspect/statechart.ts';
import { runtimeNotation } from './notation.ts';
import { tableOf } from './tables.ts';

/** The project's folder, from which the generated files are named. */
export const project = new URL('../../', import.meta.url);

const PAGE = 'docs/machines.md';

/** The text of every file that is generated from the machines, by its path. */
export async function generate(
  machines: readonly AnyStateMachine[] = Object.values(shipped),
): Promise<Map<string, string>> {
  const viz = await instance();
  const style = await readFile(new URL('src/inspect/static/chart.css', project), 'utf8');
  let page = await readFile(new URL(PAGE, project), 'utf8');

  const files = new Map<string, string>();
  for (const machine of machines) {
    const chart = statechartOf(machine, runtimeNotation);
    const layout = viz.renderJSON(dotOf(chart)) as Layout;
    files.set(`docs/diagrams/${machine.id}.svg`, svgOf(chart, layout, style));
    // The viewer's security policy allows no embedded style, so its page links the same sheet.
    files.set(`src/inspect/static/${machine.id}.svg`, svgOf(chart, layout));

    const region = new RegExp(`(<!-- states of ${machine.id} -->)[^]*?(<!-- end -->)`);
    if (!region.test(page)) throw new Error(`${PAGE} has no <!-- states of ${machine.id} --> to fill.`);
    page = page.replace(
      region,
      (_, start: string, end: string) => `${start}\n\n${tableOf(machine)}\n\n${end}`,
    );
  }
  const options = await resolveConfig(new URL(PAGE, project));
  return files.set(PAGE, await format(page, { ...options, parser: 'markdown' }));
}
