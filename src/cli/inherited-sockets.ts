/** The sockets that systemd passes on, as sd_listen_fds(3) describes them. */
import { OptionError } from '../base/errors.js';
import { ServiceError } from './output.js';
import type { ServiceEntry } from './services-file.js';

const FIRST_DESCRIPTOR = 3;

function passedNames({ LISTEN_PID, LISTEN_FDS, LISTEN_FDNAMES }: NodeJS.ProcessEnv): string[] {
  if (LISTEN_PID !== String(process.pid)) return [];
  return (LISTEN_FDNAMES?.split(':') ?? []).slice(0, Number(LISTEN_FDS));
}

/** The descriptor of the socket with this `FileDescriptorName`. */
function descriptorNamed(name: string): number {
  const names = passedNames(process.env);
  const index = names.indexOf(name);
  if (index >= 0 && index === names.lastIndexOf(name)) return FIRST_DESCRIPTOR + index;

  let mend = `the sockets passed to this process are named ${names.join(', ')}`;
  if (index >= 0)
    mend = 'several sockets have this name; give each its own socket unit, or use their numbers';
  else if (names.length === 0)
    mend =
      'no named socket was passed to this process; start it from a socket unit, with no shell or npx between';
  throw new OptionError('fd', name, mend);
}

/** The entry, with the number of the socket that it names. */
export function withDescriptor(entry: ServiceEntry): ServiceEntry {
  if (entry.fdName === undefined) return entry;
  try {
    return { ...entry, overrides: { ...entry.overrides, fd: descriptorNamed(entry.fdName) } };
  } catch (error) {
    throw new ServiceError(entry.name, error);
  }
}
