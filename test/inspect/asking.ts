import { startInspector } from 'lastword/inspect';
import { afterTest } from '../support/cleanup.ts';
import { until } from '../support/waiting.ts';

/** Starts a viewer, and asks it what its page would. */
export async function openViewer() {
  const viewer = await startInspector();
  afterTest(() => viewer.close());
  const get = async (route, query) =>
    (await fetch(`${viewer.url}${route}?${new URLSearchParams(query)}`)).json();
  const view = (query) => get('view', query);
  /** The first view that passes a check. */
  async function viewWhen(check, query) {
    let latest;
    await until(async () => check((latest = await view(query))));
    return latest;
  }
  return { url: viewer.url, inspect: viewer.inspect, get, view, viewWhen };
}
