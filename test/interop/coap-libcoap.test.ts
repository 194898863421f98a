// The CoAP binding against libcoap's clients.
import { execFile, spawn } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { changes, serve, until } from '../bindings/coap/support.js';
import { Operation, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const run = (build, ...args) => promisify(execFile)(`coap-client-${build}`, ['-B', '20', ...args]);
const large = JSON.stringify({ 'm2m:cin': { con: '0123456789'.repeat(2000) } });
const upload = (t) => ['-m', 'post', '-t', '50', '-f', join(t.testdir({ large }), 'large')];

t.test('a plain client creates and retrieves, confirmable or not', async (t) => {
  const { binding, calls } = await serve(t, {
    answer: ({ op }) => ({ rsc: op === Operation.create ? Status.created : Status.noPrivilege, pc: { op } }),
  });
  const url = `${binding.urls[0]}/gateway/pump`;
  t.match(await run('notls', '-m', 'post', '-e', '{"a":1}', `${url}?fr=Cpump&ty=4`), { stdout: '{"op":1}' });
  t.match(await run('notls', '-N', '-O', '279,Capp', url), { stderr: '4.03' });
  t.match(calls, [
    { request: { fr: 'Cpump', ty: ResourceType.contentInstance, pc: { a: 1 } } },
    { request: { fr: 'Capp', op: Operation.retrieve } },
  ]);
});

t.test('blocks go both ways, and each POST acts once', async (t) => {
  for (const [size, includeLoopback] of [
    ['16', false],
    ['1024', false],
    ['1024', true],
  ]) {
    const { binding, calls } = await serve(t, { limits: { includeLoopback } });
    const { stdout } = await run('notls', '-b', size, ...upload(t), `${binding.urls[0]}/a?ty=4`);
    t.ok(stdout.trim() === large);
    t.equal(calls.length, 1);
  }
  const { binding } = await serve(t, { limits: { payloadBytes: 5000 } });
  t.match(await run('notls', ...upload(t), `${binding.urls[0]}/a`), { stderr: '4.13' });
});

t.test('a slow answer comes separately', async (t) => {
  const answer = () => new Promise((done) => setTimeout(done, 800, { rsc: Status.ok, pc: { late: true } }));
  const { binding } = await serve(t, { answer });
  t.match(await run('notls', `${binding.urls[0]}/a`), { stdout: '{"late":true}' });
});

t.test('an observer hears each change, large ones too, until it is refused', async (t) => {
  const { watcher, announce, listeners } = changes();
  let response = { rsc: Status.ok, pc: { a: 'first' } };
  const { binding } = await serve(t, { watcher, answer: () => response });
  const client = spawn('coap-client-notls', ['-s', '30', '-w', `${binding.urls[0]}/a/la?fr=Capp`]);
  t.teardown(() => client.kill());
  let heard = '';
  for (const stream of [client.stdout, client.stderr]) stream.on('data', (text) => (heard += text));
  await until(() => heard.includes('first'));
  for (const pc of [{ a: 'second' }, JSON.parse(large), { a: 'third' }]) {
    response = { rsc: Status.ok, pc };
    announce();
    await until(() => heard.includes(JSON.stringify(pc)));
  }
  response = { rsc: Status.noPrivilege };
  announce();
  await until(() => heard.includes('4.03'));
  t.equal(listeners.size, 0);
});

for (const build of ['openssl', 'gnutls']) {
  t.test(`DTLS with ${build}`, async (t) => {
    const { binding, calls, authenticator } = await serve(t, {}, { dtlsPort: 0 });
    const identity = authenticator.set('Cpump', 'a-secret');
    const url = `${binding.urls[1]}/a`;
    t.ok((await run(build, '-u', 'Cpump', '-k', 'a-secret', ...upload(t), url)).stdout.trim() === large);
    await run(build, '-B', '1', '-u', 'Cpump', '-k', 'a-guess', url);
    await run(build, '-B', '1', '-u', 'Cnobody', '-k', 'a-secret', url);
    t.strictSame(
      calls.map(({ peer }) => peer.identity),
      [identity],
    );
  });
}

t.test('each cipher suite is served, and none without authenticated encryption', async (t) => {
  const { dtlsPort, authenticator, calls } = await serve(t, {}, { dtlsPort: 0 });
  authenticator.set('Cpump', 'a-secret');
  const suites = ['PSK-AES128-CCM8', 'PSK-AES128-CCM', 'PSK-AES128-GCM-SHA256', 'PSK-AES256-GCM-SHA384'];
  for (const suite of [...suites, 'PSK-AES128-CBC-SHA256', 'PSK-NULL-SHA256']) {
    const key = ['-psk_identity', 'Cpump', '-psk', Buffer.from('a-secret').toString('hex')];
    const target = ['-dtls1_2', '-connect', `127.0.0.1:${dtlsPort}`, '-cipher', `${suite}:@SECLEVEL=0`];
    const client = spawn('openssl', ['s_client', '-quiet', ...target, ...key]);
    let answered = false;
    client.stdout.on('data', () => (answered = true));
    client.stdin.write(Buffer.from('40010001', 'hex'));
    await until(() => answered || client.exitCode !== null);
    client.kill();
    t.equal(answered, suites.includes(suite), suite);
  }
  t.equal(calls.length, suites.length);
});
