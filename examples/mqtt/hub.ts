// The one actor that all sessions share. It routes messages, and keeps the retained ones and the wills.
import { peersOf, sharedActor, type ProtocolNotice } from 'lastword';
import { setup, type AnyActorRef } from 'xstate';
import { reply, type Message, type Subscription } from './packets.ts';
import { matches } from './topics.ts';

/** What the hub sends to a session. */
export type HubEvent =
  { type: 'deliver'; messages: Message[] } | { type: 'routed'; id: number } | { type: 'full' };

interface Store {
  readonly retained: Map<string, Message>;
  readonly wills: Map<AnyActorRef, Message>;
  /** How many more bytes may be retained. */
  room: number;
}

/** A subscriber is a member of a group such as `1:sensors/#`, which leads with the QoS. */
export const groupOf = ({ qos, filter }: Subscription): string => `${qos}:${filter}`;

const sizeOf = (message?: Message): number =>
  message?.payload.length ? 256 + message.topic.length + message.payload.length : 0;

/** Says whether there was room. An empty payload removes what was retained. */
function retain(store: Store, message: Message): boolean {
  const room = store.room + sizeOf(store.retained.get(message.topic)) - sizeOf(message);
  if (room < 0) return false;
  store.room = room;
  // A copy, because the payload is a slice of all that the socket read with it.
  if (message.payload.length > 0)
    store.retained.set(message.topic, { ...message, payload: Buffer.copyBytesFrom(message.payload) });
  else store.retained.delete(message.topic);
  return true;
}

/** At QoS 0 all get the same bytes. At QoS 1 each session numbers the message itself. */
function route(self: AnyActorRef, published: Message): void {
  const peers = peersOf<Buffer>(self);
  const message = { ...published, retain: false };
  const groups = peers
    .groups()
    .filter((group) => /^[01]:/.test(group) && matches(group.slice(2), message.topic));
  const isNumbered = (group: string): boolean => message.qos === 1 && group.startsWith('1');
  peers.broadcast(
    groups.filter((group) => !isNumbered(group)),
    reply.publish({ ...message, qos: 0 }),
  );
  peers.send(groups.filter(isNumbered), { type: 'deliver', messages: [message] });
}

const machine = setup({
  types: {
    context: {} as Store,
    events: {} as
      | ProtocolNotice
      | { type: 'publish'; from: AnyActorRef; id: number; message: Message }
      | { type: 'subscribed'; from: AnyActorRef; subscriptions: Subscription[] }
      | { type: 'will'; from: AnyActorRef; will: Message | undefined },
  },
}).createMachine({
  id: 'hub',
  context: () => ({ retained: new Map(), wills: new Map(), room: 32 * 2 ** 20 }),
  on: {
    publish: {
      actions: ({ context, self, event: { from, id, message } }) => {
        const fits = !message.retain || retain(context, message);
        if (fits) route(self, message);
        if (!fits) from.send({ type: 'full' });
        else if (message.qos === 1) from.send({ type: 'routed', id });
      },
    },
    subscribed: {
      actions: ({ context, event: { from, subscriptions } }) => {
        const messages = [...context.retained.values()].flatMap((message) => {
          const wanted = subscriptions.filter(({ filter }) => matches(filter, message.topic));
          return wanted.length > 0
            ? { ...message, qos: wanted.some(({ qos }) => qos) ? message.qos : 0 }
            : [];
        });
        from.send({ type: 'deliver', messages });
      },
    },
    will: {
      actions: ({ context, self, event: { from, will } }) => {
        if (!will) return void context.wills.delete(from);
        context.wills.set(from, will);
        peersOf(self).watch(from);
      },
    },
    'connection.ended': {
      actions: ({ context, self, event: { actor } }) => {
        const will = context.wills.get(actor);
        context.wills.delete(actor);
        if (will?.retain && !retain(context, will)) console.error('There is no room to retain a will.');
        if (will) route(self, will);
      },
    },
  },
});

export const hub = sharedActor('hub', machine);
