import { expect } from 'chai';
import { startSmtp } from '../handlers/protocol/smtp-server.ts';
import { certificate } from '../support/certificates.ts';
import { launch } from '../support/process.ts';

async function swaks(port, flags = [], body = 'Hello') {
  const always = `--server 127.0.0.1:${port} --helo client --from a@example.com --to b@example.com --timeout 20`;
  const run = launch('swaks', [...always.split(' '), '--body', '-', ...flags]);
  run.child.stdin.end(body);
  return { code: await run.exited, transcript: run.stdout + run.stderr };
}

describe('swaks and the SMTP example', () => {
  const tls = () => ['--tls', '--tls-verify', '--tls-ca-path', certificate().certFile];
  const ways = {
    'in the clear': [() => [], '<-  250 Stored'],
    'with pipelining': [() => ['--pipeline'], '<-  250 Stored'],
    'over STARTTLS 1.2': [() => [...tls(), '--tls-protocol', 'tlsv1_2'], 'cipher TLSv1.2'],
    'over STARTTLS 1.3': [() => [...tls(), '--tls-protocol', 'tlsv1_3', '--pipeline'], 'cipher TLSv1.3'],
  };
  for (const [way, [flags, sign]] of Object.entries(ways)) {
    it(`deliver lines that start with a dot ${way}`, async () => {
      const smtp = await startSmtp();
      const { code, transcript } = await swaks(smtp.port, flags(), 'one\n.\n..two\nthree');
      expect(code, transcript).to.equal(0);
      expect(transcript).to.include(sign).and.include('221 Bye');
      expect(smtp.mails()).to.have.length(1);
      expect(smtp.mails()[0]).to.include('\r\n\r\none\r\n.\r\n..two\r\nthree\r\n');
    });
  }

  it('agree that a message is too big', async () => {
    const smtp = await startSmtp({ MAX_SIZE: '100000' });
    const { code, transcript } = await swaks(
      smtp.port,
      ['--suppress-data'],
      `${'x'.repeat(70)}\n`.repeat(20_000),
    );
    expect(code, transcript).to.equal(26);
    expect(transcript).to.include('552 Too big').and.include('221 Bye');
    expect(smtp.mails()).to.deep.equal([]);
  });

  it('agree that the server is full', async () => {
    const smtp = await startSmtp({ MAX_CONNECTIONS: '1' });
    await (await smtp.dial()).receives('220');
    const { code, transcript } = await swaks(smtp.port);
    expect(code, transcript).to.equal(21);
    expect(transcript).to.include('421 Too busy');
  });
});
