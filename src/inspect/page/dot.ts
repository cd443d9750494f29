import type { Arrow, State, Statechart, Trigger } from '../chart-data.js';

/** The name of a node that stands for every state of a group. */
export const ANY = 'any state';
/** Sizes in pixels. The fonts match those in chart.css. */
const STATE_FONT = 14;
export const LABEL_FONT = 11.5;
export const LINE_HEIGHT = 14;
export const NAME_HEIGHT = 32;
/** How many triggers an arrow names. */
const MOST_LABELS = 6;

/** What one of Graphviz's nodes or clusters stands for. */
export interface Box {
  readonly state: State;
  /** It stands for any state within `state`. */
  readonly any?: boolean;
  /** Its parent is a parallel state. */
  readonly region?: boolean;
}

/** The lines of an arrow's label. */
export function linesOf({ labels, sendsFin }: Arrow): Trigger[] {
  const more = labels.length - MOST_LABELS + 1;
  const shown = more > 1 ? [...labels.slice(0, -more), { text: `and ${more} more`, event: '' }] : labels;
  return shown.flatMap(({ text, event, lines = [text] }: Trigger, index) =>
    lines
      // One event under several guards is named once.
      .slice(lines.length > 1 && lines[0] === labels[index - 1]?.lines?.[0] ? 1 : 0)
      .map((line) => ({ text: sendsFin ? `${line} / FIN` : line, event })),
  );
}

/** The line that lists one of a state's resets. */
export function resetLine({ text }: Trigger): string {
  return `${text} / RST`;
}

/**
 * A statechart in Graphviz's language. Compound states are clusters, and an edge's id is its arrow's index. `roomy` is for
 * a chart that nobody has looked at: it leaves room for badges and wider fonts, and joins a group's arrows to its top or bottom.
 */
export function dotOf({ root, arrows }: Statechart, roomy = false): string {
  const widen = (text: string): string =>
    filler(text) + (roomy ? 'n'.repeat(Math.ceil(text.length / 8)) : '');
  const states = flatten(root);
  const find = (path: string): State => states.find((state) => state.path === path) ?? root;
  const border = (state: State): string => (state.children.length > 0 ? idOf(state) : '""');
  const isInward = ({ from, to }: Arrow): boolean => find(from).children.length > 0 && contains(from, to);

  const ports = new Set<string>();
  const struts: string[] = [];
  // Graphviz joins nodes alone. An edge of a cluster is one of a node in it, cut off at the border.
  const endOf = (state: State, leaf: State, side: 'top' | 'bottom'): string[] => {
    if (!roomy || state === leaf) return [idOf(leaf), border(state)];
    ports.add(portOf(state, side));
    return [portOf(state, side), border(state)];
  };

  const edges = arrows.map((arrow, index) => {
    const [from, to] = [find(arrow.from), find(arrow.to)];
    // Laid out from head to tail, so that states stay in the order in which the machine lists them.
    const back = states.indexOf(to) < states.indexOf(from);
    const tail = isInward(arrow) ? [anyOf(from), '""'] : endOf(from, lastLeaf(from), back ? 'top' : 'bottom');
    // An arrow to a group around it goes to where that group starts.
    const head = contains(arrow.to, arrow.from)
      ? [idOf(firstLeaf(to)), '""']
      : endOf(to, firstLeaf(to), back ? 'bottom' : 'top');
    const [a, ltail, b, lhead] = back ? [...head, ...tail] : [...tail, ...head];
    const label = linesOf(arrow).map(({ text }) => ` ${widen(text)} `);
    return `${a} -> ${b} [id=${index} label="${label.join('\\n')}" ltail=${ltail} lhead=${lhead} dir=${back ? 'back' : 'forward'}]`;
  });

  const declare = (state: State): string => {
    const [name, lines] = [widen(state.name), [...state.resets.map(resetLine), ...state.notes].map(widen)];
    if (state.type === 'history')
      return `${idOf(state)} [label="" width=${NAME_HEIGHT / 72} height=${NAME_HEIGHT / 72}]`;
    if (state.children.length === 0) return node(idOf(state), name, lines);
    const hasAny = arrows.some((arrow) => arrow.from === state.path && isInward(arrow));
    const body = state.children.map(declare);
    if (hasAny || (state === root && lines.length > 0))
      body.push(node(anyOf(state), ANY, state === root ? lines : []));
    for (const side of ['top', 'bottom'] as const) {
      const port = portOf(state, side);
      if (!ports.has(port)) continue;
      body.push(`${port} [shape=point width=0 style=invis]`);
      for (const leaf of flatten(state).filter(({ children }) => children.length === 0)) {
        const ends = side === 'top' ? [port, idOf(leaf)] : [idOf(leaf), port];
        struts.push(`${ends.join(' -> ')} [style=invis weight=0]`);
      }
    }
    if (state === root) return body.join('\n');
    return `subgraph ${idOf(state)} { label=${room(name, lines)} labeljust=l margin=12\n${body.join('\n')}\n}`;
  };

  return `digraph {
    graph [compound=true nodesep=${roomy ? 0.35 : 0.2} ranksep=${roomy ? 0.38 : 0.22} fontname=Helvetica fontsize=${STATE_FONT}]
    node [shape=box margin="0.14,0" fontname=Helvetica fontsize=${STATE_FONT}]
    edge [arrowsize=0.7 fontname=Helvetica fontsize=${LABEL_FONT}]
    ${declare(root)}
    ${[...edges, ...struts].join('\n')}
  }`;
}

