import {
  durationOrZero,
  fields,
  integer,
  oneOf,
  rule,
  withoutUndefined,
  type Check,
} from '../base/option-checks.js';

/** How a simulated connection behaves, in both directions. */
export interface TcpOptions {
  /** Bytes that a kernel holds until the other side has them. Default 65,536. */
  sendBuffer?: number | undefined;
  /** Bytes that a kernel holds until they are read. Default 65,536. */
  receiveBuffer?: number | undefined;
  /** The most bytes in each segment, used in turn. A side that is reading gets a segment as a chunk. Default `[65536]`. */
  segmentSizes?: readonly number[] | undefined;
  /** Milliseconds on the way for each segment, used in turn. None overtakes another. Default `[0]`. */
  delays?: readonly number[] | undefined;
  /** What an RST does to bytes that have arrived and are not yet read. Linux keeps them. Default `'drop'`. */
  unreadOnReset?: 'drop' | 'keep' | undefined;
}

/** `TcpOptions` with the defaults filled in. */
export type TcpSettings = { readonly [Key in keyof TcpOptions]-?: NonNullable<TcpOptions[Key]> };

export const defaultTcp: TcpSettings = {
  sendBuffer: 65_536,
  receiveBuffer: 65_536,
  segmentSizes: [65_536],
  delays: [0],
  unreadOnReset: 'drop',
};

const filledList = rule((value) => Array.isArray(value) && value.length > 0, 'use a list that is not empty');

function listOf(check: Check): Check {
  return (value, name) => {
    filledList(value, name);
    for (const [index, item] of (value as unknown[]).entries()) check(item, `${name}[${index}]`);
  };
}

export const checkTcp = fields({
  sendBuffer: integer(1),
  receiveBuffer: integer(1),
  segmentSizes: listOf(integer(1)),
  delays: listOf(durationOrZero),
  unreadOnReset: oneOf('drop', 'keep'),
});

export function tcpSettings(base: TcpSettings, options: TcpOptions = {}): TcpSettings {
  return { ...base, ...withoutUndefined(options) } as TcpSettings;
}
