// Runs in a Web Worker, so that a slow layout can be ended and never freezes the page.
import type { Statechart } from '../chart-data.js';
import { dotOf } from './dot.js';
import { svgOf, type Layout } from './svg.js';

/** The part of @viz-js/viz that is used. The viewer serves that package as `viz.js`. */
interface Viz {
  instance(): Promise<{ renderJSON(dot: string): Layout }>;
}

export type LayoutResult = { readonly svg: string } | { readonly error: string };

const engine = (import(new URL('viz.js', import.meta.url).href) as Promise<Viz>).then((viz) =>
  viz.instance(),
);

addEventListener('message', ({ data: chart }: MessageEvent<Statechart>) => {
  void engine
    .then((viz): LayoutResult => ({ svg: svgOf(chart, viz.renderJSON(dotOf(chart, true))) }))
    .catch((error: unknown): LayoutResult => ({ error: String(error) }))
    .then((result) => postMessage(result));
});
