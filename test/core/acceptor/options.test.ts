import http from 'node:http';
import { expect } from 'chai';
import express from 'express';
import {
  connect,
  createAcceptor,
  delimited,
  jsonLines,
  lengthPrefixed,
  lines,
  listen,
  listenOnce,
  OptionError,
  respond,
} from 'lastword';
import { createMachine } from 'xstate';
import { identity } from '../../support/certificates.ts';
import { rejection } from '../../support/waiting.ts';

const handler = () => '';

describe('a wrong option', () => {
  const cases = [
    [{ port: '7000' }, 'port', "Invalid port ('7000'): use a whole number from 0 to 65535."],
    [{ port: 65_536 }, 'port', '(65536)'],
    [{ port: undefined }, 'port', 'give a port'],
    [{ path: '/tmp/x' }, 'path', 'either port or path'],
    [{ port: undefined, path: '/tmp/x', host: '::1' }, 'host', 'only with port'],
    [{ port: undefined, path: 'x'.repeat(200) }, 'path', 'bytes'],
    [{ handler: undefined }, 'handler', 'give a function'],
    [{ handler: 5 }, 'handler', 'use a function'],
    [{ handler: 'echo.js' }, 'handler', 'fromModule(path)'],
    [{ handler: createMachine({}) }, 'handler', 'fromMachine(machine)'],
    [{ handler: http.createServer() }, 'handler', '([Server]): use hostHttp(server)'],
    [{ handler: express() }, 'handler', 'hostHttp(http.createServer(app))'],
    [
      {
        handler: class Session {
          handle() {
            return '';
          }
        },
      },
      'handler',
      'perConnection(() => new Session())',
    ],
    [{ maxConnections: 0 }, 'maxConnections', 'at least 1'],
    [{ maxConnections: 1.5 }, 'maxConnections', 'whole number'],
    [{ maxConection: 5 }, 'maxConection', 'the nearest is maxConnections'],
    [{ prot: 5 }, 'prot', 'the nearest is port'],
    [{ timeout: 5 }, 'timeout', 'the nearest is timeouts'],
    [{ constructor: 5 }, 'constructor', 'no such option'],
    [{ timeouts: 5 }, 'timeouts', 'use an object such as { handshake: … }'],
    [{ timeouts: { idle: 0 } }, 'timeouts.idle', 'Infinity for no limit'],
    [{ timeouts: { linger: Infinity } }, 'timeouts.linger', 'finite'],
    [{ timeouts: { write: NaN } }, 'timeouts.write', '(NaN)'],
    [{ timeouts: { request: 1 } }, 'timeouts.request', 'use one of handshake, idle'],
    [{ queue: { max: -1 } }, 'queue.max', 'at least 0'],
    [{ refusal: 503 }, 'refusal', 'a string'],
    [{ admit: true }, 'admit', 'a function'],
    [{ signal: {} }, 'signal', 'AbortSignal'],
    [{ keepAlive: 5 }, 'keepAlive', 'true or false'],
    [{ clock: {} }, 'clock', 'now, setTimeout'],
    [{ tls: {} }, 'tls', 'key and cert'],
    [{ tls: { key: 'key.pem', cert: 'cert.pem' } }, 'tls', 'the contents'],
    [{ proxyProtocol: {} }, 'proxyProtocol.trust', 'list the addresses'],
    [{ proxyProtocol: { trust: '10.0.0.1' } }, 'proxyProtocol.trust', 'use a list'],
    [{ proxyProtocol: { trust: ['10.0.0.0/33'] } }, 'proxyProtocol.trust', "('10.0.0.0/33')"],
    [{ proxyProtocol: { trust: ['proxy.example'] } }, 'proxyProtocol.trust', 'an IP address'],
  ];
  for (const [options, option, words] of cases) {
    it(`fails at once, naming ${option}: ${words}`, () => {
      expect(() => createAcceptor({ port: 0, handler, ...options }))
        .to.throw(OptionError, words)
        .that.includes({ code: 'ERR_INVALID_OPTION', option });
    });
  }

  it('is not Infinity for a limit, which leaves it to the descriptors', () => {
    const limitOf = (options) => createAcceptor({ port: 0, handler, ...options }).dump().maxConnections;
    expect(limitOf({ maxConnections: Infinity, maxConnectionsPerAddress: Infinity })).to.equal(limitOf({}));
  });

  it('never shows a key', () => {
    const { key, cert } = identity();
    for (const options of [
      { tls: { key: String(key), cert: String(identity('other').cert) } },
      { tls: String(key) },
      { key: String(key), cert },
      { tsl: { key: String(key) } },
    ]) {
      expect(() => createAcceptor({ port: 0, handler, ...options }))
        .to.throw(OptionError)
        .with.property('message')
        .not.include('PRIVATE');
    }
  });

  it('rejects the calls that return a promise', async () => {
    for (const call of [
      listen(),
      listen({ handler }),
      listenOnce({ port: 0, handler }),
      connect({ port: 0 }),
    ]) {
      expect(await rejection(call)).to.be.instanceOf(OptionError);
    }
  });

  it('fails where a codec is made or used', () => {
    const calls = [
      () => lines({ maxLength: 0 }),
      () => lines({ newline: '\r' }),
      () => jsonLines({ max: 1 }),
      () => delimited(''),
      () => lengthPrefixed({ prefixLength: 8 }),
      () => respond(lines, String),
      () => respond(lines()),
    ];
    for (const call of calls) expect(call).to.throw(OptionError);
  });
});
