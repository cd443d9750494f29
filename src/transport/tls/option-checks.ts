import type { TlsOptions } from 'node:tls';
import { OptionError } from '../../base/errors.js';
import { tlsServerFor } from './handshake.js';
import { hasMethod, isObject } from '../../base/option-checks.js';

/** Never shows the value, which may hold a key. */
export function tlsOptions(value: unknown, name: string): void {
  if (!isObject(value)) throw new OptionError(name, typeof value, 'use an object of node:tls options');
  const { blockList, handshakeTimeout, socket, onread } = value;
  const reject = (option: string, given: unknown, mend: string): never => {
    throw new OptionError(`${name}.${option}`, typeof given, mend);
  };
  if (blockList && !hasMethod(blockList, 'check')) reject('blockList', blockList, 'use a net.BlockList');
  if (handshakeTimeout && typeof handshakeTimeout !== 'number')
    reject('handshakeTimeout', handshakeTimeout, 'use a number of milliseconds');
  if (socket) reject('socket', socket, 'connect without tls, and call startTls on that connection');
  if (onread) reject('onread', onread, 'read from the connection');
}

/** Throws if a server could not use these options. */
export function checkServerTls(options: TlsOptions, name: string): void {
  const shown = Object.keys(options);
  const identity = options.pfx ?? options.SNICallback ?? options.pskCallback ?? (options.key && options.cert);
  if (!identity) throw new OptionError(name, shown, 'give key and cert, or pfx, or SNICallback');
  try {
    tlsServerFor(options);
  } catch (cause) {
    const problem = cause instanceof Error ? cause.message : String(cause);
    throw new OptionError(name, shown, `give the contents of a key and its certificate (${problem})`, {
      cause,
    });
  }
}
