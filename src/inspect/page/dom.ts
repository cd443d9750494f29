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
