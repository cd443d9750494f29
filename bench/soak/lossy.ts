// Refusals and half-closes over a link with delay and loss. `lossy.sh` makes the link and runs this at one end.
import { visit, type Kind } from './clients.ts';
import { plain } from './dialects.ts';
import { conclude, Ledger } from './ledger.ts';
import { compilePrograms } from './programs.ts';
import { startServer } from './server-control.ts';

const [namespace = '', host = ''] = process.argv.slice(2);
const KINDS: Kind[] = ['normal', 'half-closing', 'half-closing upload', 'uploading'];
const CLIENTS = 12;
const VISITS = 8;

await compilePrograms();
// Twenty times the soak's short timeouts, because the promise holds only within them.
const server = await startServer(['async/default', host, '20'], ['ip', 'netns', 'exec', namespace]);
let tokens = 0;

async function crowd(port: number, kinds: Kind[], ledger: Ledger): Promise<void> {
  const client = async (kind: Kind): Promise<void> => {
    for (let count = 0; count < VISITS; count++) {
      const { verdict } = await visit({ host, port, dialect: plain }, kind, String(tokens++));
      ledger.add(kind, verdict === 'unheard' ? 'lost' : verdict);
    }
  };
  await Promise.all(kinds.flatMap((kind) => Array.from({ length: CLIENTS }, () => client(kind))));
}

const ledger = new Ledger();
await crowd(server.port, KINDS, ledger);
await server.order('squeeze');
await crowd(server.port, KINDS, ledger);
const { health } = await server.atRest();
console.log('lastword, with room and then with one slot');
console.table(ledger.rows);

const control = new Ledger();
await crowd((await server.order('control')) as number, ['normal', 'uploading'], control);
console.log('The control: node:net writes the refusal and closes');
console.table(control.rows);

await server.stop();
conclude([
  ...ledger.checks(health),
  [`the control lost ${control.total('lost')}`, control.total('lost') > 0],
]);
