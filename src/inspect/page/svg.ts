import type { Arrow, State, Statechart, Trigger } from '../chart-data.js';
import { ANY, boxesOf, LABEL_FONT, LINE_HEIGHT, linesOf, NAME_HEIGHT, resetLine } from './dot.js';

type Point = readonly [number, number];
type Drawing = readonly { readonly points?: readonly Point[] }[];

/** The part of Graphviz's JSON output that is used. Its y axis points up. */
export interface Layout {
  readonly bb: string;
  readonly objects?: readonly { readonly name: string; readonly _draw_?: Drawing }[];
  readonly edges?: readonly {
    readonly id?: string;
    readonly lp?: string;
    readonly _draw_?: Drawing;
    readonly _hdraw_?: Drawing;
    readonly _tdraw_?: Drawing;
  }[];
}

const MARGIN = 14;

/** Draws a laid-out chart with classes and no colours. `style` is a style sheet to embed. */
export function svgOf({ root, arrows }: Statechart, layout: Layout, style?: string): string {
  const [, , right = 0, top = 0] = layout.bb.split(',').map(Number);
  const [width, height] = [Math.ceil(right) + 2 * MARGIN, Math.ceil(top) + 2 * MARGIN];
  const place = ([x, y]: Point): Point => [Math.round(x + MARGIN), Math.round(top - y + MARGIN)];
  const pointsOf = (drawing: Drawing = []): Point[] =>
    drawing.flatMap(({ points = [] }) => points.map(place));

  const known = boxesOf(root);
  const boxes = (layout.objects ?? []).map(({ name, _draw_ }) => {
    const box = boxOf(pointsOf(_draw_));
    const { state, any, region } = known.get(name) ?? {};
    if (!state) return '';
    if (!any) return drawState(state, box, region);
    const lines = state === root ? drawLines(root, box.x + box.width / 2, box.y) : '';
    return `<g class="any">${rect(box, NAME_HEIGHT / 2)}${centred(ANY, box)}${lines}</g>`;
  });
  const edges = (layout.edges ?? []).map(({ id, lp = '', _draw_, _hdraw_, _tdraw_ }) => {
    const arrow = arrows[Number(id)];
    const [x = 0, y = 0] = lp.split(',').map(Number);
    return arrow ? drawArrow(arrow, pointsOf(_draw_), pointsOf(_hdraw_ ?? _tdraw_), place([x, y])) : '';
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" class="chart" role="img" width="${width}" height="${height}" viewBox="0 0 ${width} ${height}" aria-label="${escape(`The ${root.name} machine. ${root.description}`)}">`,
    '<!-- Generated from the machine by `npm run diagrams`. -->',
    ...(style
      ? [`<style>\n${style}</style>`, '<rect class="paper" width="100%" height="100%" rx="8"/>']
      : []),
    // States come last, so that a group's name covers an arrow that crosses it.
    ...edges,
    ...boxes,
    '</svg>\n',
  ].join('\n');
}

interface Box {
  readonly x: number;
  readonly y: number;
  readonly width: number;
  readonly height: number;
}

function boxOf(corners: readonly Point[]): Box {
  const [xs, ys] = [corners.map(([x]) => x), corners.map(([, y]) => y)];
  const [x, y] = [Math.min(...xs), Math.min(...ys)];
  return { x, y, width: Math.max(...xs) - x, height: Math.max(...ys) - y };
}

/** A region is a child of a parallel state. */
function drawState(state: State, box: Box, region = false): string {
  const { path, name, description, initial, type, children } = state;
  const { x, y, width, height } = box;
  const compound = children.length > 0;
  const parts = [
    `<title>${escape(description)}</title>`,
    rect(box, type === 'history' ? height / 2 : 8),
    type === 'final' ? rect({ x: x + 3, y: y + 3, width: width - 6, height: height - 6 }, 5) : '',
    initial ? `<circle class="initial" cx="${x}" cy="${y + 16}" r="4"/>` : '',
    compound ? `<text x="${x + 12}" y="${y + 19}">${escape(name)}</text>` : centred(name, box),
    drawLines(state, compound ? x + 12 : x + width / 2, y),
  ];
  const kind = `${compound ? 'compound' : 'leaf'}${region ? ' region' : ''}${type === 'history' ? ' history' : ''}`;
  return `<g class="state ${kind}" data-state="${escape(path)}">${parts.join('')}</g>`;
}

function drawArrow(arrow: Arrow, [start, ...curve]: Point[], head: Point[], [x, y]: Point): string {
  if (!start) return '';
  const lines = linesOf(arrow);
  const texts = lines.map((line, index) => {
    const baseline = Math.round(y + (index - (lines.length - 1) / 2) * LINE_HEIGHT + LABEL_FONT / 3);
    return `<text x="${x}" y="${baseline}" ${dataOf(arrow.from, line, arrow.to)}>${escape(line.text)}</text>`;
  });
  const line = `<path d="M${String(start)}C${curve.join(' ')}"/><polygon points="${head.join(' ')}"/>`;
  return `<g class="arrow${arrow.sendsFin ? ' fin' : ''}">${line}${texts.join('')}</g>`;
}

/** The lines below a state's name. */
function drawLines({ path, resets, notes }: State, x: number, top: number): string {
  const at = (index: number): string => `x="${x}" y="${top + NAME_HEIGHT + 4 + index * LINE_HEIGHT}"`;
  return [
    ...resets.map(
      (trigger, index) =>
        `<text class="reset" ${at(index)} ${dataOf(path, trigger)}>${escape(resetLine(trigger))}</text>`,
    ),
    ...notes.map((note, index) => `<text class="note" ${at(resets.length + index)}>${escape(note)}</text>`),
  ].join('');
}

/** Lets the viewer's page find the transition that a step took. */
function dataOf(from: string, { event }: Trigger, to?: string): string {
  const target = to === undefined ? '' : ` data-to="${escape(to)}"`;
  return `data-from="${escape(from)}" data-event="${escape(event)}"${target}`;
}

function rect({ x, y, width, height }: Box, radius: number): string {
  return `<rect x="${x}" y="${y}" width="${width}" height="${height}" rx="${radius}"/>`;
}

function centred(text: string, { x, y, width }: Box): string {
  return `<text x="${x + width / 2}" y="${y + NAME_HEIGHT / 2 + 5}">${escape(text)}</text>`;
}

function escape(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
