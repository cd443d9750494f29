import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { sep } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { expect } from 'chai';
import { lines } from 'lastword';
import * as own from 'rxjs';
import { start } from '../../support/server.ts';
import { until } from '../../support/waiting.ts';

/** Loads RxJS anew, and leaves no trace of it in the module cache, as a bundle would. */
function secondCopy() {
  const require = createRequire(import.meta.url);
  const files = () => Object.keys(require.cache).filter((file) => file.includes(`${sep}rxjs${sep}`));
  const forget = () => files().forEach((file) => Reflect.deleteProperty(require.cache, file));
  const first = Object.fromEntries(files().map((file) => [file, require.cache[file]]));
  forget();
  const copy = require('rxjs');
  forget();
  Object.assign(require.cache, first);
  return copy;
}

const other = secondCopy();
const bug = new Error('bug');
const fail = () => {
  throw bug;
};
const ignore = () => undefined;

async function served(handler) {
  const server = await start({ handler });
  const client = await server.dial();
  await until(() => server.acceptor.stats.activated === 1);
  return { server, client };
}

describe('a second copy of RxJS', () => {
  it('shares no class with the first', () => {
    expect(other.of(1)).not.to.be.instanceOf(own.Observable);
  });

  it('leaves every other uncaught exception to end the process', async () => {
    const program = `
      import { connect, listen } from 'lastword';
      const handler = ({ data$ }) => void data$.subscribe({ error: (ours) => {
        setTimeout(() => { throw ours; });
        setTimeout(() => { throw new Error('not ours'); }, 5);
      } });
      const acceptor = await listen({ port: 0, handler });
      (await connect({ port: acceptor.address().port })).abort();`;
    const run = promisify(execFile)(process.execPath, ['--input-type=module', '-e', program], {
      timeout: 9000,
    });
    const { code, stderr } = await run.catch((error) => error);
    expect([code, /^Error: not ours/m.test(stderr)]).to.deep.equal([1, true]);
  });
});

for (const [name, rx] of Object.entries({ 'the same copy': own, 'a second copy': other })) {
  describe(`operators from ${name} of RxJS`, () => {
    const firsts = {
      first: (input) => new Promise((resolve) => input.pipe(rx.first()).subscribe(resolve)),
      firstValueFrom: (input) => rx.firstValueFrom(input),
      'from and take': (input) => rx.lastValueFrom(rx.from(input).pipe(rx.take(1))),
      merge: (input) => rx.firstValueFrom(rx.merge(input, rx.NEVER)),
      takeUntil: (input) =>
        new Promise((resolve) => {
          const enough = new rx.Subject();
          input.pipe(rx.takeUntil(enough)).subscribe((line) => {
            enough.next();
            resolve(line);
          });
        }),
    };
    for (const [operator, firstOf] of Object.entries(firsts)) {
      it(`leave the rest of the input after ${operator}`, async () => {
        const { client } = await served(async (connection) => {
          const input = connection.messages(lines());
          // The second and third time, the input is already held when the operator subscribes.
          const seen = [await firstOf(input), await firstOf(input), await firstOf(input)];
          for await (const line of input) seen.push(line);
          return seen.join();
        });
        client.end('a\nb\nc\nd\ne\n');
        expect((await client.finish()).text).to.equal('a,b,c,d,e');
      });
    }

    const unhandled = {
      merge: ({ data$ }) => rx.merge(data$, rx.NEVER).subscribe(ignore),
      'merge and observeOn': ({ data$ }) =>
        rx.merge(data$, rx.NEVER).pipe(rx.observeOn(rx.asapScheduler)).subscribe(),
      share: ({ data$ }) => rx.merge(data$, rx.NEVER).pipe(rx.share()).subscribe(ignore),
      from: (connection) => rx.from(connection).subscribe(ignore),
      'a Subject'({ data$ }) {
        const subject = new rx.Subject();
        subject.subscribe(ignore);
        data$.subscribe(subject);
      },
    };
    for (const [operator, subscribe] of Object.entries(unhandled)) {
      it(`survive a reset behind ${operator}`, async () => {
        const { server, client } = await served((connection) => void subscribe(connection));
        client.reset();
        expect(await server.outcome()).to.include({ ending: 'reset' });
        // RxJS rethrows on a timer, and mocha would fail this test for it.
        await sleep(10);
        expect(process.hasUncaughtExceptionCaptureCallback()).to.equal(false);
      });
    }

    it('close on a bad frame behind a Subject', async () => {
      const { server, client } = await served((connection) => {
        unhandled['a Subject']({ data$: connection.messages(lines({ maxLength: 1 })) });
      });
      client.write('long\n');
      await client.finish();
      expect(await server.outcome()).to.include({ cause: 'bad-frame' });
    });

    const faulty = {
      'a subscriber behind from': ({ data$ }) => void rx.from(data$).subscribe(fail),
      'an operator behind from': ({ data$ }) => void rx.from(data$).pipe(rx.map(fail)).subscribe(),
      'a teardown': ({ data$ }) => void data$.pipe(rx.finalize(fail), rx.map(String)).subscribe(),
      'a reply': () => rx.throwError(() => bug),
      "a reply's teardown": ({ data$ }) => rx.from(data$).pipe(rx.finalize(fail)),
    };
    for (const [place, handler] of Object.entries(faulty)) {
      it(`have a throw in ${place} reported once`, async () => {
        const { server, client } = await served(handler);
        client.end('x');
        await server.outcome();
        expect(server.takeFaults().map(({ error }) => error)).to.deep.equal([bug]);
      });
    }

    it('make a reply, which takeUntil ends at a drain', async () => {
      const { server, client } = await served(({ data$, shutdown$ }) =>
        rx.concat(rx.of('hi '), data$.pipe(rx.takeUntil(shutdown$)), rx.of(' bye')),
      );
      client.write('x');
      await client.receives('x');
      void server.acceptor.close();
      expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hi x bye' });
    });

    it('make an endless reply, which stops at a reset', async () => {
      const subject = new rx.Subject();
      const { client } = await served(() => subject);
      expect(subject.observed).to.equal(true);
      client.reset();
      await until(() => !subject.observed);
    });

    it('keep nothing for the messages that mergeMap is done with', async () => {
      let subscription;
      let count = 0;
      const { client } = await served((connection) => {
        const answers = connection.messages(lines()).pipe(rx.mergeMap((line) => rx.of(line)));
        subscription = answers.subscribe(() => count++);
      });
      client.write('a\n'.repeat(100));
      await until(() => count === 100);
      expect(subscription._finalizers.length).to.be.below(5);
    });
  });
}
