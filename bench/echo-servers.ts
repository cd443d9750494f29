import type { Workload } from './workloads.ts';

const direct = { 'lastword, direct()': 'direct.echo' };
const machines = { 'a protocol machine': 'machine.echo', 'the machine, direct()': 'machine.echoOnDirect' };
/** They keep a connection outside any JavaScript heap, so they have no figure for that. */
const native = { 'Bun.listen': 'bun.echo', 'C, epoll': 'epoll.c' };

/** More echo servers, by the workload that they join. A machine takes messages, and so no bulk. */
const joining: Record<string, Workload['servers']> = {
  short: { ...direct, ...machines, ...native },
  ping: { ...direct, ...machines, ...native },
  lone: { ...direct, ...machines, ...native },
  bulk: { ...direct, ...native },
  'bulk-2': direct,
  'bulk-16': direct,
  idle: { ...direct, ...machines },
};

export function withEchoServers(name: string, workload: Workload): Workload {
  return { ...workload, servers: { ...workload.servers, ...joining[name] } };
}
