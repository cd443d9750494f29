/** What the process of `askForAddress` runs. */
import { logFault } from '../core/connection/fault-log.js';
import { flushOutput, outliveReader } from '../workers/pool/printed-output.js';
import { packError } from '../workers/pool/packed-error.js';
import { dieAfterParent } from '../workers/processes/orphan-watchdog.js';
import { splitPortOptions } from '../workers/processes/port-options.js';
import type { AddressAnswer } from './ask-for-address.js';
import { ServiceInstance } from './service-instance.js';
import type { ServiceEntry } from './services-file.js';

/** Milliseconds that a slow reader gets for what the module has printed. A reload waits meanwhile. */
const LAST_OUTPUT = 5000;

function exit(): void {
  setTimeout(() => process.exit(), LAST_OUTPUT);
  void flushOutput().then(() => process.exit());
}

async function answerFor({ module, args }: ServiceEntry): Promise<AddressAnswer> {
  try {
    const instance = await ServiceInstance.start({ module, identity: { code: '', args }, onError: logFault });
    await instance.retire(0);
    return { address: splitPortOptions(instance.options).port };
  } catch (error) {
    return { error: packError(error) };
  }
}

outliveReader();
// A module that blocks as it starts would not hear of the disconnect.
dieAfterParent(process.ppid, 0);
process.once('message', (entry) => {
  void answerFor(entry as ServiceEntry).then((answer) =>
    process.send?.({ lastword: answer }, undefined, undefined, exit),
  );
});
process.on('disconnect', () => process.exit());
// A terminal sends it to the whole process group.
process.on('SIGHUP', () => undefined);
