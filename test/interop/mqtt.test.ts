import { expect } from 'chai';
import { startExample } from '../support/example.ts';
import { launch } from '../support/process.ts';

const client = (program, { port }, args) =>
  launch('stdbuf', [
    '-oL',
    program,
    '-h',
    '127.0.0.1',
    '-p',
    String(port),
    '-V',
    'mqttv311',
    ...args.split(' '),
  ]);

async function publish(broker, args, input) {
  const run = client('mosquitto_pub', broker, args);
  run.child.stdin.end(input);
  expect(await run.exited, run.stderr).to.equal(0);
}

/** Resolves once the broker has granted the subscription. */
async function subscribe(broker, args) {
  const run = client('mosquitto_sub', broker, `-d -F >%t,%q,%r,%p ${args}`);
  await run.prints(/Subscribed/);
  const messages = async () => {
    expect(await run.exited, run.stderr).to.equal(0);
    return [...run.stdout.matchAll(/^>(.*)$/gm)].map(([, line]) => line);
  };
  return Object.assign(run, { messages });
}

describe('the MQTT example with the Mosquitto clients', () => {
  let broker;
  beforeEach(async () => (broker = await startExample('mqtt/main.ts')));

  it('routes by wildcard, at the lower QoS of the two sides', async () => {
    const plus = await subscribe(broker, '-t home/+/door -q 1 -C 2');
    const hash = await subscribe(broker, '-t home/# -C 3');
    for (const args of [
      '-t shed/a/door -m 0',
      '-t home/a/door -m 1 -q 1',
      '-t home -m 2',
      '-t home/b/door -m 3',
    ])
      await publish(broker, `${args} -i one`);
    expect(await plus.messages()).to.have.members(['home/a/door,1,0,1', 'home/b/door,0,0,3']);
    expect(await hash.messages()).to.have.members(['home/a/door,0,0,1', 'home,0,0,2', 'home/b/door,0,0,3']);
  });

  it('delivers 5,000 messages at QoS 1, whole and in order', async () => {
    const numbers = Array.from({ length: 5000 }, (_, at) => at);
    const reader = await subscribe(broker, '-t n -q 1 -C 5000');
    await publish(broker, '-t n -q 1 -l', `${numbers.join('\n')}\n`);
    expect(await reader.messages()).to.deep.equal(numbers.map((number) => `n,1,0,${number}`));
  });

  it('retains the last message of a topic, until an empty one', async () => {
    for (const args of ['-t a -m old', '-t a -m new', '-t b -m gone', '-t b -n'])
      await publish(broker, `${args} -r -q 1`);
    const reader = await subscribe(broker, '-t # -q 1 -C 2');
    await publish(broker, '-t end -m live');
    expect(await reader.messages()).to.deep.equal(['a,1,1,new', 'end,0,0,live']);
  });

  it('publishes the will of a client that dies, and not of one that says goodbye', async () => {
    const reader = await subscribe(broker, '-t wills -C 1');
    await publish(broker, '-t x -m x --will-topic wills --will-payload polite');
    (await subscribe(broker, '-t x --will-topic wills --will-payload killed')).child.kill('SIGKILL');
    expect(await reader.messages()).to.deep.equal(['wills,0,0,killed']);
  });

  it('gives a client id to its newest user', async () => {
    const reader = await subscribe(broker, '-t wills -C 1');
    await subscribe(broker, '-t x -i same --will-topic wills --will-payload displaced');
    await publish(broker, '-t x -m x -i same');
    expect(await reader.messages()).to.deep.equal(['wills,0,0,displaced']);
  });

  it('answers pings, and drops a client that has stopped sending them', async () => {
    const reader = await subscribe(broker, '-t wills -C 1');
    const sleeper = await subscribe(broker, '-t x -k 5 --will-topic wills --will-payload silent');
    await sleeper.prints(/PINGRESP/);
    sleeper.child.kill('SIGSTOP');
    expect(await reader.messages()).to.deep.equal(['wills,0,0,silent']);
  });
});
