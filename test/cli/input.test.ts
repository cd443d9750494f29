import { join } from 'node:path';
import { expect } from 'chai';
import fc from 'fast-check';
import { parseCommand } from '#src/cli/command-line.js';
import { parseJson } from '#src/cli/json-with-offsets.js';
import { planOf } from '#src/cli/service-plan.js';
import { readServicesFile } from '#src/cli/services-file.js';
import { seeded } from '../support/decoding.ts';
import { rejection } from '../support/waiting.ts';
import { project } from './command.ts';

const servicesIn = async (file) => (await readServicesFile(file)).services;
const read = (content) => servicesIn(join(project({ 's.json': content }).folder, 's.json'));
const withEntry = (text) => `{ "services": {\r\n"a": { "module": "a.js",\r\n  ${text} } } }`;

describe('a services file', () => {
  const text = withEntry('"args": { "word": "Grüße 😀" }');
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  const encodings = {
    'UTF-8': text,
    'UTF-8 with a byte-order mark': `\uFEFF${text}`,
    'UTF-16LE': utf16(`\uFEFF${text}`),
    'UTF-16BE': utf16(`\uFEFF${text}`).swap16(),
    'UTF-16LE with no mark': utf16(text),
    'UTF-16BE with no mark': utf16(text).swap16(),
  };
  for (const [name, content] of Object.entries(encodings)) {
    it(`may be in ${name}`, async () => {
      expect((await read(content))[0].args).to.deep.equal({ word: 'Grüße 😀' });
    });
  }

  // Files like this one are stored, so it must be read for ever. Add to it, and never change it.
  it('of version 1 may have all of these keys', async () => {
    const tcp = {
      ...{
        port: 7000,
        host: '::1',
        backlog: 5,
        reusePort: false,
        ipv6Only: true,
        noDelay: false,
        keepAlive: true,
      },
      ...{ keepAliveInitialDelay: 1000, maxConnections: 2, maxConnectionsPerAddress: 1, refusal: 'busy' },
      queue: { max: 1, timeout: 2 },
      timeouts: { handshake: 1, idle: 2, write: 3, halfClosed: 4, lingerIdle: 5, linger: 6 },
      proxyProtocol: { trust: ['127.0.0.1'] },
    };
    const services = {
      tcp: { module: './a.js', args: { list: [1, null] }, suspended: true, ...tcp },
      unix: { module: '/b.js', path: 'run/b.sock' },
      inherited: { module: '/b.js', fd: 3 },
    };
    const { folder } = project({ 's.json': JSON.stringify({ version: 1, services }) });
    const plain = { module: '/b.js', args: {}, suspended: false };
    expect(await servicesIn(join(folder, 's.json'))).to.deep.equal([
      {
        name: 'tcp',
        module: join(folder, 'a.js'),
        args: { list: [1, null] },
        suspended: true,
        overrides: tcp,
      },
      { name: 'unix', ...plain, overrides: { path: join(folder, 'run/b.sock') } },
      { name: 'inherited', ...plain, overrides: { fd: 3 } },
    ]);
  });

  const wrong = {
    'a later version': [
      '{ "new": 1,\n"version": 2 }',
      ':2:1: Invalid version (2): this lastword reads version 1',
    ],
    'a version as text': ['{ "version": "1", "services": {} }', ':1:3: Invalid version'],
    'no services': ['{}', ':1:1: Invalid services'],
    'a list': ['[]', ':1:1: Invalid file'],
    nothing: ['', ':1:1: Expected a value, but found the end of the file'],
    'no module': ['{ "services": {\n "a": {} } }', ':2:2: Invalid services.a.module'],
    'a space in a name': ['{ "services": { "a b": {} } }', ':1:17: Invalid services.a b'],
    'an unknown key': [withEntry('"timeouts": { "idel": 1 }'), ':3:17: Invalid services.a.timeouts.idel'],
    'a wrong value': [withEntry('"port": "80"'), ":3:3: Invalid services.a.port ('80')"],
    'a wrong range': [
      withEntry('"proxyProtocol": { "trust": ["::1/999"] }'),
      ':3:22: Invalid services.a.proxyProtocol.trust',
    ],
    'two addresses': [
      withEntry('"port": 80, "fd": 3'),
      ':3:15: Invalid services.a.fd (3): give either port or fd',
    ],
    'a mode as a number': [
      withEntry('"mode": 440'),
      ':3:3: Invalid services.a.mode (440): use three octal digits',
    ],
    'no workers': [withEntry('"workers": 0'), ':3:3: Invalid services.a.workers (0)'],
    'a limit for workers that it has not': [
      withEntry('"blockTimeout": 9'),
      ':3:3: Invalid services.a.blockTimeout (9): give it only with workers',
    ],
    'a descriptor as text': [withEntry('"fd": "3"'), ":3:3: Invalid services.a.fd ('3')"],
    'a port and a named socket': [withEntry('"port": 1, "fd": "web"'), 'give either port or fd'],
    'a status with no address': ['{ "status": {}, "services": {} }', ':1:3: Invalid status.port'],
    'an unknown log format': ['{ "log": { "format": "xml" }, "services": {} }', ':1:12: Invalid log.format'],
    'a repeated key': [withEntry('"module": "b.js"'), ':3:3: The key "module" is there twice'],
    'a comma too many': [withEntry('"port": 80,'), ':3:13: Remove this comma'],
    'a comma too few': [withEntry('"port": 80 "fd": 3'), ':3:14: Expected "," or "}", but found a string'],
    'a comment': [
      withEntry('// off'),
      ':3:3: Expected a key in double quotes, but found "/". JSON has no comments',
    ],
    'curly quotes': [withEntry('“port”: 80'), 'Use straight double quotes'],
    'a no-break space': [withEntry('"port":\u00a080'), ':3:10: Expected a value, but found U+00A0'],
    'a Windows path': [withEntry('"path": "C:\\srv"'), ':3:14: This is no JSON escape'],
    'an open string': ['{ "a\n', ':1:5: Expected the closing quote, but found the end of the line'],
    'a legacy code page': [
      Buffer.from(withEntry('"refusal": "é"'), 'latin1'),
      ':3:15: This character is not valid UTF-8',
    ],
    'UTF-32': [Buffer.from('fffe00007b0000007d000000', 'hex'), ': This is UTF-32'],
    'no end to its nesting': ['['.repeat(100_000), 'nested more than 64 deep'],
    'more than 1 MiB': [' '.repeat(2 ** 20 + 1), '1 MiB at most'],
  };
  for (const [name, [content, message]] of Object.entries(wrong)) {
    it(`with ${name} is rejected, with the place and the cause`, async () => {
      const error = await rejection(read(content));
      expect(error.code).to.equal('ERR_SERVICES_FILE');
      expect(error.message).to.include(message);
    });
  }

  it('is parsed as JSON.parse would, whole or with a character changed', () => {
    const attempt = (parse) => {
      try {
        return { value: parse() };
      } catch (error) {
        return { error };
      }
    };
    const edit = fc.constantFrom('', ...'"\\,:{}[]0-.e \n');
    const property = fc.property(fc.json({ maxDepth: 4 }), fc.nat(), edit, (json, at, character) => {
      const cut = at % json.length;
      for (const source of [json, json.slice(0, cut) + character + json.slice(cut + 1)]) {
        const ours = attempt(() => parseJson(source, 'file').value);
        if (ours.error?.message.includes('twice')) continue;
        const theirs = attempt(() => JSON.parse(source));
        expect(ours.value).to.deep.equal(theirs.value);
        expect(ours.error?.code).to.equal(theirs.error && 'ERR_SERVICES_FILE');
      }
    });
    fc.assert(property, seeded);
  });

  it('wins over init: the address as a whole, and timeouts key by key', () => {
    const options = { handler: () => '', port: 1, host: '::1', timeouts: { idle: 1, write: 2 } };
    const plan = (overrides) => planOf({ name: 'a', overrides }, { options });
    expect([{}, { port: 2 }, { path: '/a' }].map((overrides) => plan(overrides).address)).to.deep.equal([
      '[::1]:1',
      '[::1]:2',
      '/a',
    ]);
    expect(plan({ timeouts: { idle: 3 } }).options.timeouts).to.deep.equal({ idle: 3, write: 2 });
  });
});

