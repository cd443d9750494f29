import { expect } from 'chai';
import { OptionError } from 'lastword';
import { statusHandler } from 'lastword/status';
import { play, simulate } from 'lastword/testing';
import { afterTest } from '../../support/cleanup.ts';

const UP = { state: 'listening.accepting' };
const pool = (counts) => ({ workers: { size: 4, running: 4, blocked: 0, died: 0, ...counts } });

/** Sends some pieces to a status port, a millisecond apart. */
async function send(options, ...pieces) {
  const faults = [];
  const server = await simulate({ handler: statusHandler(options), onError: (error) => faults.push(error) });
  const peer = server.dial({ steps: pieces.flatMap((write) => [{ write }, { wait: 1 }]) });
  await server.advance(100);
  const [head, body] = peer.text.split('\r\n\r\n');
  const [line, ...headers] = head.split('\r\n');
  return { line, headers, body, faults };
}

const ask = (services, target, method = 'GET') => send({ services }, `${method} ${target} HTTP/1.1\r\n\r\n`);

/** Calls the handler as node:http and Express do. */
function call(handler, url, next) {
  const seen = {};
  const response = {
    writeHead: (status) => ((seen.status = status), response),
    end: (body) => (seen.body = body),
  };
  handler({ method: 'GET', url }, response, next);
  return seen;
}

function replace(object, name, value) {
  const original = object[name];
  object[name] = value;
  afterTest(() => (object[name] = original));
}

describe('the status port, in simulation', () => {
  it('answers in plain text that no cache keeps, and closes', async () => {
    expect(await ask({}, '/live')).to.deep.equal({
      line: 'HTTP/1.1 200 OK',
      headers: [
        'content-type: text/plain; charset=utf-8',
        'content-length: 5',
        'cache-control: no-store',
        'x-content-type-options: nosniff',
        'connection: close',
      ],
      body: 'live\n',
      faults: [],
    });
  });

  it('gives HEAD the headers alone, and tells other methods what is allowed', async () => {
    const head = await ask({}, '/live', 'HEAD');
    expect([head.headers[1], head.body]).to.deep.equal(['content-length: 5', '']);
    expect((await ask({}, '/live', 'OPTIONS')).body).to.equal('live\n');
    const post = await ask({}, '/live', 'POST');
    expect(post).to.include({ line: 'HTTP/1.1 405 Method Not Allowed', body: 'Use GET.\n' });
    expect(post.headers).to.include('allow: GET, HEAD, OPTIONS');
  });

  it('knows only its three paths', async () => {
    for (const path of ['/', '/lively', '/app/live']) {
      const { line, body } = await ask({}, path);
      expect([line, body], path).to.deep.equal([
        'HTTP/1.1 404 Not Found',
        'Try /live, /ready or /metrics.\n',
      ]);
    }
  });

  it('finds the end of a head wherever it is split, with or without carriage returns', async () => {
    for (const pieces of [
      ['GET /live HTTP/1.1\r\n\r', '\n'],
      ['GET /live HTTP/1.1\r\na: b\r\n', '\r\n'],
      [...'GET /live HTTP/1.0\n\n'],
    ])
      expect((await send({ services: {} }, ...pieces)).body).to.equal('live\n');
  });

  it('answers 400 to what is no HTTP/1', async () => {
    for (const request of ['GET /live HTTP/2.0\r\n\r\n', '? GET /live HTTP/1.1\r\n\r\n', '\n\n']) {
      const { line, body } = await send({ services: {} }, request);
      expect([line, body]).to.deep.equal(['HTTP/1.1 400 Bad Request', 'This port speaks HTTP/1.1.\n']);
    }
  });

  it('takes a head of 16 KiB and no more', async () => {
    const head = (length) => `${'GET /live HTTP/1.1\r\na: '.padEnd(length - 2, 'b')}\r\n`;
    expect((await send({ services: {} }, head(16_384), '\r\nignored')).body).to.equal('live\n');
    expect(await send({ services: {} }, head(16_385))).to.include({
      line: 'HTTP/1.1 431 Request Header Fields Too Large',
      body: 'The request is too long.\n',
    });
  });

  it('says nothing to a client that leaves in the middle of its request, and keeps no timer for it', async () => {
    for (const leave of ['end', 'reset']) {
      const server = await simulate(statusHandler({ services: {} }));
      const peer = server.dial({ steps: [{ write: 'GET /li' }, { wait: 1 }, leave] });
      await server.advance(10);
      expect([peer.text, peer.connection.state, server.clock.pending]).to.deep.equal(['', 'closed', 0]);
    }
  });

  it('answers 500 and reports the fault when the services cannot be read', async () => {
    const { line, body, faults } = await ask(async () => ({}), '/ready');
    expect([line, body]).to.deep.equal([
      'HTTP/1.1 500 Internal Server Error',
      'The status could not be read.\n',
    ]);
    expect(faults[0].message).to.match(/^Invalid services .*use an object or a Map/);
  });

  it('says what a service may be', () => {
    expect(() => statusHandler({ services: { a: 1 } })).to.throw(OptionError, 'use an acceptor, a cluster');
  });

  it('waits 5 seconds for a request', async () => {
    const steps = [{ wait: 4999 }, { write: 'GET /live HTTP/1.1\r\n\r\n' }, 'end'];
    expect((await play(statusHandler({ services: {} }), { steps })).text).to.include('200 OK');
  });
});

