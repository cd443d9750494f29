import type { ConnectionDetail, SharedDetail, TimelineEntry, View } from '../page-data.js';
import { byId, element, patch, pill, statePills, waitingMark, type Content } from './dom.js';
import { count, leaf, regionsOf, size, span } from './format.js';
import { outcomeOf } from './list.js';
import { ownerOf } from './shared-actors.js';

/** The time that a timeline covers, and the bytes read by its end. */
interface Frame {
  readonly start: number;
  readonly end: number;
  readonly bytesRead: number;
}

/** An inspector is told only the kind of these events. */
const XSTATE_EVENT = /^xstate\./;

/** Shows the chosen connection or shared actor. `wanted` says whether the user has chosen one. */
export function showDetail({ chosen, chosenShared }: View, wanted: boolean): void {
  const hint = wanted
    ? 'That is no longer kept.'
    : 'Choose a connection to see its path in the chart, and when each FIN or reset passed.';
  const detail = chosen ? detailOf(chosen) : chosenShared && sharedDetailOf(chosenShared);
  patch(byId('detail'), detail ?? [element('p', { class: 'hint' }, hint)]);
}

function sharedDetailOf(actor: SharedDetail): HTMLElement[] {
  const { name, status, restarts, error, timeline, until, failures } = actor;
  const facts = {
    'shared actor of': ownerOf(actor),
    restarts: count(restarts),
    failed: failures.length > 0 ? `${failures.map(span).join(', ')} ago` : undefined,
  };
  return [
    element('h2', {}, element('bdi', {}, name), ' ', pill(status, status)),
    element('p', { class: 'facts' }, ...Object.entries(facts).map(factOf)),
    ...(error ? [element('p', { class: 'error' }, error)] : []),
    tableOf(timeline, { start: timeline[0]?.at ?? until, end: until, bytesRead: 0 }, false),
  ];
}

function detailOf(connection: ConnectionDetail): HTMLElement[] {
  const { id, outgoing, peer, state, ending, timeline, protocols, bytesRead, error } = connection;
  const start = timeline[0]?.at ?? 0;
  const frame = { start, end: start + connection.age, bytesRead };
  const facts = {
    worker: connection.worker,
    local: connection.local,
    TLS: connection.tls,
    read: size(bytesRead),
    written: size(connection.bytesWritten),
    discarded: size(connection.bytesDiscarded),
    [ending ? 'unsent' : 'queued']: size(connection.bytesUnsent),
  };
  const standing = ending
    ? outcomeOf(connection)
    : [
        pill(state, state),
        ' ',
        ...statePills(connection.protocol?.states ?? []),
        waitingMark(connection.protocol?.waiting),
      ];
  return [
    element('h2', {}, `#${id} ${outgoing ? 'to' : 'from'} `, element('bdi', {}, peer), ' ', ...standing),
    element('p', { class: 'facts' }, ...Object.entries(facts).map(factOf)),
    ...(error ? [element('p', { class: 'error' }, error)] : []),
    tableOf(timeline, frame, true),
    ...protocols.flatMap(({ name, role, timeline: steps, until }) => [
      element('h3', {}, element('bdi', {}, name), ' ', element('small', {}, `${role} machine`)),
      tableOf(steps, { ...frame, end: Math.max(frame.end, until) }, false),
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
  // Before a gap, it is not known how long the state lasted.
  const timed = !(onWire && to === 'closed') && !next?.skipped;
  const stay = Math.max((next?.at ?? frame.end) - at, 0);
  const whole = Math.max(frame.end - frame.start, 1e-6);
  const bar = element('i', onWire || to === 'error' ? { 'data-tone': to } : { class: 'own' });
  bar.style.left = `${Math.min((at - frame.start) / whole, 1) * 96}%`;
  bar.style.width = `${(stay / whole) * 96}%`;

  const dropped = (next?.bytesRead ?? frame.bytesRead) - (step.bytesRead ?? 0);
  const lingers = onWire && to === 'draining.lingering';
  return element(
    'tr',
    { title: actions.length > 0 ? `Actions: ${actions.join(', ')}` : '' },
    element('td', { class: 'number quiet' }, `+${span(at - frame.start)}`),
    element('td', { class: 'wire' }, ...(onWire ? wireOf(step) : [])),
    element(
      'td',
      {},
      event === 'xstate.init' ? 'start' : event.replace(XSTATE_EVENT, ''),
      why && element('small', {}, ` ${why}`),
      step.times > 1 && element('small', {}, ` × ${count(step.times)}`),
    ),
    element(
      'td',
      {},
      ...(onWire || to === 'error' ? [pill(to, leaf(to))] : statePills(regionsOf(to))),
      lingers && element('small', { class: 'note' }, `${size(dropped)} discarded`),
    ),
    element('td', { class: 'number' }, timed && span(stay)),
    element('td', { class: 'track' }, timed && bar),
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
