/** TLS callbacks run on what the peer chose. A fault in one fails that handshake alone. */
import type { ConnectionOptions, TlsOptions } from 'node:tls';
import { OptionError } from '../../base/errors.js';

const faults = new WeakSet<Error>();
const faultsBySocket = new WeakMap<object, Error>();
const keyed = new WeakSet<object>();

/** Whether `pskCallback` gave a key for this socket's client. */
export function hasSharedKey(socket: object): boolean {
  return keyed.has(socket);
}

/** Whether a handshake failed because of users' code, and not by the peer's doing. */
export function isCallbackFault(error: unknown): boolean {
  return error instanceof Error && faults.has(error);
}

/** The fault behind a handshake that OpenSSL was told to fail. */
export function faultOn(socket: object): Error | undefined {
  return faultsBySocket.get(socket);
}

function noteFault(thrown: unknown, socket: object): Error {
  const error = thrown instanceof Error ? thrown : new Error('A TLS callback failed.', { cause: thrown });
  faults.add(error);
  faultsBySocket.set(socket, error);
  return error;
}

/** None of them throws, because some releases of Node would end the process. */
export function guardedCallbacks(options: TlsOptions): TlsOptions {
  const guarded: TlsOptions = {};
  const { SNICallback, ALPNCallback } = options;
  if (typeof SNICallback === 'function') {
    const choose: (...args: Parameters<NonNullable<typeof SNICallback>>) => unknown = SNICallback;
    guarded.SNICallback = function (servername, done) {
      let answered = false;
      const answer: typeof done = (...result) => {
        answered = true;
        done(...result);
      };
      const ask = async (): Promise<unknown> => await choose.call(this, servername, answer);
      ask().catch((thrown: unknown) => {
        if (!answered) done(noteFault(thrown, this));
      });
    };
  }
  if (typeof ALPNCallback === 'function') {
    guarded.ALPNCallback = function (offer) {
      try {
        const chosen = ALPNCallback.call(this, offer);
        if (chosen === undefined || offer.protocols.includes(chosen)) return chosen;
        throw new OptionError('answer of ALPNCallback', chosen, 'return one of the protocols, or undefined');
      } catch (thrown) {
        noteFault(thrown, this);
        return undefined;
      }
    };
  }
  if (typeof options.pskCallback === 'function') {
    guarded.pskCallback = (socket, identity) => {
      try {
        const key = options.pskCallback?.(socket, identity) ?? null;
        if (key) keyed.add(socket);
        return key;
      } catch (thrown) {
        noteFault(thrown, socket);
        return null;
      }
    };
  }
  return guarded;
}

/** A throw in `checkServerIdentity` turns the certificate down, and so does a promise, which Node does not await. */
export function guardedClientCallbacks({ checkServerIdentity }: ConnectionOptions): ConnectionOptions {
  if (typeof checkServerIdentity !== 'function') return {};
  return {
    checkServerIdentity(name, certificate) {
      try {
        const verdict: unknown = checkServerIdentity(name, certificate);
        if (!(verdict instanceof Promise)) return verdict as Error | undefined;
        verdict.catch(() => undefined);
        return new OptionError(
          'answer of checkServerIdentity',
          verdict,
          'return an Error or undefined at once',
        );
      } catch (thrown) {
        return thrown instanceof Error ? thrown : new Error('A TLS callback failed.', { cause: thrown });
      }
    },
  };
}
