import { setTimeout as sleep } from 'node:timers/promises';
import { onOneAndMany } from './adopt-workload.ts';
import { fanOut } from './fan-out.ts';
import { generate, type Load } from './load.ts';
import type { ServerProcess } from './server-process.ts';
import { wrk } from './wrk.ts';

/** One run's figures, by the name of their column. */
export type Sample = Record<string, number>;

export interface Workload {
  readonly title: string;
  /** Label and `module.export`. Ratios are to the first. */
  readonly servers: Readonly<Record<string, string>>;
  /** Whether the server gets one core and the generator another. Default `true`. */
  readonly pin?: boolean;
  /** MiB of live data that each server holds, as an application would. Default 0. */
  readonly heap?: number;
  /** Runs twice, unrecorded, to warm the server up, and then once for each round. */
  measure(server: ServerProcess): Promise<Sample>;
}

const byHand = { 'node:net by hand': 'node-net.byHand' };
const piped = { 'socket.pipe': 'node-net.piped' };
const others = { 'actor per socket': 'node-net.actorPerSocket', lastword: 'lastword.echo' };
const echoServers = { ...byHand, ...piped, ...others };

/** Measures a load, where one round of it is `opsPerRound` of `unit`. */
function underLoad(load: Load, unit: string, opsPerRound = 1): Workload['measure'] {
  return async (server) => {
    const before = await server.ask('cpu');
    const { seconds, cpuSeconds, p99Seconds } = await generate(server.port, load, true);
    const cpu = (await server.ask('cpu')) - before;
    const ops = load.rounds * opsPerRound;
    return {
      [`CPU µs/${unit}`]: cpu / ops,
      [`${unit}/s`]: ops / seconds,
      'p99 ms': p99Seconds * 1000,
      'RSS MB': (await server.ask('rss')) / 1e6,
      'server busy %': cpu / 1e4 / seconds,
      'load busy %': (100 * cpuSeconds) / seconds,
    };
  };
}

/** Opens connections that each echo once and then stay silent. */
async function holding(server: ServerProcess, count: number): Promise<{ cpu: number; heap: number }> {
  const heapBefore = await server.ask('heap');
  const cpuBefore = await server.ask('cpu');
  const load = { connections: 32, bytes: 64, roundsPerConnection: 1, rounds: count, hold: true };
  const held = await generate(server.port, load, true);
  const cpu = (await server.ask('cpu')) - cpuBefore;
  const heap = (await server.ask('heap')) - heapBefore;
  await held.release();
  while (await isBusy(server));
  return { cpu: cpu / count, heap: heap / count };
}

async function isBusy(server: ServerProcess): Promise<boolean> {
  const before = await server.ask('cpu');
  await sleep(50);
  return (await server.ask('cpu')) - before > 5000;
}

const underWrk: Workload['measure'] = async (server) => {
  const before = await server.ask('cpu');
  const { requests, perSecond } = await wrk(server.port);
  return { 'CPU µs/request': ((await server.ask('cpu')) - before) / requests, 'request/s': perSecond };
};

const bulk: Workload = {
  title: 'Bulk echo on 4 connections',
  servers: { ...piped, ...byHand, ...others },
  measure: underLoad({ connections: 4, bytes: 2 ** 20, window: 4, rounds: 600 }, 'MiB'),
};

/** V8 starts full collections only above 8 MB of heap, so the size of the application decides who pays for them. */
function bulkBeside(heap: number): Workload {
  const servers = { ...piped, lastword: 'lastword.echo' };
  return { ...bulk, title: `${bulk.title}, beside ${heap} MiB of other data`, servers, heap };
}

export const workloads: Record<string, Workload> = {
  short: {
    title: 'Connect, echo 64 bytes, close; 32 at a time',
    servers: { ...echoServers, 'by hand, no keep-alive': 'node-net.noKeepAlive' },
    measure: underLoad({ connections: 32, bytes: 64, roundsPerConnection: 1, rounds: 10_000 }, 'conn'),
  },
  ping: {
    title: '64-byte round trips on 64 connections',
    servers: { ...echoServers, 'by hand, writing together': 'node-net.writingTogether' },
    measure: underLoad({ connections: 64, bytes: 64, rounds: 100_000 }, 'trip'),
  },
  lone: {
    title: '64-byte round trips on one connection',
    servers: { ...byHand, lastword: 'lastword.echo' },
    measure: underLoad({ connections: 1, bytes: 64, rounds: 20_000 }, 'trip'),
  },
  bulk,
  'bulk-2': bulkBeside(2),
  'bulk-16': bulkBeside(16),
  lines: {
    title: 'Pipelined 16-byte lines, 64 deep, on 16 connections',
    servers: {
      'node:readline': 'node-net.readline',
      'batched by hand': 'node-net.batched',
      lastword: 'lastword.upperCase',
    },
    measure: underLoad({ connections: 16, bytes: 64 * 16, rounds: 6000 }, 'line', 64),
  },
  http: {
    title: 'A bare node:http application under wrk, on 64 connections',
    servers: { 'node:http': 'http.plainBare', hostHttp: 'http.hostedBare' },
    measure: underWrk,
  },
  adopt: {
    title: 'A bare node:http application under wrk, adopted',
    servers: {
      'node:http': 'http.plainBare',
      'adopt, sockets lent': 'http.adoptedBare',
      'adopt, sockets driven': 'http.drivenBare',
    },
    measure: onOneAndMany,
  },
  express: {
    title: 'An Express application under wrk, on 64 connections',
    servers: { 'node:http': 'http.plainExpress', hostHttp: 'http.hostedExpress' },
    measure: underWrk,
  },
  fastify: {
    title: 'A Fastify application under wrk, on 64 connections',
    servers: { 'node:http': 'http.plainFastify', hostHttp: 'http.hostedFastify' },
    measure: underWrk,
  },
  mqtt: fanOut,
  cpu: {
    title: 'A CPU-bound handler on 16 connections',
    servers: {
      'event loop': 'lastword.oneLoop',
      'one thread': 'lastword.oneThread',
      'two threads': 'lastword.twoThreads',
      'two processes': 'lastword.twoProcesses',
    },
    pin: false,
    async measure(server) {
      const rounds = 1000;
      const { seconds, p99Seconds } = await generate(
        server.port,
        { connections: 16, bytes: 16, rounds },
        false,
      );
      return { 'line/s': rounds / seconds, 'p99 ms': p99Seconds * 1000 };
    },
  },
  idle: {
    title: 'Idle connections',
    servers: echoServers,
    async measure(server) {
      const few = await holding(server, 1500);
      const many = await holding(server, 15_000);
      return {
        'heap B/conn of 15,000': many.heap,
        'accept µs of 1,500': few.cpu,
        'accept µs of 15,000': many.cpu,
      };
    },
  },
};
