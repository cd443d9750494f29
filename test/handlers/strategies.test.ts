import { writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { expect } from 'chai';
import { fromModule, listen, perConnection } from 'lastword';
import { scratchFolder } from '../support/cleanup.ts';
import { start } from '../support/server.ts';
import { rejection } from '../support/waiting.ts';

class Counter {
  count = 0;
  handle() {
    return String(++this.count);
  }
}

async function twoAnswers(handler) {
  const server = await start({ handler });
  return [(await (await server.dial()).finish()).text, (await (await server.dial()).finish()).text];
}

function moduleWith(source) {
  const path = join(scratchFolder(), 'handler #1.mjs');
  writeFileSync(path, source);
  return path;
}

describe('creation strategies', () => {
  it('makes a new object for each connection', async () => {
    expect(await twoAnswers(perConnection(() => new Counter()))).to.deep.equal(['1', '1']);
    expect(await twoAnswers(perConnection(async () => new Counter()))).to.deep.equal(['1', '1']);
  });

  it('shares one instance', async () => {
    expect(await twoAnswers(new Counter())).to.deep.equal(['1', '2']);
  });

  it('loads a module by path', async () => {
    const path = moduleWith('let count = 0; export default () => String(++count);');
    expect(await twoAnswers(fromModule(relative('.', path)))).to.deep.equal(['1', '2']);
  });

  it('fails to open when the module is missing or has no handler', async () => {
    const open = (path) => rejection(listen({ port: 0, handler: fromModule(path) }));
    expect(await open('no-such-module.js')).to.include({ code: 'ERR_MODULE_NOT_FOUND' });
    expect((await open(moduleWith('export const handler = 1;'))).message).to.include(
      'default export of file:',
    );
  });

  it('starts a strategy before it binds, and stops it after the last connection, on each opening', async () => {
    const log = [];
    const handler = {
      start: () => void log.push('start'),
      make: () => () => 'hi',
      stop: () => void log.push('stop'),
    };
    const { acceptor } = await start({ handler });
    await acceptor.close();
    await acceptor.open();
    expect(await rejection(listen({ port: acceptor.address().port, handler }))).to.include({
      code: 'EADDRINUSE',
    });
    expect(log).to.deep.equal(['start', 'stop', 'start', 'start', 'stop']);
  });

  const fail = () => JSON.parse('{');
  const failures = [
    ['accept', { admit: fail, handler: () => '' }],
    ['make', { handler: perConnection(fail) }],
    ['make', { handler: perConnection(async () => fail()) }],
    ['make', { handler: perConnection(() => undefined) }],
    ['activate', { handler: { open: fail, handle: () => 'never' } }],
    ['activate', { handler: { open: async () => fail(), handle: () => 'never' } }],
    ['serve', { handler: { handle: fail } }],
  ];
  for (const [index, [stage, options]] of failures.entries()) {
    it(`tells a failure to ${stage} apart, and frees the slot (${index + 1})`, async () => {
      const server = await start({ maxConnections: 1, ...options });
      expect(await (await server.dial()).finish()).to.deep.equal({ ending: 'fin', text: '' });
      await server.outcome();
      expect(server.ofType('error').map((event) => event.stage)).to.deep.equal([stage]);
      expect(server.takeFaults()).to.have.length(1);
      expect([server.acceptor.state, server.acceptor.stats.slotsUsed]).to.deep.equal([
        'listening.accepting',
        0,
      ]);
    });
  }
});
