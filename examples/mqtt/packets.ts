// MQTT 3.1.1 on the wire. A packet that is decoded is also an event of the session's machine.
import { isUtf8 } from 'node:buffer';
import { FrameError, lengthPrefixed, type Codec } from 'lastword';
import { isFilter, isTopic } from './topics.ts';

export interface Message {
  topic: string;
  payload: Buffer;
  qos: 0 | 1;
  retain: boolean;
}
export interface Subscription {
  filter: string;
  qos: 0 | 1;
}

export type Packet =
  | { type: 'packet.connect'; clientId: string; keepAlive: number; will: Message | undefined }
  | { type: 'packet.unacceptable'; code: number }
  | { type: 'packet.publish'; id: number; message: Message }
  | { type: 'packet.subscribe'; id: number; subscriptions: Subscription[] }
  | { type: 'packet.unsubscribe'; id: number; filters: string[] }
  | { type: 'packet.puback' }
  | { type: 'packet.ping' }
  | { type: 'packet.disconnect' };

function bad(what: string): never {
  throw new FrameError('ERR_FRAME_INVALID', `An MQTT packet has ${what}.`);
}

/** Reads the fields of one packet, in order. */
function fieldsOf(bytes: Buffer) {
  let at = 0;
  const take = (length: number): Buffer =>
    at + length > bytes.length ? bad('a field missing') : bytes.subarray(at, (at += length));
  const byte = (): number => take(1).readUInt8();
  const word = (): number => take(2).readUInt16BE();
  const text = (isValid: (text: string) => boolean = () => true): string => {
    const field = take(word());
    const value = field.toString();
    return isUtf8(field) && !field.includes(0) && isValid(value) ? value : bad('an invalid name or topic');
  };
  const list = <Item>(item: () => Item): Item[] => {
    const items = [item()];
    while (at < bytes.length) items.push(item());
    return items;
  };
  return { byte, word, text, list, binary: () => take(word()), rest: () => take(bytes.length - at) };
}

function parse(bytes: Buffer): Packet {
  const { byte, word, text, list, binary, rest } = fieldsOf(bytes);
  const id = (): number => word() || bad('the id 0');
  // QoS 2 is granted as QoS 1, which the protocol allows.
  const qos = (asked: number): 0 | 1 => (asked > 2 ? bad('a QoS above 2') : asked ? 1 : 0);
  const first = byte();

  if (first === 0x10) {
    if (text() !== 'MQTT' || byte() !== 4) return { type: 'packet.unacceptable', code: 1 };
    const [flags, keepAlive, clientId] = [byte(), word(), text()];
    if (flags & 1 || (flags & 0x38 && !(flags & 4)) || (flags & 0xc0) === 0x40) bad('stray flags');
    if (clientId === '' && !(flags & 2)) return { type: 'packet.unacceptable', code: 2 };
    const will =
      flags & 4
        ? { topic: text(isTopic), payload: binary(), qos: qos((flags >> 3) & 3), retain: (flags & 0x20) > 0 }
        : undefined;
    // The user name and the password.
    if (flags & 0x80) text();
    if (flags & 0x40) binary();
    if (rest().length > 0) bad('bytes behind its last field');
    return { type: 'packet.connect', clientId, keepAlive, will };
  }
  if (first >> 4 === 3) {
    if (first & 4) bad('QoS 2, which this broker lacks');
    if ((first & 0x0a) === 8) bad('DUP at QoS 0');
    const head = { topic: text(isTopic), qos: qos(first & 2), retain: (first & 1) > 0 };
    return { type: 'packet.publish', id: head.qos ? id() : 0, message: { ...head, payload: rest() } };
  }
  if (first === 0x82) {
    const one = (): Subscription => ({ filter: text(isFilter), qos: qos(byte()) });
    return { type: 'packet.subscribe', id: id(), subscriptions: list(one) };
  }
  if (first === 0xa2) return { type: 'packet.unsubscribe', id: id(), filters: list(() => text(isFilter)) };
  if (first === 0x40 && bytes.length === 3 && id()) return { type: 'packet.puback' };
  if (bytes.length > 1 || (first !== 0xc0 && first !== 0xe0)) bad('a type that no client sends');
  return { type: first === 0xc0 ? 'packet.ping' : 'packet.disconnect' };
}

const word = (value: number): number[] => [value >> 8, value & 0xff];

/** What the broker sends, less the length. */
export const reply = {
  connack: (code: number) => Buffer.of(0x20, 0, code),
  puback: (id: number) => Buffer.of(0x40, ...word(id)),
  suback: (id: number, granted: number[]) => Buffer.from([0x90, ...word(id), ...granted]),
  unsuback: (id: number) => Buffer.of(0xb0, ...word(id)),
  pong: Buffer.of(0xd0),
  publish({ topic, payload, qos, retain }: Message, id = 0) {
    const head = Buffer.of(0x30 | (qos << 1) | Number(retain), ...word(Buffer.byteLength(topic)));
    return Buffer.concat([head, Buffer.from(topic), Buffer.from(qos ? word(id) : []), payload]);
  },
};

const frames = lengthPrefixed({ offset: 1, prefixLength: 'varint' });

export const mqtt: Codec<Packet, Buffer> = {
  maxFrameLength: frames.maxFrameLength,
  encode: (bytes) => frames.encode(bytes),
  decode(bytes, seen) {
    const frame = frames.decode(bytes, seen);
    return frame?.message && { message: parse(frame.message), length: frame.length };
  },
};
