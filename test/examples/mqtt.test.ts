import { expect } from 'chai';
import fc from 'fast-check';
import { fromMachine } from 'lastword';
import { simulate } from 'lastword/testing';
import { hub } from '../../examples/mqtt/hub.ts';
import { mqtt } from '../../examples/mqtt/packets.ts';
import { session } from '../../examples/mqtt/session.ts';
import { matches } from '../../examples/mqtt/topics.ts';
import { cuts, decodeAll, seeded } from '../support/decoding.ts';

const field = (text) => [0, text.length, ...Buffer.from(text)];
const packet = (...bytes) => Buffer.from(mqtt.encode(Buffer.from(bytes)));
const connect = (id, keepAlive = 0, will = undefined) =>
  packet(
    0x10,
    ...field('MQTT'),
    4,
    will ? 6 : 2,
    0,
    keepAlive,
    ...field(id),
    ...(will ? [...field('will'), ...field(will)] : []),
  );
const subscribe = (filter, qos = 0) => packet(0x82, 0, 1, ...field(filter), qos);
const publish = (topic, text, first = 0x30, ...id) =>
  packet(first, ...field(topic), ...id, ...Buffer.from(text));
const CONNACK = packet(0x20, 0, 0);

async function broker() {
  const server = await simulate({
    handler: fromMachine(session, { shared: [hub] }),
    onError: () => undefined,
  });
  async function client(...packets) {
    const peer = server.dial({ steps: [{ write: Buffer.concat(packets) }] });
    await server.advance();
    return peer;
  }
  return { ...server, client };
}

describe('the MQTT example', () => {
  it("matches topics as the specification's examples do", () => {
    for (const [filter, yes, no] of [
      ['sport/tennis/#', ['sport/tennis', 'sport/tennis/a/b'], ['sport', 'sport/tennis2']],
      ['sport/+', ['sport/', 'sport/a'], ['sport', 'sport/a/b']],
      ['+/+', ['/finance'], ['finance', '$SYS/a']],
      ['#', ['a', '/'], ['$SYS']],
      ['$SYS/#', ['$SYS/a'], ['SYS/a']],
    ])
      expect([...yes, ...no].filter((topic) => matches(filter, topic))).to.deep.equal(yes);
  });

  it('fails only with a FrameError on a damaged packet', () => {
    const packets = fc.constantFrom(connect('a', 1, 'bye'), subscribe('a/+'), publish('a', 'b', 0x32, 0, 1));
    const property = fc.property(packets, fc.nat(), fc.nat(255), cuts, (whole, at, byte, sizes) => {
      const bytes = Buffer.from(whole);
      bytes[at % bytes.length] = byte;
      expect(decodeAll(mqtt, bytes, sizes).end).to.match(/^(fin|ERR_FRAME_\w+)$/);
    });
    fc.assert(property, { ...seeded, numRuns: 500 });
  });

  it('closes on a packet before CONNECT, on a second CONNECT, and on another version', async () => {
    const { client } = await broker();
    const version5 = packet(0x10, ...field('MQTT'), 5, 2, 0, 0, 0, ...field('a'));
    const peers = [
      await client(subscribe('a')),
      await client(connect('a'), connect('a')),
      await client(version5),
    ];
    expect(peers.map(({ bytes }) => bytes)).to.deep.equal([Buffer.alloc(0), CONNACK, packet(0x20, 0, 1)]);
    expect(peers.map(({ ended }) => ended)).to.deep.equal(['fin', 'fin', 'fin']);
  });

  it('takes a user name and a password, and closes on flags that do not fit the fields', async () => {
    const { client } = await broker();
    const login = (flags, ...fields) =>
      packet(0x10, ...field('MQTT'), 4, flags, 0, 0, ...['', ...fields].flatMap(field));
    expect((await client(login(0xc2, 'ann', 'secret'))).bytes).to.deep.equal(CONNACK);
    for (const bad of [
      login(0x42, 'secret'),
      login(0x82),
      login(0xc2, 'ann'),
      login(2, 'ann'),
      login(0x82, '\0'),
    ])
      expect(await client(bad)).to.include({ text: '', ended: 'fin' });
    for (const bad of [publish('a', 'x', 0x38), packet(0x40, 0, 0), publish('a/+', 'x'), subscribe('a#')])
      expect(await client(connect(''), bad)).to.include({ text: String(CONNACK), ended: 'fin' });
  });

  it('gives a client one and a half keep-alives from its last packet, and then sends its will', async () => {
    const { client, advance } = await broker();
    const reader = await client(connect('reader'), subscribe('will'));
    const sleeper = await client(connect('sleeper', 10, 'gone'));
    await advance(14_000);
    sleeper.write(packet(0xc0));
    await advance(14_999);
    expect(sleeper.ended).to.equal(undefined);
    await advance(1);
    expect([sleeper.ended, reader.text.endsWith('willgone')]).to.deep.equal(['fin', true]);
  });

  it('routes all that a client sent before it closed', async () => {
    const { client, dial, advance } = await broker();
    const reader = await client(connect('reader'), subscribe('n'));
    const messages = Array.from({ length: 2000 }, (_, at) => publish('n', String(at)));
    dial({ steps: [{ write: Buffer.concat([connect(''), ...messages, packet(0xe0)]) }, 'end'] });
    await advance();
    expect(reader.bytes).to.deep.equal(Buffer.concat([CONNACK, packet(0x90, 0, 1, 0), ...messages]));
  });

  it('replaces a subscription to the same filter, and ends it at UNSUBSCRIBE', async () => {
    const { client } = await broker();
    const once = publish('a', 'x', 0x32, 0, 9);
    const peer = await client(
      connect('a'),
      subscribe('a', 1),
      subscribe('a'),
      once,
      packet(0xa2, 0, 2, ...field('a')),
      once,
    );
    const [granted, acknowledged] = [(qos) => packet(0x90, 0, 1, qos), packet(0x40, 0, 9)];
    expect(peer.bytes).to.deep.equal(
      Buffer.concat([
        CONNACK,
        granted(1),
        granted(0),
        publish('a', 'x'),
        acknowledged,
        packet(0xb0, 0, 2),
        acknowledged,
      ]),
    );
  });
});
