import type { ConnectionRow, View } from '../page-data.js';
import { byId, element, patch, pill, statePills, waitingMark } from './dom.js';
import { count, leaf, size, span } from './format.js';
import type { Query } from './query.js';

/** Sets up the list of connections and its filters. Returns the way to show a view in it. */
export function list(query: Query): (view: View) => void {
  const rows = byId('rows');
  const search = byId('search', HTMLInputElement);
  const stateFilter = byId('state-filter');
  const protocolFilter = byId('protocol-filter');
  const previous = byId('previous', HTMLButtonElement);
  const next = byId('next', HTMLButtonElement);
  const choices = [
    ...Array.from(byId('show').querySelectorAll('button'), (button) => ['show', button] as const),
    ...Array.from(byId('scroller').querySelectorAll('button'), (button) => ['sort', button] as const),
  ];

  for (const [field, button] of choices)
    button.addEventListener('click', () => query.set(field, button.value));
  for (const button of [previous, next])
    button.addEventListener('click', () => query.set('offset', button.value));
  stateFilter.addEventListener('click', () => query.set('state', ''));
  protocolFilter.addEventListener('click', () => query.update({ machine: '', protocol: '' }));
  search.value = query.get('search');
  search.addEventListener('input', () => query.set('search', search.value));
  // Not `click`: new connections can move the row away before the button is let go.
  rows.addEventListener('pointerdown', ({ target, button }) => {
    const id = target instanceof Element && target.closest('tr')?.dataset['id'];
    if (id && button === 0) query.toggle('chosen', id);
  });
  byId('scroller').addEventListener('keydown', (event) => {
    if (event.key === 'Escape') query.set('chosen', '');
    if (event.key !== 'ArrowDown' && event.key !== 'ArrowUp') return;
    event.preventDefault();
    const all = [...rows.querySelectorAll('tr')];
    const index = all.findIndex((row) => row.dataset['id'] === query.get('chosen'));
    const row = all[Math.max(index + (event.key === 'ArrowDown' ? 1 : -1), 0)];
    row?.scrollIntoView({ block: 'nearest' });
    if (row) query.set('chosen', row.dataset['id'] ?? '');
  });

  return (view) => {
    const { offset, pageSize, matching } = view;
    for (const [field, button] of choices) button.ariaPressed = String(button.value === query.get(field));
    stateFilter.hidden = !query.get('state');
    stateFilter.textContent = `${leaf(query.get('state'))} ×`;
    protocolFilter.hidden = !query.get('protocol');
    protocolFilter.textContent = `${leaf(query.get('protocol'))} ×`;
    const columns = {
      worker: view.workers.length > 0,
      protocol: view.machines.some(({ role }) => role === 'protocol'),
    };
    for (const [name, shown] of Object.entries(columns))
      document.body.classList.toggle(`with-${name}`, shown);
    const end = offset + view.rows.length;
    byId('range').textContent =
      matching > 0 ? `${count(offset + 1)}–${count(end)} of ${count(matching)}` : '';
    Object.assign(previous, { disabled: offset === 0, value: String(offset - pageSize) });
    Object.assign(next, { disabled: end >= matching, value: String(end) });

    const filtered = query.get('show') || query.get('state') || query.get('protocol') || query.get('search');
    byId('empty').hidden = matching > 0;
    byId('empty').textContent = filtered ? 'No connection matches.' : 'No connection yet.';
    patch(
      rows,
      view.rows.map((row) => rowOf(row, row.key === view.chosen?.key)),
    );
  };
}

/** How a connection ended, and why it began to close, where that says more. */
export function outcomeOf({ ending, cause }: ConnectionRow): (HTMLElement | string)[] {
  const why = cause && cause !== ending ? [' ', element('small', {}, cause)] : [];
  return ending ? [pill(ending, ending), ...why] : why;
}

function rowOf(row: ConnectionRow, chosen: boolean): HTMLElement {
  const number = (text: string): HTMLElement => element('td', { class: 'number' }, text);
  return element(
    'tr',
    { 'data-id': row.key, 'aria-current': String(chosen) },
    element('td', { class: 'quiet' }, String(row.id)),
    element('td', { title: row.peer }, row.outgoing && element('small', {}, 'to '), row.peer),
    element('td', { class: 'worker quiet', title: row.worker ?? '' }, row.worker),
    element('td', {}, row.ending ? element('small', {}, row.state) : pill(row.state, leaf(row.state))),
    ...protocolCells(row),
    number(span(row.age)),
    number(size(row.bytesRead)),
    number(size(row.bytesWritten)),
    element('td', { title: row.cause ? `cause: ${row.cause}` : '' }, ...outcomeOf(row)),
  );
}

function protocolCells({ protocol }: ConnectionRow): HTMLElement[] {
  const { states = [], stay = null, waiting = 0 } = protocol ?? {};
  const names = stay === null ? [element('small', {}, states.map(leaf).join(', '))] : statePills(states);
  return [
    element('td', { class: 'protocol', title: states.join(', ') }, waitingMark(waiting), ...names),
    element('td', { class: 'protocol number' }, stay !== null && span(stay)),
  ];
}
