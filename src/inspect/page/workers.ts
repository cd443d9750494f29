import type { View, WorkerRow } from '../page-data.js';
import { byId, element, patch } from './dom.js';
import { span } from './format.js';
import type { Query } from './query.js';

/** Sets up the choice of a worker, and the notices. Returns the way to show a view in them. */
export function workers(query: Query, notice: string | undefined): (view: View) => void {
  const picker = byId('worker', HTMLSelectElement);
  picker.addEventListener('change', () => query.set('worker', picker.value));

  return (view) => {
    const names = [...new Set(view.workers.map(({ name }) => name))];
    picker.hidden = names.length === 0;
    patch(picker, [
      element('option', { value: '' }, `All workers (${view.workers.length})`),
      ...names.map((name) => element('option', { value: name }, name)),
    ]);
    picker.value = names.includes(query.get('worker')) ? query.get('worker') : '';

    const notices = [notice, ...view.workers.map(silenceOf)].filter((text) => text !== undefined);
    patch(
      byId('notices'),
      notices.map((text) => element('p', {}, text)),
    );
  };
}

function silenceOf({ name, silent, shown }: WorkerRow): string | undefined {
  if (silent === undefined) return undefined;
  return `No answer from ${name} for ${span(silent)}. Its connections are ${shown ? 'shown as they were' : 'left out'}.`;
}
