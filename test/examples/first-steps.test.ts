import { createHash } from 'node:crypto';
import { expect } from 'chai';
import { MiB, pattern } from '../support/bytes.ts';
import { dial } from '../support/client.ts';
import { startExample } from '../support/example.ts';
import { launch } from '../support/process.ts';

describe('the examples', () => {
  it('tour: does what it tells you to try, prints transitions, and drains on Ctrl-C', async () => {
    const tour = await startExample('tour.ts');
    const [curl] = await tour.run.prints(/head -c .*/);
    const upload = async () => {
      const run = launch('sh', ['-c', curl], { env: { no_proxy: '*' } });
      await run.exited;
      return run.stdout;
    };
    expect(await upload()).to.equal('there is still room\n');
    const holders = [await tour.dial(), await tour.dial()];
    for (const holder of holders) holder.write('hi\n');
    for (const holder of holders) await holder.receives('HI\n');
    expect(await upload()).to.equal('busy\n');
    await tour.run.prints(/"cause":"refused"/);
    tour.run.child.kill('SIGINT');
    for (const holder of holders) expect((await holder.finish()).ending).to.equal('fin');
    await tour.exits();
    expect(tour.run.stdout)
      .to.include('draining.flushing -> draining.lingering')
      .and.include('2 finished, 0 cut');
  });

  it('echo: returns what it gets', async () => {
    const echo = await startExample('echo.ts');
    const client = await echo.dial();
    client.write('hello');
    await client.receives('hello');
    echo.run.child.kill('SIGTERM');
    expect(await client.finish()).to.deep.equal({ ending: 'fin', text: 'hello' });
    await echo.exits();
  });

  it('chat: passes lines on, and outlives a member that resets', async () => {
    const chat = await startExample('chat.ts');
    const members = [];
    while (members.length < 3) {
      members.push(await chat.dial());
      await members.at(-1).receives('welcome');
    }
    const [listener, speaker, rude] = members;
    rude.reset();
    await listener.receives('guest3 left');
    speaker.end('hel\x1blo\n');
    expect((await speaker.finish()).text).to.match(/guest2: hello\ngoodbye\n$/);
    await listener.receives('guest2: hello\nguest2 left\n');
    chat.run.child.kill('SIGTERM');
    expect((await listener.finish()).text).to.match(/goodbye\n$/);
    await chat.exits();
  });

  it('upload: answers after the FIN, and never takes half an upload for a whole one', async () => {
    const upload = await startExample('upload.ts');
    const quitter = await upload.dial();
    quitter.write('half');
    quitter.reset();
    const file = pattern(4 * MiB);
    const client = await upload.dial();
    client.end(file);
    expect((await client.finish()).text).to.equal(
      `${file.length} bytes, sha256 ${createHash('sha256').update(file).digest('hex')}\n`,
    );
    upload.run.child.kill('SIGTERM');
    await upload.exits();
    expect(upload.run.stdout.match(/got \d+/g)).to.deep.equal([`got ${file.length}`]);
  });

  it('passive-data: sends the file on a port of its own, and lets go of one that nobody uses', async () => {
    const ftp = await startExample('passive-data.ts');
    const [control, quitter] = [await ftp.dial(), await ftp.dial()];
    for (const client of [control, quitter]) {
      client.write('GET\r\n');
      await client.receives('\r\n');
    }
    quitter.reset();
    const data = await dial({ address: '127.0.0.1', port: Number(/port (\d+)/.exec(control.text)[1]) });
    expect((await data.finish()).text).to.have.length(39_000);
    await control.receives('226 Transfer complete\r\n');
    control.end();
    ftp.run.child.kill('SIGTERM');
    await ftp.exits();
  });
});
