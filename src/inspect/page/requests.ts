/** Milliseconds between one answer and the next request. */
const INTERVAL = 400;

/** Fetches one of the viewer's files or answers. The page's own address supplies the token. */
export async function ask(path: string): Promise<Response> {
  const response = await fetch(path, { signal: AbortSignal.timeout(10_000) });
  if (!response.ok) throw new Error(`${path}: ${response.status}`);
  return response;
}

/** Waits until it is time to ask again. A hidden tab asks for nothing, and so costs the server nothing. */
export async function nextTurn(): Promise<void> {
  await new Promise((resolve) => setTimeout(resolve, INTERVAL));
  await new Promise(requestAnimationFrame);
}
