import { once } from 'node:events';
import tls from 'node:tls';
import { expect } from 'chai';
import { fromMachine } from 'lastword';
import { smtpMachine } from '../../../examples/smtp/machine.ts';
import { certificate, identity } from '../../support/certificates.ts';
import { Client } from '../../support/client.ts';
import { startExample } from '../../support/example.ts';
import { start } from '../../support/server.ts';
import { startSmtp } from './smtp-server.ts';

const crlf = (...lines) => lines.map((line) => `${line}\r\n`).join('');
const ENVELOPE = crlf('MAIL FROM:<a@example.com>', 'RCPT TO:<b@example.com>', 'DATA');
const HELO = crlf('HELO client');
const QUIT = crlf('QUIT');

/** The code of each reply, up to the server's FIN. */
async function codes(client) {
  const { ending, text } = await client.finish();
  expect(ending).to.equal('fin');
  return text.match(/^\d{3}(?= )/gm).join(' ');
}

async function receiver(settings = {}) {
  const mails = [];
  const store = async (mail) => void mails.push(mail);
  const machine = smtpMachine({ tls: identity(), maxSize: 100, store, ...settings });
  const client = await (await start({ handler: fromMachine(machine) })).dial();
  return { mails, client };
}

describe('the SMTP example', () => {
  const dialogues = {
    'takes pipelined messages, and undoes dot-stuffing': [
      HELO + ENVELOPE + crlf('..', '..dot', 'QUIT', '.') + ENVELOPE + crlf('.') + QUIT,
      '220 250 250 250 354 250 250 250 354 250 221',
      ['.\r\n.dot\r\nQUIT\r\n', ''],
    ],
    'ends a message only at CRLF, dot, CRLF': [
      HELO + ENVELOPE + crlf('a\n.\nb', '.\n', '.') + QUIT,
      '220 250 250 250 354 250 221',
      ['a\n.\nb\r\n\n\r\n'],
    ],
    'takes a message of the largest size, and refuses one more byte': [
      HELO + ENVELOPE + crlf('x'.repeat(99), 'QUIT', '.') + ENVELOPE + crlf('x'.repeat(98), '.') + QUIT,
      '220 250 250 250 354 552 250 250 354 250 221',
      [crlf('x'.repeat(98))],
    ],
    'refuses a declared size at once': [
      HELO + crlf('MAIL FROM:<> SIZE=101', 'MAIL FROM:<> SIZE=100') + QUIT,
      '220 250 552 250 221',
    ],
    'refuses commands out of turn': [
      crlf(
        'MAIL FROM:<>',
        'helo client',
        'RCPT TO:<b>',
        'MAIL FROM:<>',
        'DATA',
        'RSET',
        'RCPT TO:<b>',
        'XYZZY',
      ),
      '220 503 250 503 250 503 250 503 500',
    ],
    'takes 100 recipients': [
      HELO + crlf('MAIL FROM:<>', ...Array(101).fill('RCPT TO:<b>')),
      `220 250 250 ${'250 '.repeat(100)}452`,
    ],
    'stores nothing of a message that is cut short': [HELO + ENVELOPE + crlf('half'), '220 250 250 250 354'],
    'answers a line with no end, and closes': [HELO + 'x'.repeat(1_000_000), '220 250 500'],
  };
  for (const [name, [sent, expected, stored = []]] of Object.entries(dialogues)) {
    it(name, async () => {
      const { client, mails } = await receiver();
      client.end(sent);
      expect(await codes(client)).to.equal(expected);
      expect(mails.map(({ data }) => data)).to.deep.equal(stored);
    });
  }

  it('answers 451 when it cannot store', async () => {
    const { client } = await receiver({ store: () => Promise.reject(new Error('The disk is full.')) });
    client.end(HELO + ENVELOPE + crlf('.') + QUIT);
    expect(await codes(client)).to.equal('220 250 250 250 354 451 221');
  });

  it('starts afresh after STARTTLS, without the commands sent behind it in the clear', async () => {
    const { client, mails } = await receiver();
    await client.write(crlf('EHLO client', 'STARTTLS', 'HELO injected'));
    await client.receives('220 Go ahead\r\n');
    expect(client.text).to.include('250-STARTTLS');
    const socket = tls.connect({ socket: client.socket, ca: certificate().cert, servername: 'localhost' });
    await once(socket, 'secureConnect');

    const secure = new Client(socket, client.socket);
    await secure.write(
      crlf('MAIL FROM:<>', 'EHLO client', 'STARTTLS') + ENVELOPE + crlf('secret', '.') + QUIT,
    );
    expect(await codes(secure)).to.equal('503 250 503 250 250 354 250 221');
    expect(secure.text).not.to.include('250-STARTTLS');
    expect(mails).to.deep.equal([{ from: 'a@example.com', to: ['b@example.com'], data: 'secret\r\n' }]);
  });

  it('says 421 when full, and at shutdown once the message under way is stored', async () => {
    const smtp = await startSmtp({ MAX_CONNECTIONS: '2' });
    const [idle, sending] = [await smtp.dial(), await smtp.dial()];
    await sending.write(HELO + ENVELOPE + crlf('Grüße'));
    await Promise.all([idle.receives('220'), sending.receives('354')]);
    expect(await codes(await smtp.dial())).to.equal('421');

    smtp.run.child.kill('SIGTERM');
    expect(await codes(idle)).to.equal('220 421');
    await sending.write(crlf('.'));
    expect(await codes(sending)).to.equal('220 250 250 250 354 250 421');
    expect([await smtp.run.exited, smtp.run.stderr]).to.deep.equal([0, '']);
    expect(smtp.mails()).to.deep.equal([
      crlf('Return-Path: <a@example.com>', 'Delivered-To: b@example.com', 'Grüße'),
    ]);
  });
});

describe('the login example', () => {
  it('holds lines while it checks the password, and says goodbye at shutdown', async () => {
    const example = await startExample('protocol-login.ts');
    const [friend, stranger, idle] = [await example.dial(), await example.dial(), await example.dial()];
    friend.end('sesame\nhello\n');
    stranger.end('barley\nhello\n');
    expect((await friend.finish()).text).to.equal('password?\nwelcome\nHELLO\nbye\n');
    expect((await stranger.finish()).text).to.equal('password?\nwrong\n');
    await idle.receives('password?');
    example.run.child.kill('SIGINT');
    expect((await idle.finish()).text).to.equal('password?\nclosing down\n');
    await example.exits();
  });
});