/** What each name in Graphviz's output stands for. */
export function boxesOf(root: State): Map<string, Box> {
  const boxes = new Map<string, Box>([[idOf(root), { state: root }]]);
  for (const parent of flatten(root)) {
    boxes.set(anyOf(parent), { state: parent, any: true });
    for (const state of parent.children)
      boxes.set(idOf(state), { state, region: parent.type === 'parallel' && state.type !== 'history' });
  }
  return boxes;
}

/** A state and all below it, parents first. */
export function flatten(state: State): State[] {
  return [state, ...state.children.flatMap(flatten)];
}

/** Whether a path is a group's own, or lies within the group. */
export function contains(group: string, path: string): boolean {
  return group === '' || `${path}.`.startsWith(`${group}.`);
}

/** A bare word, so that no name in a machine can be read as Graphviz's language. */
function idOf({ path, children }: State): string {
  const word = path.replace(/[^a-z\d]/gi, (character) => `_${character.charCodeAt(0)}_`);
  return `${children.length > 0 ? 'cluster' : 'state'}_${word}`;
}

/** An invisible node at one end of a group. An arrow to a state further in would have its label inside the group. */
function portOf(state: State, side: 'top' | 'bottom'): string {
  return `${side}_${idOf(state)}`;
}

function anyOf(state: State): string {
  return `any_${idOf(state)}`;
}

/** Harmless text that is about as wide. Labels only reserve room: svg.ts draws the real text. */
function filler(text: string): string {
  return text.replace(/["&<>\\]/g, 'n').replace(/[^ -~]/g, 'W');
}

function node(id: string, name: string, lines: readonly string[]): string {
  const height = NAME_HEIGHT + (lines.length > 0 ? lines.length * LINE_HEIGHT + 2 : 0);
  return `${id} [label=${room(name, lines)} height=${height / 72}]`;
}

function room(name: string, lines: readonly string[]): string {
  const below = lines.map((line) => `<br/><font point-size="${LABEL_FONT}">${line}</font>`);
  return `<${name}&#160;&#160;${below.join('')}>`;
}

function firstLeaf(state: State): State {
  const first = state.children.find((child) => child.initial) ?? state.children.find(isReal);
  return first ? firstLeaf(first) : (state.children[0] ?? state);
}

function lastLeaf(state: State): State {
  const last = state.children.findLast(isReal);
  return last ? lastLeaf(last) : (state.children[0] ?? state);
}

function isReal({ type }: State): boolean {
  return type !== 'history';
}
