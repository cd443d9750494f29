import type { Arrow, State, Statechart } from './statechart.ts';

/** The name of a node that stands for every state of a group. The group's path follows it. */
export const ANY = 'any state';
/** Sizes in pixels. The fonts match those in chart.css. */
const STATE_FONT = 14;
export const LABEL_FONT = 11.5;
export const LINE_HEIGHT = 14;
export const NAME_HEIGHT = 32;

const quote = (text: string): string => JSON.stringify(text);

/** The lines of an arrow's label. */
export function linesOf({ labels, sendsFin }: Arrow): string[] {
  return labels.map((label) => (sendsFin ? `${label} / FIN` : label));
}

/** The line that lists one of a state's resets. */
export function resetLine(trigger: string): string {
  return `${trigger} / RST`;
}

/** A statechart in Graphviz's language. Compound states are clusters, and an edge's id is its arrow's index. */
export function dotOf({ root, arrows }: Statechart): string {
  const states = flatten(root);
  const find = (path: string): State => states.find((state) => state.path === path) ?? root;
  const border = (state: State): string => (state.children.length > 0 ? `cluster ${state.path}` : '');

  const edges = arrows.map((arrow, index) => {
    const [from, to] = [find(arrow.from), find(arrow.to)];
    // Graphviz joins nodes alone. An edge of a cluster is one of a node in it, cut off at the border.
    const tail = isInward(arrow) ? [anyOf(from), ''] : [lastLeaf(from).path, border(from)];
    const head = [firstLeaf(to).path, border(to)];
    // Laid out from head to tail, so that states stay in the order in which the machine lists them.
    const back = states.indexOf(to) < states.indexOf(from);
    const [a, ltail, b, lhead] = (back ? [...head, ...tail] : [...tail, ...head]).map(quote);
    const label = quote(
      linesOf(arrow)
        .map((line) => ` ${line} `)
        .join('\n'),
    );
    return `${a} -> ${b} [id=${index} label=${label} ltail=${ltail} lhead=${lhead} dir=${back ? 'back' : 'forward'}]`;
  });

  const declare = (state: State): string => {
    if (state.children.length === 0) return node(state.path, state.name, state.resets);
    const hasAny = arrows.some((arrow) => arrow.from === state.path && isInward(arrow));
    const body = state.children.map(declare);
    if (hasAny || (state === root && state.resets.length > 0))
      body.push(node(anyOf(state), ANY, state === root ? state.resets : []));
    if (state === root) return body.join('\n');
    const label = room(state.name, state.resets);
    return `subgraph ${quote(border(state))} { label=${label} labeljust=l margin=12\n${body.join('\n')}\n}`;
  };

  return `digraph {
    graph [compound=true nodesep=0.2 ranksep=0.22 fontname=Helvetica fontsize=${STATE_FONT}]
    node [shape=box margin="0.14,0" fontname=Helvetica fontsize=${STATE_FONT}]
    edge [arrowsize=0.7 fontname=Helvetica fontsize=${LABEL_FONT}]
    ${declare(root)}
    ${edges.join('\n')}
  }`;
}

/** A state and all below it, parents first. */
export function flatten(state: State): State[] {
  return [state, ...state.children.flatMap(flatten)];
}

function node(id: string, name: string, resets: readonly string[]): string {
  const height = NAME_HEIGHT + (resets.length > 0 ? resets.length * LINE_HEIGHT + 2 : 0);
  return `${quote(id)} [label=${room(name, resets)} height=${height / 72}]`;
}

/** A label that only reserves room: svg.ts draws the text. */
function room(name: string, resets: readonly string[]): string {
  const lines = resets.map((trigger) => `<br/><font point-size="${LABEL_FONT}">${resetLine(trigger)}</font>`);
  return `<${name}&#160;&#160;${lines.join('')}>`;
}

function isInward({ from, to }: Arrow): boolean {
  return from === '' || to.startsWith(`${from}.`);
}

function anyOf({ path }: State): string {
  return `${ANY} ${path}`.trim();
}

function firstLeaf(state: State): State {
  const initial = state.children.find((child) => child.initial);
  return initial ? firstLeaf(initial) : state;
}

function lastLeaf(state: State): State {
  const last = state.children.at(-1);
  return last ? lastLeaf(last) : state;
}
