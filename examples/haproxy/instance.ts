// One instance behind haproxy.cfg. Run:
// NODE_OPTIONS='--import tsx' node dist/src/cli/main.js serve examples/haproxy/instance.ts \
//   --port 7001 --status 8001 --drain-delay 1500
import { lines, respond, type ServiceOptions } from 'lastword';

export function init(): ServiceOptions {
  return {
    proxyProtocol: { trust: ['127.0.0.1'] },
    handler: respond(lines(), (line, { remote }) => `${line} for ${remote.address} by ${process.pid}`),
    refusal: 'busy\n',
  };
}
