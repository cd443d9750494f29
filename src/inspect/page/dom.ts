import { count, leaf } from './format.js';

/** The sign of a message that waits. The second character asks for the plain glyph, and not the emoji. */
export const ENVELOPE = '\u2709\ufe0e';

/** What an element may hold. A string always becomes a text node, so a peer's text never becomes markup. */
export type Content = Node | string | false | undefined;

/** Makes an HTML element. */
export function element(
  tag: string,
  attributes: Record<string, string>,
  ...contents: Content[]
): HTMLElement {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...contents.filter((content) => content !== false && content !== undefined));
  return made;
}

/** A label in the colour of a state or an ending. */
export function pill(tone: string, text: string): HTMLElement {
  return element('span', { class: 'pill', 'data-tone': tone, title: tone }, text);
}

/** A label for each state of a user's machine. */
export function statePills(states: readonly string[]): HTMLElement[] {
  return states.map((state) => element('bdi', { class: 'pill own', title: state }, leaf(state)));
}

/** The mark of waiting messages, if any wait. */
export function waitingMark(number = 0): HTMLElement | false {
  const title = 'Waiting until the machine takes them';
  return number > 0 && element('span', { class: 'pill waits', title }, `${ENVELOPE} ${count(number)}`);
}

/** An element of index.html. */
export function byId(id: string): HTMLElement;
export function byId<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind;
export function byId(id: string, kind = HTMLElement): HTMLElement {
  const found = document.getElementById(id);
  if (found instanceof kind) return found;
  throw new Error(`The page has no #${id}.`);
}

/** Gives a node these children, and touches only what differs, so that a refresh keeps selected text and clicks. */
export function patch(parent: Node, children: readonly Node[]): void {
  children.forEach((child, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.appendChild(child);
    else if (old.isEqualNode(child)) return;
    else if (old.cloneNode().isEqualNode(child.cloneNode())) patch(old, [...child.childNodes]);
    else old.replaceWith(child);
  });
  while (parent.childNodes.length > children.length) parent.lastChild?.remove();
}
