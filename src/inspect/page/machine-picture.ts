import type { State, Statechart } from '../chart-data.js';
import { parseChart } from './chart.js';
import { element } from './dom.js';
import { flatten } from './dot.js';
import type { LayoutResult } from './layout-worker.js';

/** The largest chart that is laid out, and the milliseconds that it may take. */
const MOST_STATES = 150;
const MOST_ARROWS = 400;
const PATIENCE = 20_000;
/** How far a drawing shrinks to fit before it scrolls, and how far it grows. */
const SCALES = [0.7, 1.3] as const;

/** A machine as a drawing. It rejects with the reason why there is none, in words for the user. */
export async function drawingOf(chart: Statechart, hasLayout: boolean): Promise<Element> {
  if (!hasLayout) throw new Error('To see it drawn, run npm install @viz-js/viz and restart.');
  if (flatten(chart.root).length - 1 > MOST_STATES || chart.arrows.length > MOST_ARROWS)
    throw new Error(`A machine is drawn if it has at most ${MOST_STATES} states and ${MOST_ARROWS} arrows.`);
  const result = await layOut(chart);
  if ('error' in result) throw new Error(`It could not be drawn. ${result.error}`);

  const drawing = parseChart(result.svg);
  const { width, height } = drawing.viewBox.baseVal;
  const [[minWidth, maxWidth], [minHeight, maxHeight]] = [width, height].map((size) =>
    SCALES.map((scale) => `${size * scale}px`),
  ) as [string[], string[]];
  Object.assign(drawing.style, { minWidth, maxWidth, minHeight, maxHeight });
  return drawing;
}

/** A machine as a nested list. `mark` treats it as it does a drawing. */
export function outlineOf({ root }: Statechart): Element {
  return element(
    'ul',
    { class: 'outline' },
    ...(root.children.length > 0 ? root.children : [root]).map(itemOf),
  );
}

function itemOf({ path, name, description, type, initial, notes, children }: State): HTMLElement {
  const remarks = [initial && 'initial', type !== 'atomic' && type !== 'compound' && type, ...notes];
  const state = element(
    'button',
    {
      type: 'button',
      class: `state ${children.length > 0 ? 'compound' : 'leaf'}`,
      'data-state': path,
      title: description,
    },
    name,
  );
  return element(
    'li',
    {},
    state,
    element('small', {}, remarks.filter(Boolean).join(', ')),
    children.length > 0 && element('ul', {}, ...children.map(itemOf)),
  );
}

function layOut(chart: Statechart): Promise<LayoutResult> {
  const worker = new Worker('layout-worker.js', { type: 'module' });
  return new Promise<LayoutResult>((resolve) => {
    setTimeout(resolve, PATIENCE, { error: `The layout took over ${PATIENCE / 1000} s.` });
    worker.addEventListener('message', ({ data }: MessageEvent<LayoutResult>) => resolve(data));
    worker.addEventListener('error', () => resolve({ error: 'The layout engine did not load.' }));
    worker.postMessage(chart);
  }).finally(() => worker.terminate());
}
