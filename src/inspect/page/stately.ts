import type { Journal } from '../page-data.js';
import { byId, element } from './dom.js';
import { ask, nextTurn } from './requests.js';

/** The version of @statelyai/inspect whose messages these are. Its receiver drops any that has none. */
const VERSION = '0.7.2';

/** Sets up the button that opens Stately's inspector. Nothing is loaded from outside until it is clicked. */
export function stately(statelyUrl: string): void {
  const button = byId('stately-toggle');
  const panel = byId('stately');
  let open: AbortController | undefined;
  button.title = `Loads ${statelyUrl}, and gives that page the machines and their transitions`;
  button.addEventListener('click', () => {
    open?.abort();
    open = open ? undefined : new AbortController();
    button.ariaPressed = String(Boolean(open));
    panel.hidden = !open;
    document.querySelector('main')?.toggleAttribute('hidden', Boolean(open));
    panel.replaceChildren(...(open ? [frameOf(statelyUrl, open.signal)] : []));
  });
}

function frameOf(url: string, closed: AbortSignal): HTMLElement {
  const { origin } = new URL(url);
  const sandbox = 'allow-scripts allow-same-origin allow-popups';
  const frame = element('iframe', { src: url, title: 'Stately inspector', sandbox }) as HTMLIFrameElement;
  let greetings = 0;
  const onMessage = (message: MessageEvent<{ type?: unknown } | null>): void => {
    if (message.source !== frame.contentWindow || message.origin !== origin) return;
    if (message.data?.type !== '@statelyai.connected') return;
    // A frame that has reloaded greets again, and needs everything again.
    const greeting = ++greetings;
    void feed(
      (event) => frame.contentWindow?.postMessage(event, origin),
      () => greeting === greetings && !closed.aborted,
    );
  };
  addEventListener('message', onMessage, { signal: closed });
  return frame;
}

/** Follows the viewer's own journal, and that of each worker. */
async function feed(post: (event: object) => void, wanted: () => boolean): Promise<void> {
  const readers = new Map<string, { after: string; known: Set<string> }>();
  async function read(source: string): Promise<Journal | null> {
    const reader = readers.get(source) ?? { after: '', known: new Set() };
    readers.set(source, reader);
    const journal = await ask(`journal?source=${source}${reader.after}`)
      .then((response) => response.json() as Promise<Journal | null>)
      .catch(() => null);
    if (!journal || !wanted()) return null;
    reader.after = `&after=${journal.next}`;
    for (const event of eventsOf(journal, reader.known)) post(event);
    if (journal.fresh) reader.known = new Set(journal.entries.map(({ actor }) => actor.sessionId));
    return journal;
  }

  while (wanted()) {
    const sources = (await read(''))?.sources;
    for (const source of readers.keys())
      if (source && sources?.includes(source) === false) readers.delete(source);
    for (const source of sources ?? []) await read(source);
    await nextTurn();
  }
}

/** Stately's messages for a journal. An actor that the frame does not know yet is announced first. */
function* eventsOf({ entries, definitions, fresh }: Journal, known: Set<string>): Generator<object> {
  for (const { actor, time, event, snapshot } of entries) {
    const { sessionId, rootId, parentId, name } = actor;
    const common = { _version: VERSION, id: null, createdAt: String(time), sessionId, rootId };
    if (!known.has(sessionId)) {
      known.add(sessionId);
      yield {
        ...common,
        type: '@xstate.actor',
        name,
        parentId,
        definition: definitions[actor.definition],
        snapshot,
      };
    }
    if (!fresh) yield { ...common, type: '@xstate.event', event };
    yield { ...common, type: '@xstate.snapshot', event, snapshot };
    if (snapshot.status !== 'active') known.delete(sessionId);
  }
}
