import type { TimelineEntry } from '../page-data.js';
import { count } from './format.js';
import { ask } from './requests.js';

const SVG = 'http://www.w3.org/2000/svg';

/** What to show on a chart. */
export interface Marks {
  /** How many connections are in each state. */
  readonly counts?: Readonly<Record<string, number>>;
  readonly lit: string | undefined;
  /** The steps whose states and arrows stand out. */
  readonly path?: readonly TimelineEntry[] | undefined;
  /** The state by which the list is filtered. */
  readonly filtered?: string;
}

/** Fetches a machine's chart, which was laid out when the package was built. */
export async function loadChart(machine: string): Promise<Element> {
  const text = await (await ask(`${machine}.svg`)).text();
  const chart = document.adoptNode(new DOMParser().parseFromString(text, 'image/svg+xml').documentElement);
  for (const state of chart.querySelectorAll<SVGElement>('.state'))
    state.dataset['tone'] = state.dataset['state'];
  return chart;
}

/** Lights a chart, and puts counts on its states. */
export function mark(chart: Element, { counts = {}, lit, path = [], filtered }: Marks): void {
  for (const group of chart.querySelectorAll<SVGElement>('.state')) {
    const state = group.dataset['state'] ?? '';
    const inside = Object.entries(counts).reduce(
      (sum, [name, n]) => (isWithin(name, state) ? sum + n : sum),
      0,
    );
    group.classList.toggle('occupied', inside > 0);
    group.classList.toggle('lit', state === lit);
    group.classList.toggle('filtered', state === filtered);
    group.classList.toggle(
      'visited',
      path.some(({ to }) => to === state),
    );
    setBadge(group, inside);
  }

  const labels = [...chart.querySelectorAll<SVGElement>('[data-event]')];
  const taken = new Set(path.map((step) => labelOf(step, labels)));
  for (const label of labels) label.classList.toggle('taken', taken.has(label));
}

function isWithin(state: string, group: string): boolean {
  return group === '' || `${state}.`.startsWith(`${group}.`);
}

/** As in the machine, the innermost state that has the event wins. */
function labelOf({ from, to, event }: TimelineEntry, labels: readonly SVGElement[]): SVGElement | undefined {
  if (from === undefined || from === to) return undefined;
  const depth = ({ dataset }: SVGElement): number => dataset['from']?.length ?? 0;
  return labels
    .filter(({ dataset }) => dataset['event'] === event)
    .filter(({ dataset }) => isWithin(from, dataset['from'] ?? '') && isWithin(to, dataset['to'] ?? ''))
    .sort((a, b) => depth(b) - depth(a))[0];
}

function setBadge(group: SVGElement, number: number): void {
  const label = number > 0 ? count(number) : undefined;
  const old = group.querySelector('.badge');
  if (old?.textContent === label) return;
  old?.remove();
  const box = group.querySelector('rect');
  if (!box || label === undefined) return;

  const width = 14 + 8 * label.length;
  const right = box.x.baseVal.value + box.width.baseVal.value;
  const [x, y] = [right - Math.min(width / 2 - 6, 14), box.y.baseVal.value - 3];
  const badge = shape('g', { class: 'badge' });
  const text = shape('text', { x, y: y + 5 });
  text.textContent = label;
  badge.append(shape('rect', { x: x - width / 2, y: y - 10, width, height: 20, rx: 10 }), text);
  group.append(badge);
}

function shape(tag: string, attributes: Record<string, string | number>): Element {
  const made = document.createElementNS(SVG, tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  return made;
}
