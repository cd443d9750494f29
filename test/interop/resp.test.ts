import { expect } from 'chai';
import { startExample } from '../support/example.ts';
import { launch } from '../support/process.ts';

async function output(program, { port }, ...args) {
  const run = launch(program, ['-h', '127.0.0.1', '-p', String(port), ...args]);
  expect(await run.exited, run.stderr).to.equal(0);
  return run.stdout;
}

describe('the RESP example with the Redis clients', () => {
  it('serves redis-cli', async () => {
    const server = await startExample('resp/main.ts');
    const answers = [];
    for (const args of [['ping'], ['set', 'k', 'grüße'], ['get', 'k'], ['del', 'k']])
      answers.push(await output('redis-cli', server, ...args));
    expect(answers).to.deep.equal(['PONG\n', 'OK\n', 'grüße\n', '1\n']);
  });

  it('loses none of the pipelined commands of redis-benchmark', async () => {
    const server = await startExample('resp/main.ts');
    const report = await output(
      'redis-benchmark',
      server,
      '-t',
      'set,get,incr',
      '-n',
      '32000',
      '-P',
      '16',
      '-c',
      '20',
      '--csv',
    );
    expect(report.match(/^"(SET|GET|INCR)"/gm)).to.have.length(3);
    expect(await output('redis-cli', server, 'get', 'counter:__rand_int__')).to.equal('32000\n');
  });
});
