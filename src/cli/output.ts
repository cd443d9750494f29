import { inspect } from 'node:util';
import { asLogText } from '../core/connection/fault-log.js';
import { LastwordError } from '../base/errors.js';

/** A failure that belongs to one service. */
export class ServiceError extends LastwordError<'ERR_SERVICE'> {
  readonly service: string;

  constructor(service: string, cause: unknown) {
    super('ERR_SERVICE', `${service}: ${explain(cause)}`, { cause });
    this.service = service;
  }
}

/** The message alone for our errors and the system's. One from a service's own code needs its stack. */
export function explain(error: unknown): string {
  const plain = error instanceof LastwordError || (error instanceof Error && 'syscall' in error);
  return plain ? error.message : inspect(error);
}

export function say(line: string): void {
  process.stdout.write(`${asLogText(line)}\n`);
}

export function complain(text: string): void {
  process.stderr.write(`lastword: ${asLogText(text)}\n`);
}
