import { expect } from 'chai';
import { startExample } from '../support/example.ts';

const command = (...words) =>
  `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;

describe('the RESP example', () => {
  it('answers pipelined commands, keeps quoted text on one line, and explains a bad frame', async () => {
    const resp = await startExample('resp/main.ts');
    const say = async (input) => {
      const client = await resp.dial();
      client.end(input);
      return (await client.finish()).text;
    };
    const commands = [
      ['SET', 'k', 'a\r\nb'],
      ['get', 'k'],
      ['INCR', 'n'],
      ['INCR', 'k'],
      ['DEL', 'k', 'x'],
      ['GET', 'k'],
      ['no\r\n+OK'],
    ];
    expect((await say(commands.map((words) => command(...words)).join(''))).split('\r\n')).to.deep.equal([
      ...['+OK', '$4', 'a', 'b', ':1', '-ERR value is not an integer or out of range', ':1', '$-1'],
      "-ERR unknown command 'no??+OK', or wrong number of arguments",
      '',
    ]);
    expect(await say('*1\r\n$4294967296\r\n')).to.include('at most 1048576 bytes');
    for (const input of ['PING\r\n', '$1\r\na\r\n', '*2\r\n*1\r\n'])
      expect(await say(input)).to.include('expected an array');
    resp.run.child.kill('SIGTERM');
    await resp.exits();
  });
});

describe('the metrics example', () => {
  it('exports the stats through prom-client', async () => {
    const example = await startExample('metrics.ts', [], { METRICS_PORT: '0' });
    const [, address] = await example.run.prints(/metrics (\S+)\/tcp/);
    const client = await example.dial();
    client.write('hello');
    await client.receives('hello');
    for (const scrape of ['first', 'second']) {
      const page = await (await fetch(`http://${address}/`)).text();
      expect(page, scrape)
        .to.include('lastword_connections{state="active.open"} 1\n')
        .and.include('lastword_bytes_total{kind="read"} 5\n');
    }
  });
});