describe('readiness', () => {
  const readiness = (services, query = '', ready = undefined) =>
    call(statusHandler({ services, ready }), `/ready${query}`);

  it('holds while a service is at work, even if it is full or some of its workers are not', () => {
    const states = ['accepting', 'full', 'unavailable'].map((state) => ({ state: `listening.${state}` }));
    for (const service of [...states, pool(), pool({ running: 2, blocked: 1 })])
      expect(readiness({ service })).to.deep.equal({ status: 200, body: 'ready\n' });
  });

  it('gives every reason why it does not', async () => {
    const services = new Map(
      Object.entries({
        fine: UP,
        paused: { state: 'listening.suspended' },
        leaving: { state: 'draining' },
        dead: pool({ running: 0 }),
        stuck: { ...UP, ...pool({ running: 3, blocked: 3 }) },
      }),
    );
    expect(readiness(services, '', () => false).body.split('\n')).to.deep.equal([
      'not ready',
      '"paused": suspended',
      '"leaving": draining',
      '"dead": no worker is running',
      '"stuck": every worker is blocked',
      'held back by the program',
      '',
    ]);
    expect((await ask(services, '/ready')).line).to.equal('HTTP/1.1 503 Service Unavailable');
  });

  it('can be asked of one service', () => {
    const services = { fine: UP, down: { state: 'closed' } };
    expect(
      ['fine', 'down', 'none'].map((name) => readiness(services, `?service=${name}`).body),
    ).to.deep.equal(['ready\n', 'not ready\n"down": closed\n', 'not ready\nno service\n']);
  });
});

