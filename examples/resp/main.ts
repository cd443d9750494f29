// A key-value server that speaks RESP. Try: redis-cli -p 7000 set greeting hello
import { listen, perConnection, respond, type Handler } from 'lastword';
import { invalid, resp, type Answer, type Element } from './codec.ts';
import { run } from './store.ts';

/** Gathers the elements of one command at a time. */
function session(): Handler {
  let words: string[] = [];
  let missing = 0;
  function take(element: Element): Answer | undefined {
    if ((typeof element === 'number') !== (missing === 0)) throw invalid('expected an array of bulk strings');
    if (typeof element === 'number') {
      words = [];
      missing = element;
      return undefined;
    }
    words.push(element);
    return --missing === 0 ? run(words) : undefined;
  }
  return respond(resp, take, { onBadFrame: ({ message }) => ({ error: message }) });
}

const acceptor = await listen({
  port: Number(process.env.PORT ?? 7000),
  handler: perConnection(session),
  maxConnections: 1000,
  refusal: resp.encode({ error: 'max number of clients reached' }),
});

console.log(acceptor.info());
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => void acceptor.close());
