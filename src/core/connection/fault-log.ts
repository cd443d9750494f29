import { inspect } from 'node:util';
import { callSafely } from '../../base/call-safely.js';
import type { FaultSite } from './connection.js';

/** Escapes control characters and indents later lines, so that a peer's text cannot pass for a line of the log. */
export function asLogText(text: string): string {
  return text
    .replace(
      /[^\P{Cc}\n]|[\p{Zl}\p{Zp}\p{Bidi_Control}]/gu,
      (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, '0')}`,
    )
    .replaceAll('\n', '\n  ');
}

/** The default `onError`. */
export function logFault(error: unknown, { stage, connection }: FaultSite): void {
  const where = connection
    ? `connection ${connection.id} (${connection.remote.address || 'local'})`
    : 'an acceptor';
  console.error('%s', asLogText(`lastword: ${where} failed to ${stage}: ${inspect(error)}`));
}

/** Calls an `onError`, which may itself fail. */
export function reportFault(
  onError: (error: unknown, site: FaultSite) => unknown,
  error: unknown,
  site: FaultSite,
): void {
  callSafely(() => onError(error, site), {
    fail: (second) => logFault(new AggregateError([error, second], 'onError failed'), site),
  });
}