describe('a command line', () => {
  const wrong = {
    start: 'There is no command "start"',
    serve: 'Give a service module',
    'serve a.js b.js': '"b.js" is a second',
    'serve a.js --prot 1': 'There is no option --prot',
    'serve a.js --port': '--port',
    'serve a.js --port 0x50': "Invalid --port ('0x50')",
    'serve a.js --port 65536': 'Invalid --port (65536)',
    'serve a.js --port 1 --path a': 'either --path',
    'serve a.js --arg word': 'name=value',
    'serve a.js --timeout 10s': 'Invalid --timeout',
    'serve a.js --inspect=all': 'Invalid --inspect',
    'serve a.js --workers 0': 'Invalid --workers (0)',
    'serve a.json --workers 2': '--workers is for one module',
    'serve a.js --fd web --port 1': 'Give --fd with no --port',
    'serve a.js --status localhost': 'Write --status as 9100',
    'serve a.js --log xml': 'Invalid --log',
    'serve a.js --log-level loud': 'Invalid --log-level',
    'serve a.js --drain-delay 5s': 'Invalid --drain-delay',
    'serve a.json --port 1': '--port is for one module',
  };
  for (const [line, message] of Object.entries(wrong)) {
    it(`of "${line}" is rejected`, () => {
      expect(() => parseCommand(line.split(' '))).to.throw(message);
    });
  }

  it('wins over the file', async () => {
    const stored = {
      status: { path: 's' },
      drainDelay: 1,
      log: { format: 'json', level: 'warn' },
      services: {},
    };
    const { folder } = project({ 's.json': JSON.stringify(stored) });
    const asked = (...flags) => parseCommand(['serve', join(folder, 's.json'), ...flags]).read();
    expect(await asked()).to.deep.equal({ ...stored, status: { path: join(folder, 's') }, services: [] });
    expect(await asked('--status', '[::1]:9', '--drain-delay', '0', '--log', 'text')).to.deep.equal({
      status: { host: '::1', port: 9 },
      drainDelay: 0,
      log: { format: 'text', level: 'warn' },
      services: [],
    });
  });

  it('may give --inspect a port, or none', () => {
    const lines = ['serve a.js', 'serve --inspect a.js', 'serve a.js --inspect=9300'];
    expect(lines.map((line) => parseCommand(line.split(' ')).inspectPort)).to.deep.equal([
      undefined,
      0,
      9300,
    ]);
  });
});
