import { readFile } from 'node:fs/promises';

/** A response's body and its media type. */
export interface Asset {
  readonly type: string;
  readonly body: string | Buffer;
}

/** The compiler emits the scripts beside this module. The rest is shipped as it is written. */
const scripts = new URL('page/', import.meta.url);
const written = new URL('../../../src/inspect/static/', import.meta.url);

const kinds = new Map([
  ['js', { folder: scripts, type: 'text/javascript' }],
  ['html', { folder: written, type: 'text/html' }],
  ['css', { folder: written, type: 'text/css' }],
  ['svg', { folder: written, type: 'image/svg+xml' }],
]);

/** One of the page's files. A name has no slash and one dot, so it cannot leave its folder. */
export async function assetOf(name: string): Promise<Asset | undefined> {
  const kind = kinds.get(/^[a-z-]{1,40}\.([a-z]+)$/.exec(name)?.[1] ?? '');
  const body = kind && (await readFile(new URL(name, kind.folder)).catch(() => undefined));
  return body && { type: kind.type, body };
}
