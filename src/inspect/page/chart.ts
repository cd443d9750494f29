import type { TimelineEntry } from '../page-data.js';
import { element, ENVELOPE } from './dom.js';
import { contains } from './dot.js';
import { count, regionsOf } from './format.js';
import { ask } from './requests.js';

const SVG = 'http://www.w3.org/2000/svg';

/** What to show on a chart. */
export interface Marks {
  /** How many are in each state, compound ones included. */
  readonly counts?: ReadonlyMap<string, number> | undefined;
  /** For how many of those a message waits. */
  readonly waiting?: ReadonlyMap<string, number>;
  readonly lit: readonly string[];
  /** The steps whose states and arrows stand out. */
  readonly path?: readonly TimelineEntry[] | undefined;
  /** Whether the machine may take transitions on events of its own, which its steps do not name. */
  readonly raises?: boolean;
  /** The state by which the list is filtered. */
  readonly filtered?: string | undefined;
}

/** Fetches the chart of one of the runtime's machines, which was laid out when the package was built. */
export async function loadChart(machine: string): Promise<Element> {
  const chart = parseChart(await (await ask(`${machine}.svg`)).text());
  for (const state of chart.querySelectorAll<SVGElement>('.state'))
    state.dataset['tone'] = state.dataset['state'];
  return chart;
}

/** What svg.ts wrote, as an element of the page. */
export function parseChart(text: string): SVGSVGElement {
  const chart = new DOMParser().parseFromString(text, 'image/svg+xml').documentElement;
  if (!(chart instanceof SVGSVGElement)) throw new Error('The drawing is not valid SVG.');
  return document.adoptNode(chart);
}

/** The path of the state that was clicked. */
export function stateAt(target: EventTarget | null): string | undefined {
  return target instanceof Element ? target.closest<SVGElement>('.state')?.dataset['state'] : undefined;
}

/** Adds each state's count to the states around it. That is right for a machine with no parallel state. */
export function withAncestors(counts: Readonly<Record<string, number>>): Map<string, number> {
  const sums = new Map<string, number>();
  for (const [state, number] of Object.entries(counts)) {
    const names = state.split('.');
    for (const path of names.map((_, depth) => names.slice(0, depth + 1).join('.')))
      sums.set(path, (sums.get(path) ?? 0) + number);
  }
  return sums;
}

/** Lights a chart, and puts counts on its states. */
export function mark(
  chart: Element,
  { counts, waiting, lit, path = [], raises = false, filtered }: Marks,
): void {
  const visited = new Set(path.flatMap(({ to }) => regionsOf(to)));
  for (const group of chart.querySelectorAll<SVGElement | HTMLElement>('.state')) {
    const state = group.dataset['state'] ?? '';
    const inside = counts?.get(state) ?? 0;
    const waits = group.classList.contains('leaf') ? (waiting?.get(state) ?? 0) : 0;
    group.classList.toggle('occupied', inside > 0);
    group.classList.toggle('lit', lit.includes(state));
    group.classList.toggle('filtered', state !== '' && state === filtered);
    group.classList.toggle('visited', visited.has(state));
    // A region always holds as many as its parallel state.
    const repeats = group.matches('.region.compound');
    setBadge(group, 'badge', inside > 0 && !repeats ? count(inside) : undefined);
    setBadge(group, 'waits', waits > 0 ? `${ENVELOPE} ${count(waits)}` : undefined);
  }

  const labels = [...chart.querySelectorAll<SVGElement>('[data-event]')];
  const taken = new Set(path.flatMap((step) => labelsOf(step, labels, raises)));
  for (const label of labels) label.classList.toggle('taken', taken.has(label));
}

/** One for each region that the step moved. As in the machine, the innermost state that has the event wins. */
function labelsOf(
  { from, to, event }: TimelineEntry,
  labels: readonly SVGElement[],
  raises: boolean,
): SVGElement[] {
  if (from === undefined) return [];
  const [before, after] = [regionsOf(from), regionsOf(to)];
  const entered = after.filter((state) => !before.includes(state));
  const depth = ({ dataset }: SVGElement): number => dataset['from']?.length ?? 0;
  const candidates = labels
    .filter(({ dataset }) => entered.some((state) => contains(dataset['to'] ?? '', state)))
    .sort((a, b) => depth(b) - depth(a));
  return before
    .filter((state) => !after.includes(state))
    .flatMap((state) => {
      const ways = candidates.filter(({ dataset }) => contains(dataset['from'] ?? '', state));
      const named = ways.find(({ dataset }) => dataset['event'] === event);
      if (named || !raises) return named ?? [];
      // The step names the event from outside, and not one that the machine raised. With one way only, that is no matter.
      const direct = ways.filter(({ dataset }) => !contains(dataset['to'] ?? '', state));
      return new Set(direct.map(({ parentNode }) => parentNode)).size === 1 ? direct : [];
    });
}

/** The count sits on the top right corner of a box, and the mark of waiting messages on the bottom right. */
function setBadge(group: Element, kind: 'badge' | 'waits', label: string | undefined): void {
  const old = group.querySelector(`.${kind}`);
  if (old?.textContent === label) return;
  old?.remove();
  if (label === undefined) return;
  const box = group.querySelector('rect');
  if (!box) {
    group.append(element('span', { class: kind }, label));
    return;
  }

  const width = 14 + 8 * label.length;
  const [right, top] = [box.x.baseVal.value + box.width.baseVal.value, box.y.baseVal.value];
  const x = right - Math.min(width / 2 - 6, 14);
  const y = kind === 'badge' ? top - 3 : top + box.height.baseVal.value + 4;
  const badge = shape('g', { class: kind });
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
