import type { AcceptorRow, View } from '../page-data.js';
import { loadChart, mark, stateAt, withAncestors } from './chart.js';
import { byId, element, patch, pill } from './dom.js';
import { count } from './format.js';
import type { Query } from './query.js';

const ENDINGS = ['clean', 'reset', 'aborted', 'linger-timeout', 'write-timeout'];

/** Sets up the header and the charts. Returns the way to show a view in them. */
export async function overview(query: Query): Promise<(view: View) => void> {
  const [connection, acceptor, oneshot, client] = await Promise.all([
    loadChart('connection'),
    loadChart('acceptor'),
    loadChart('oneshot'),
    loadChart('client'),
  ]);
  byId('connection-chart').replaceChildren(connection);
  connection.addEventListener('click', ({ target }) => {
    const state = stateAt(target);
    if (state) query.toggle('state', state);
  });
  const picker = byId('acceptor', HTMLSelectElement);
  picker.addEventListener('change', () => {
    query.set('acceptor', picker.value);
  });

  return ({ acceptors, states, endings, chosen }) => {
    const picked = acceptors.find(({ key }) => key === query.get('acceptor'));
    const options = acceptors.map((row) => element('option', { value: row.key }, titleOf(row)));
    patch(picker, [element('option', { value: '' }, 'All connections'), ...options]);
    picker.value = picked?.key ?? '';

    const live = Object.values(states).reduce((sum, number) => sum + number, 0);
    const seen = ENDINGS.filter((ending) => ending === 'clean' || endings[ending]);
    patch(byId('totals'), [
      total('fin', live, 'live'),
      ...seen.map((name) => total(name, endings[name] ?? 0, name)),
    ]);

    mark(connection, {
      counts: withAncestors(states),
      lit: chosen ? [chosen.state] : [],
      path: chosen?.timeline,
      filtered: query.get('state'),
    });
    // The final state takes the colour of how the chosen connection ended.
    connection.querySelector('[data-state="closed"]')?.setAttribute('data-tone', chosen?.ending ?? 'closed');

    const shown =
      picked ??
      acceptors.find(({ key }) => key === chosen?.root) ??
      acceptors.find(({ state }) => state !== 'closed') ??
      acceptors.at(-1);
    byId('acceptor-figure').hidden = !shown;
    patch(byId('acceptor-state'), shown ? [pill(shown.state, shown.state)] : []);
    if (!shown) return;
    const chart = { oneshot, client }[shown.machine] ?? acceptor;
    byId('acceptor-kind').textContent = chart === client ? 'Client' : 'Acceptor';
    if (!chart.isConnected) byId('acceptor-chart').replaceChildren(chart);
    byId('acceptor-name').textContent = `${titleOf(shown)}, ${count(shown.live)} live`;
    const several = Object.values(shown.states).reduce((sum, number) => sum + number, 0) > 1;
    mark(chart, { lit: [shown.state], counts: several ? withAncestors(shown.states) : undefined });
  };
}

function titleOf({ name, address }: AcceptorRow): string {
  return address ? `${name} on ${address}` : name;
}

function total(tone: string, number: number, label: string): HTMLElement {
  return element(
    'span',
    { 'data-total': label },
    element('b', { 'data-tone': tone }, count(number)),
    ` ${label}`,
  );
}
