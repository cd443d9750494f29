import type { Statechart } from '../chart-data.js';
import type { MachineRow, View } from '../page-data.js';
import { mark, stateAt } from './chart.js';
import { byId, element, patch, waitingMark } from './dom.js';
import { count } from './format.js';
import { drawingOf, outlineOf } from './machine-picture.js';
import type { Query } from './query.js';
import { ask } from './requests.js';

/** The tab of the runtime's own charts. */
const RUNTIME = 'runtime';
/** How many machines' pictures the page keeps. */
const MOST_PICTURES = 50;
const ROLES = {
  protocol: 'Protocol machine',
  child: 'Child machine',
  shared: 'Shared actor',
} satisfies Record<MachineRow['role'], string>;

/** A machine as a list, and then as a drawing. */
interface Picture {
  element?: Element;
  /** Why it is not a drawing. */
  remark?: string;
}

/** Sets up the tabs and the picture of the user's machines. Returns the way to show a view in them. */
export function machines(query: Query, hasLayout: boolean): (view: View) => void {
  const [tabs, holder] = [byId('tabs'), byId('machine-chart')];
  const pictures = new Map<string, Picture>();
  let latest: View;
  let shown: MachineRow | undefined;

  tabs.addEventListener('click', ({ target }) => {
    const key = target instanceof Element && target.closest('button')?.value;
    if (key) query.set('tab', key);
  });
  holder.addEventListener('click', ({ target }) => {
    const path = stateAt(target);
    if (!path || !shown || shown.role === 'shared') return;
    const again = query.get('machine') === shown.key && query.get('protocol') === path;
    query.update({ tab: shown.key, machine: again ? '' : shown.key, protocol: again ? '' : path });
  });

  async function load(key: string, picture: Picture): Promise<void> {
    let chart: Statechart;
    try {
      chart = (await (await ask(`chart?machine=${key}`)).json()) as Statechart;
    } catch {
      // Its worker may be busy. The next view asks again.
      pictures.delete(key);
      return;
    }
    picture.element = outlineOf(chart);
    show(latest);
    await drawingOf(chart, hasLayout).then(
      (drawing) => (picture.element = drawing),
      (error: unknown) => (picture.remark = (error as Error).message),
    );
    show(latest);
  }

  function pictureOf(key: string): Picture {
    let picture = pictures.get(key);
    if (!picture) {
      if (pictures.size === MOST_PICTURES) pictures.clear();
      pictures.set(key, (picture = {}));
      void load(key, picture);
    }
    return picture;
  }

  function show(view: View): void {
    latest = view;
    const rows = view.machines.toSorted(inTabOrder);
    const wanted = [query.get('tab'), tabOfChosen(view), rows.find(({ role }) => role === 'protocol')?.key];
    const tab = wanted.find((key) => key === RUNTIME || rows.some((row) => row.key === key)) ?? RUNTIME;
    shown = rows.find(({ key }) => key === tab);

    tabs.hidden = rows.length === 0;
    const button = (key: string, title: string, ...contents: (Node | string | false)[]): HTMLElement =>
      element(
        'button',
        { type: 'button', value: key, title, 'aria-pressed': String(key === tab) },
        ...contents,
      );
    patch(tabs, [
      ...rows.map(({ key, name, role, live, waiting }) =>
        button(
          key,
          ROLES[role],
          element('bdi', {}, name),
          element('small', {}, count(live)),
          waitingMark(waiting['']),
        ),
      ),
      button(RUNTIME, "The runtime's own machines", 'Connection and acceptor'),
    ]);
    byId('sheet').hidden = shown !== undefined;
    byId('machine-figure').hidden = !shown;
    if (!shown) return;

    const { key, role, states, waiting } = shown;
    const { element: picture, remark = '' } = pictureOf(key);
    const hint =
      role === 'shared' ? 'actors in each state' : 'connections in each state; click one to list them';
    patch(byId('machine-caption'), [element('span', {}, ROLES[role]), element('small', {}, hint)]);
    byId('machine-remark').textContent = remark;
    holder.dataset['role'] = role;
    if (holder.firstChild !== picture) holder.replaceChildren(...(picture ? [picture] : []));
    if (!picture) return;
    const actor = [view.chosenShared, ...(view.chosen?.protocols ?? [])].findLast(
      (each) => each?.machine === key,
    );
    mark(picture, {
      counts: new Map(Object.entries(states)),
      waiting: new Map(Object.entries(waiting)),
      lit: actor?.states ?? [],
      path: actor?.timeline,
      raises: true,
      filtered: query.get('machine') === key ? query.get('protocol') : undefined,
    });
  }
  return show;
}

/** Until the user picks a tab, the chart follows what is chosen. */
function tabOfChosen({ chosen, chosenShared }: View): string | undefined {
  return chosen ? (chosen.protocol?.machine ?? RUNTIME) : chosenShared?.machine;
}

/** Not by count, or the tabs would move under the pointer. */
function inTabOrder(a: MachineRow, b: MachineRow): number {
  const rank = ({ role }: MachineRow): number => Object.keys(ROLES).indexOf(role);
  return rank(a) - rank(b) || a.name.localeCompare(b.name) || a.key.localeCompare(b.key);
}