describe('the metrics', () => {
  const stats = {
    states: { 'active.open': 1 },
    protocolStates: { greeting: 2 },
    slotsUsed: 3,
    working: 4,
    accepted: 5,
    activated: 6,
    refused: { full: 7 },
    endings: { clean: 8 },
    bytesRead: 9,
    bytesWritten: 10,
    bytesDiscarded: 11,
    bytesUnsent: 12,
    bytesQueued: 13,
    bytesBuffered: 14,
    maxBuffered: Infinity,
  };
  const pageOf = (services, ready) => call(statusHandler({ services, ready }), '/metrics').body;
  const samplesOf = (page) => page.split('\n').filter((line) => /^[^#]/.test(line));

  it('give each count under its name', () => {
    const a = { ...UP, stats, ...pool({ size: 20, running: 18, blocked: 3, died: 16 }) };
    expect(samplesOf(pageOf({ a }))).to.deep.equal([
      'lastword_ready{service="a"} 1',
      'lastword_connections{service="a",state="active.open"} 1',
      'lastword_protocol_connections{service="a",state="greeting"} 2',
      'lastword_slots_used{service="a"} 3',
      'lastword_working_handlers{service="a"} 4',
      'lastword_accepted_total{service="a"} 5',
      'lastword_activated_total{service="a"} 6',
      'lastword_refused_total{service="a",reason="full"} 7',
      'lastword_closed_total{service="a",ending="clean"} 8',
      'lastword_read_bytes_total{service="a"} 9',
      'lastword_written_bytes_total{service="a"} 10',
      'lastword_discarded_bytes_total{service="a"} 11',
      'lastword_unsent_bytes_total{service="a"} 12',
      'lastword_queued_bytes{service="a"} 13',
      'lastword_buffered_bytes{service="a"} 14',
      'lastword_max_buffered_bytes{service="a"} +Inf',
      'lastword_workers{service="a",state="responsive"} 15',
      'lastword_workers{service="a",state="blocked"} 3',
      'lastword_workers{service="a",state="missing"} 2',
      'lastword_worker_deaths_total{service="a"} 16',
    ]);
  });

  it('put help and a type before the samples of each name, as Prometheus reads them', async () => {
    const { headers, body } = await ask({ a: { ...UP, stats, ...pool() }, b: { ...UP, stats } }, '/metrics');
    expect(headers).to.include('content-type: text/plain; version=0.0.4; charset=utf-8');
    const family = /# HELP (\w+) \S.*\n# TYPE \1 (\w+)\n(?:\1\{.*\n)+/g;
    expect(body.replace(family, '')).to.equal('');
    for (const [, name, type] of body.matchAll(family))
      expect(type, name).to.equal(name.endsWith('_total') ? 'counter' : 'gauge');
  });

  it('leave out what no service has, and follow readiness', () => {
    expect(pageOf({ a: { state: 'closed' } })).to.match(/^#.*\n#.*\nlastword_ready{service="a"} 0\n$/);
    expect(samplesOf(pageOf({ a: UP }, () => false))).to.deep.equal(['lastword_ready{service="a"} 0']);
  });

  it('are read 20 times in a second at most, and again in the next', () => {
    let now = 5000;
    replace(performance, 'now', () => now);
    let accepted = 0;
    const handler = statusHandler({ services: () => ({ a: { ...UP, stats: { ...stats, accepted } } }) });
    const scrape = () => (
      accepted++,
      Number(/accepted_total{.*} (\d+)/.exec(call(handler, '/metrics').body)[1])
    );
    expect(Array.from({ length: 22 }, scrape).slice(-4)).to.deep.equal([19, 20, 20, 20]);
    now += 999;
    expect(scrape()).to.equal(20);
    now += 1;
    expect(scrape()).to.equal(24);
  });
});

describe('the status pages inside another server', () => {
  const failure = new Error('no list');
  const failing = () =>
    statusHandler({
      services() {
        throw failure;
      },
    });

  it('hand other paths and faults to `next`, and answer neither', () => {
    const passed = [];
    const next = (error) => passed.push(error);
    const answers = ['/own', '/ready', '/live'].map((url) => call(failing(), url, next).status);
    expect(answers).to.deep.equal([undefined, undefined, 200]);
    expect(passed).to.deep.equal([undefined, failure]);
  });

  it('answer both by themselves where there is no `next`, and log the fault', () => {
    const logged = [];
    replace(console, 'error', (_, line) => logged.push(line));
    expect(['/own', '/ready'].map((url) => call(failing(), url).status)).to.deep.equal([404, 500]);
    expect(logged.join()).to.include('an acceptor failed to serve: Error: no list');
  });
});
