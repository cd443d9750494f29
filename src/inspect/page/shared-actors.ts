import type { SharedRow, View } from '../page-data.js';
import { byId, element, patch, pill, statePills } from './dom.js';
import { count } from './format.js';
import type { Query } from './query.js';

/** Sets up the table of shared actors. Returns the way to show a view in it. */
export function sharedActors(query: Query): (view: View) => void {
  const rows = byId('shared-rows');
  rows.addEventListener('click', ({ target }) => {
    const key = target instanceof Element && target.closest('tr')?.dataset['key'];
    if (key) query.update({ chosen: query.get('chosen') === key ? '' : key, tab: '' });
  });
  return ({ shared, chosenShared }) => {
    byId('shared').hidden = shared.length === 0;
    patch(
      rows,
      shared.map((row) => rowOf(row, row.key === chosenShared?.key)),
    );
  };
}

/** Whose it is. */
export function ownerOf({ acceptor, worker }: SharedRow): string {
  return worker === undefined ? acceptor : `${acceptor}, ${worker}`;
}

function rowOf(row: SharedRow, chosen: boolean): HTMLElement {
  const { key, name, status, states, restarts, error = '' } = row;
  return element(
    'tr',
    { 'data-key': key, 'aria-current': String(chosen) },
    element(
      'td',
      {},
      element('button', { type: 'button' }, name),
      element('small', {}, ` of ${ownerOf(row)}`),
    ),
    element('td', { class: 'status' }, pill(status, status)),
    element('td', {}, ...statePills(states)),
    element('td', { class: 'number restarts' }, count(restarts)),
    element('td', { class: 'last-error', title: error }, error),
  );
}
