/** The options that belong to a listening socket, which the primary has and its workers have not. */
import { OptionError } from '../../base/errors.js';
import type { PortOptions } from '../../core/acceptor/listen-options.js';

const ADDRESS = ['port', 'path', 'fd'] as const;
const OTHERS = ['host', 'mode', 'backlog', 'reusePort', 'ipv6Only'] as const;
type Key = (typeof ADDRESS | typeof OTHERS)[number];
export type ListenerOptions = Pick<PortOptions, Key>;

export const PORT_OPTIONS: readonly string[] = [...ADDRESS, ...OTHERS];

export const hasAddress = (options: ListenerOptions): boolean =>
  ADDRESS.some((key) => options[key] !== undefined);

export function splitPortOptions<T extends ListenerOptions>(
  options: T,
): { port: ListenerOptions; rest: Omit<T, Key> } {
  const part = (ofPort: boolean): object =>
    Object.fromEntries(Object.entries(options).filter(([key]) => PORT_OPTIONS.includes(key) === ofPort));
  return { port: part(true), rest: part(false) as Omit<T, Key> };
}

/** Throws if `init` asks for something of a port that was bound as `port`, without it. */
export function checkNothingIgnored(fromInit: ListenerOptions, port: ListenerOptions): void {
  for (const key of OTHERS) {
    // They go with an address of their kind, which has been replaced.
    const replaced =
      (key === 'host' && port.port === undefined) || (key === 'mode' && port.path === undefined);
    if (replaced || fromInit[key] === undefined || port[key] !== undefined) continue;
    const mend = `with workers, the port is opened before init runs; set ${key} where its address is set`;
    throw new OptionError(`${key} from init`, fromInit[key], mend);
  }
}
