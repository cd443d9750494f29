import { access, readFile } from 'node:fs/promises';
import { LastwordError } from '../base/errors.js';

/** A response's body and its media type. */
export interface Asset {
  readonly type: string;
  readonly body: string | Buffer;
}

/** The page's files. */
export interface Assets {
  /** Whether the layout engine is among them, as `viz.js`. */
  readonly hasLayout: boolean;
  read(name: string): Promise<Asset | undefined>;
}

/** Rejects if the files are not where the package has them. */
export async function findAssets(): Promise<Assets> {
  const { scripts, written } = await folders().catch((cause: unknown) => {
    const message =
      "The viewer's page is not beside its code, as happens in a bundle. Keep lastword out of the bundle: " +
      'with esbuild, pass --packages=external.';
    throw new LastwordError('ERR_BUNDLED', message, { cause });
  });
  const kinds = new Map([
    ['js', { folder: scripts, type: 'text/javascript' }],
    ['html', { folder: written, type: 'text/html' }],
    ['css', { folder: written, type: 'text/css' }],
    ['svg', { folder: written, type: 'image/svg+xml' }],
  ]);
  const layout = layoutEngine();
  return {
    hasLayout: layout !== undefined,
    async read(name) {
      // A name has no slash and one dot, so it cannot leave its folder.
      const kind = kinds.get(/^[a-z-]{1,40}\.([a-z]+)$/.exec(name)?.[1] ?? '');
      const file = name === 'viz.js' ? layout : kind && new URL(name, kind.folder);
      const body = file && (await readFile(file).catch(() => undefined));
      return body && kind && { type: kind.type, body };
    },
  };
}

/** The compiler emits the scripts beside this module. The rest is shipped as it is written. */
async function folders(): Promise<{ scripts: URL; written: URL }> {
  const scripts = new URL('page/', import.meta.url);
  const written = new URL('../../../src/inspect/static/', import.meta.url);
  await Promise.all([access(new URL('worker-inspection.js', import.meta.url)), access(written)]);
  return { scripts, written };
}

/** The optional peer. It is only ever sent to the browser, so a layout costs this process nothing. */
function layoutEngine(): URL | undefined {
  try {
    return new URL(import.meta.resolve('@viz-js/viz'));
  } catch {
    return undefined;
  }
}
