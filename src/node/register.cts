/**
 * The preload that adopts every server in the process. It is CommonJS, so that `--require` can load it on any Node.
 * Before 22.12, Node 22 cannot load the rest at once, and clients that come meanwhile wait, unread.
 */
type Preload = typeof import('./preload/adopt-all.js');
type Accept = (status: number, client: unknown) => void;

interface Listening {
  _handle: { onconnection: Accept } | null;
  _listen2: (this: Listening, ...args: unknown[]) => void;
}

function loadLater(): void {
  const prototype = process.getBuiltinModule('node:net').Server.prototype as unknown as Listening;
  const listen = prototype._listen2;
  const waiting: ((adopt: (server: object) => void) => void)[] = [];
  let loaded = false;
  prototype._listen2 = function (...args) {
    listen.apply(this, args);
    const handle = this._handle;
    if (loaded || !handle) return;
    const accept = handle.onconnection;
    const clients: Parameters<Accept>[] = [];
    handle.onconnection = (...client) => void clients.push(client);
    waiting.push((adopt) => {
      handle.onconnection = accept;
      adopt(this);
      for (const client of clients) handle.onconnection(...client);
    });
  };
  void import('./preload/adopt-all.js').then(({ adoptAll }) => {
    loaded = true;
    const adopt = adoptAll();
    for (const release of waiting.splice(0)) release(adopt);
  });
}

if ((process.features as { require_module?: boolean }).require_module)
  (module.require('./preload/adopt-all.js') as Preload).adoptAll();
else loadLater();
