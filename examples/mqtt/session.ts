// One client's session, from CONNECT to the end of its connection.
import { peersOf, setupProtocol, type ProtocolNotice } from 'lastword';
import { assign, enqueueActions, raise, sendTo } from 'xstate';
import { groupOf, hub, type HubEvent } from './hub.ts';
import { mqtt, reply, type Message, type Packet } from './packets.ts';

const PACKET_IDS = 0xffff;
/** The longest that a timer can run, 24 days, stands for a keep-alive of 0. */
const NEVER = 2 ** 31 - 1;

export const session = setupProtocol(mqtt, {
  types: {
    context: {} as { keepAlive: number; will: Message | undefined; sent: number; acknowledged: number },
    events: {} as Packet | HubEvent | ProtocolNotice,
  },
  delays: { silence: ({ context }) => context.keepAlive * 1500 || NEVER },
}).createMachine({
  id: 'mqtt',
  context: { keepAlive: 0, will: undefined, sent: 0, acknowledged: 0 },
  initial: 'connecting',
  states: {
    connecting: {
      after: { 10_000: 'over' },
      on: {
        message: { actions: raise(({ event }) => event.message) },
        'packet.connect': {
          target: 'connected',
          actions: [
            assign(({ event: { keepAlive, will } }) => ({ keepAlive, will })),
            ({ event, self }) => event.clientId && peersOf(self).claim(`client:${event.clientId}`),
            sendTo(hub, ({ event, self }) => ({ type: 'will', from: self, will: event.will })),
            { type: 'write', params: reply.connack(0) },
          ],
        },
        'packet.unacceptable': {
          target: 'over',
          actions: { type: 'write', params: ({ event }) => reply.connack(event.code) },
        },
        'packet.*': 'over',
      },
    },
    connected: {
      after: { silence: 'over' },
      on: {
        // Entering the state again restarts the keep-alive's timer.
        message: { target: 'connected', reenter: true, actions: raise(({ event }) => event.message) },
        'packet.publish': {
          actions: sendTo(hub, ({ event, self }) => ({ ...event, type: 'publish', from: self })),
        },
        'packet.puback': { actions: assign({ acknowledged: ({ context }) => context.acknowledged + 1 }) },
        'packet.subscribe': {
          actions: [
            ({ event, self }) => {
              for (const { filter, qos } of event.subscriptions) {
                peersOf(self).leave(groupOf({ filter, qos: qos ? 0 : 1 }));
                peersOf(self).join(groupOf({ filter, qos }));
              }
            },
            {
              type: 'write',
              params: ({ event }) =>
                reply.suback(
                  event.id,
                  event.subscriptions.map(({ qos }) => qos),
                ),
            },
            sendTo(hub, ({ event, self }) => ({ ...event, type: 'subscribed', from: self })),
          ],
        },
        'packet.unsubscribe': {
          actions: [
            ({ event, self }) => {
              for (const filter of event.filters)
                for (const qos of [0, 1] as const) peersOf(self).leave(groupOf({ filter, qos }));
            },
            { type: 'write', params: ({ event }) => reply.unsuback(event.id) },
          ],
        },
        'packet.ping': { actions: { type: 'write', params: reply.pong } },
        'packet.disconnect': {
          target: 'over',
          actions: sendTo(hub, ({ self }) => ({ type: 'will', from: self, will: undefined })),
        },
        'packet.*': 'over',

        routed: { actions: { type: 'write', params: ({ event }) => reply.puback(event.id) } },
        deliver: [
          { guard: ({ context }) => context.sent - context.acknowledged >= PACKET_IDS, target: 'over' },
          {
            actions: enqueueActions(({ context: { sent }, event, enqueue }) => {
              for (const message of event.messages) {
                const id = message.qos ? (sent++ % PACKET_IDS) + 1 : 0;
                enqueue({ type: 'write', params: reply.publish(message, id) });
              }
              enqueue.assign({ sent });
            }),
          },
        ],
        'shared.restarted': {
          actions: sendTo(hub, ({ context, self }) => ({ type: 'will', from: self, will: context.will })),
        },
        'shared.failed': 'over',
        displaced: 'over',
        full: 'over',
      },
    },
    over: { type: 'final' },
  },
});
