import type { Settings, View } from '../page-data.js';
import { byId } from './dom.js';
import { list } from './list.js';
import { machines } from './machines.js';
import { overview } from './overview.js';
import { Query } from './query.js';
import { ask, nextTurn } from './requests.js';
import { sharedActors } from './shared-actors.js';
import { stately } from './stately.js';
import { showDetail } from './timeline.js';
import { workers } from './workers.js';

const pause = byId('pause');
let latest = 0;
/** What a paused page goes on showing, and the query, less the chosen connection, that it answers. */
let held: { view: View; filters: string } | undefined;

const query = new Query(() => void refresh());
const settings = (await (await ask('settings')).json()) as Settings;
const panels = [
  await overview(query),
  machines(query, settings.layout),
  sharedActors(query),
  workers(query, settings.notice),
  list(query),
];
stately(settings.statelyUrl);

function isPaused(): boolean {
  return pause.ariaPressed === 'true';
}

function setStatus(text: string, tone: string): void {
  const status = byId('status');
  if (status.textContent !== text) status.textContent = text;
  status.dataset['tone'] = tone;
}

async function refresh(): Promise<void> {
  const request = ++latest;
  const answer = await ask(`view?${query.request()}`)
    .then((response) => response.json() as Promise<View>)
    .catch(() => undefined);
  if (request !== latest) return;
  if (!answer) {
    setStatus('Disconnected', 'error');
    return;
  }
  // Choosing a row of a paused list must not move the list.
  const filters = query.filters();
  const { chosen, chosenShared } = answer;
  const view = isPaused() && held?.filters === filters ? { ...held.view, chosen, chosenShared } : answer;
  held = { view, filters };
  setStatus(isPaused() ? 'Paused' : 'Live', isPaused() ? 'paused' : 'clean');
  for (const show of panels) show(view);
  showDetail(view, query.get('chosen') !== '');
}

pause.addEventListener('click', () => {
  pause.ariaPressed = String(!isPaused());
  void refresh();
});

for (;;) {
  if (!isPaused()) await refresh();
  await nextTurn();
}
