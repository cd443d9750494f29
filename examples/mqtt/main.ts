// An MQTT 3.1.1 broker: QoS 0 and 1, wildcards, retained messages, keep-alive, takeover of a client id, and the will.
// A session ends with its connection, and any password is accepted. Try:
//   mosquitto_sub -t 'sensors/#' -v
//   mosquitto_pub -t sensors/door -m open
import { fromMachine, listen } from 'lastword';
import { hub } from './hub.ts';
import { session } from './session.ts';

const acceptor = await listen({
  port: Number(process.env.PORT ?? 1883),
  handler: fromMachine(session, { shared: [hub] }),
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
