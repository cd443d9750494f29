import type { ConnectionDetail, TimelineEntry, View } from '../page-data.js';
import { byId, element, patch, pill, type Content } from './dom.js';
import { count, leaf, size, span } from './format.js';
import { outcomeOf } from './list.js';

/** The time that a timeline covers, and the bytes read by its end. */
interface Frame {
  readonly start: number;
  readonly end: number;
  readonly bytesRead: number;
}

/** Shows the chosen connection. `wanted` says whether the user has chosen one. */
export function showDetail({ chosen }: View, wanted: boolean): void {
  const hint = wanted
    ? 'That connection is no longer kept.'
    : 'Choose a connection to see its path in the chart, and when each FIN or reset passed.';
  patch(byId('detail'), chosen ? detailOf(chosen) : [element('p', { class: 'hint' }, hint)]);
}

function detailOf(connection: ConnectionDetail): HTMLElement[] {
  const { id, outgoing, peer, state, ending, timeline, protocols, bytesRead, error } = connection;
  const start = timeline[0]?.at ?? 0;
  const frame = { start, end: start + connection.age, bytesRead };
  const facts = {
    local: connection.local,
    TLS: connection.tls,
    read: size(bytesRead),
    written: size(connection.bytesWritten),
    discarded: size(connection.bytesDiscarded),
    [ending ? 'unsent' : 'queued']: size(connection.bytesUnsent),
  };
  const standing = ending ? outcomeOf(connection) : [pill(state, state)];
  return [
    element('h2', {}, `#${id} ${outgoing ? 'to' : 'from'} `, element('bdi', {}, peer), ' ', ...standing),
    element('p', { class: 'facts' }, ...Object.entries(facts).map(factOf)),
    ...(error ? [element('p', { class: 'error' }, error)] : []),
    tableOf(timeline, frame, true),
    ...protocols.flatMap(({ name, timeline: steps }) => [
      element('h3', {}, name, ' ', element('small', {}, 'protocol machine')),
      tableOf(steps, frame, false),
    ]),
  ];
}

function factOf([name, value]: [string, string | undefined]): Content {
  return value && element('span', {}, element('small', {}, `${name} `), element('bdi', {}, value));
}

/** `onWire` is for the connection's own machine, whose events are FINs and resets. */
function tableOf(steps: readonly TimelineEntry[], frame: Frame, onWire: boolean): HTMLElement {
  const headings = ['Time', onWire ? 'Wire' : '', 'Event', 'State', 'For', ''].map((name) =>
    element('th', name === 'Time' || name === 'For' ? { class: 'number' } : {}, name),
  );
  const rows = steps.flatMap((step, index) => {
    const row = rowOf(step, steps[index + 1], frame, onWire);
    const gap = element('td', { colspan: '6', class: 'quiet' }, `${count(step.skipped)} steps not kept`);
    return step.skipped > 0 ? [element('tr', {}, gap), row] : [row];
  });
  const head = element('thead', {}, element('tr', {}, ...headings));
  return element('table', { class: 'timeline' }, head, element('tbody', {}, ...rows));
}

function rowOf(
  step: TimelineEntry,
  next: TimelineEntry | undefined,
  frame: Frame,
  onWire: boolean,
): HTMLElement {
  const { at, event, why, to, actions } = step;
  const final = onWire && to === 'closed';
  const stay = Math.max((next?.at ?? frame.end) - at, 0);
  const whole = Math.max(frame.end - frame.start, 1e-6);
  const bar = element('i', { 'data-tone': to });
  bar.style.left = `${Math.min((at - frame.start) / whole, 1) * 96}%`;
  bar.style.width = `${(stay / whole) * 96}%`;

  const dropped = (next?.bytesRead ?? frame.bytesRead) - (step.bytesRead ?? 0);
  const lingers = onWire && to === 'draining.lingering';
  return element(
    'tr',
    { title: actions.length > 0 ? `Actions: ${actions.join(', ')}` : '' },
    element('td', { class: 'number quiet' }, `+${span(at - frame.start)}`),
    element('td', { class: 'wire' }, ...(onWire ? wireOf(step) : [])),
    element('td', {}, event === 'xstate.init' ? 'start' : event, why && element('small', {}, ` ${why}`)),
    element(
      'td',
      {},
      pill(to, onWire ? leaf(to) : to),
      lingers && element('small', { class: 'note' }, `${size(dropped)} discarded`),
    ),
    element('td', { class: 'number' }, !final && span(stay)),
    element('td', { class: 'track' }, !final && bar),
  );
}

/** What passed between the two sides in a step. Our FIN waits behind the bytes that were written before it. */
function wireOf({ event, actions }: TimelineEntry): HTMLElement[] {
  const signs: [boolean, string, string][] = [
    [event === 'peer.fin', 'fin', '← FIN'],
    [event === 'peer.reset', 'reset', '← RST'],
    [actions.includes('sendFin'), 'queued', 'FIN queued'],
    [event === 'flushed', 'fin', 'FIN →'],
    [actions.includes('resetSocket'), 'reset', 'RST →'],
  ];
  return signs.filter(([passed]) => passed).map(([, tone, text]) => pill(tone, text));
}
