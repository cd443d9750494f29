/** What the log says of the events of an acceptor or a cluster. */
import { inspect } from 'node:util';
import { codeOf, FrameError } from '../../base/errors.js';
import type { DrainResult } from '../../core/acceptor/acceptor.js';
import type { Outcome } from '../../core/connection/connection.js';
import { hostAndPort } from '../../transport/transport.js';
import type { ClusterEvent, PlainEvent } from '../../workers/processes/cluster-event.js';
import type { LogEntry } from './entry.js';
import type { Log } from './log.js';

type Event = ClusterEvent | PlainEvent;

/** Anything can be thrown, and an error's fields can hold anything. */
export function fieldsOf(error: unknown): Pick<LogEntry, 'cause' | 'message' | 'stack'> {
  const asText = (value: unknown): string => (typeof value === 'string' ? value : inspect(value));
  if (!(error instanceof Error)) return { cause: 'thrown', message: asText(error) };
  const { name, message } = error;
  return { cause: asText(codeOf(error) ?? name), message: asText(message), stack: inspect(error) };
}

export function drainEntry(event: 'closed' | 'retired', service: string, result: DrainResult): LogEntry {
  return { level: result.cut > 0 ? 'warn' : 'info', event, service, ...result };
}

function ofEnding({ cause, ending, bytesUnsent, bytesDiscarded }: Outcome): LogEntry | undefined {
  // A failed handshake has an `error` event, which says more.
  if (cause === 'handshake-failed' || cause === 'handshake-timeout') return undefined;
  const level = ending === 'aborted' || bytesUnsent > 0 ? 'warn' : 'info';
  return { level, event: 'ended', cause, ending, bytesUnsent, bytesDiscarded };
}

function ofError({ error, stage, remote }: Extract<Event, { type: 'error' }>): LogEntry {
  const fields = { ...fieldsOf(error), stage };
  if (error instanceof FrameError) return { level: 'warn', event: 'frame.bad', ...fields, stack: undefined };
  if (stage === 'accept' && remote)
    return { level: 'warn', event: 'handshake.failed', ...fields, stack: undefined };
  return { level: 'error', event: 'fault', ...fields };
}

function entryOf(event: Event): LogEntry | undefined {
  switch (event.type) {
    case 'connection.refused':
      return { level: 'warn', event: 'refused', cause: event.reason };
    case 'connection.closed':
      return ofEnding(event.outcome);
    case 'connection.discarded':
      return { level: 'warn', event: 'discarded', bytesDiscarded: event.bytes };
    case 'error':
      return ofError(event);
    case 'worker.died':
      return {
        level: 'error',
        event: event.type,
        ...fieldsOf(event.error),
        stack: undefined,
        connections: event.connections,
      };
    case 'worker.blocked':
    case 'events.dropped':
      return { level: 'warn', event: event.type };
    case 'worker.unblocked':
      return { level: 'info', event: event.type };
    case 'worker.replaced':
      return { level: 'info', event: event.type, previous: event.previous };
    default:
      return undefined;
  }
}

export function logEvent(log: Log, service: string, event: Event): void {
  let entry;
  try {
    entry = entryOf(event);
  } catch {
    entry = { level: 'error', event: 'fault', message: 'What was thrown cannot be shown.' } as const;
  }
  if (!entry) return;
  const remote = 'remote' in event ? event.remote : undefined;
  const peer = remote && (remote.address ? hostAndPort(remote.address, remote.port) : 'local');
  // A fault of the whole pool comes with this process's id.
  const worker = 'worker' in event && event.worker !== process.pid ? event.worker : undefined;
  log.repeatable({ ...entry, service, worker, peer }, event.type === 'events.dropped' ? event.count : 1);
}
