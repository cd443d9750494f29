// Try: NODE_OPTIONS='--import tsx' node dist/src/cli/main.js serve examples/services/services.json
// Then edit services.json, and send the process SIGHUP.
import { lines, respond, type ServiceArgs, type ServiceOptions } from 'lastword';

// Each service that uses this module has a copy of its own.
let greeted = 0;

export function init({ greeting = 'Hello' }: ServiceArgs): ServiceOptions {
  if (typeof greeting !== 'string') throw new TypeError('args.greeting must be a string.');
  return {
    port: Number(process.env.PORT ?? 7000),
    handler: respond(lines(), (name) => {
      greeted++;
      return `${greeting}, ${name}!`;
    }),
  };
}

export function fini(): void {
  console.log(`greeted ${greeted}`);
}
