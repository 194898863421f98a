import { X509Certificate } from 'node:crypto';
import { copyFileSync, readdirSync, readFileSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createProgram, loadCommands } from '../../src/cli/program.js';
import { postern } from '../support/cli.js';
import t from '../support/tap.js';

t.test('every command has help with an example', async (t) => {
  const check = (command) => {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    t.match(help, /Examples?:\n.*postern /s, command.name());
    command.commands.forEach(check);
  };
  createProgram(await loadCommands()).commands.forEach(check);
  t.strictSame(
    createProgram(await loadCommands('init')).commands.map((command) => command.name()),
    ['init'],
    'only one is loaded',
  );
});

t.test('wrong usage or configuration exits 2, without a stack trace', async (t) => {
  const cwd = t.testdir({ 'bad.yaml': 'coap:\n  prot: 1\n' });
  const [version, unknown, missing, wrong] = await Promise.all(
    [['--version'], ['confg'], ['credential', 'add'], ['config', 'check', '--config', 'bad.yaml']].map(
      (args) => postern(args, { cwd }),
    ),
  );
  t.has(version, { code: 0, stdout: `${JSON.parse(readFileSync('package.json', 'utf8')).version}\n` });
  t.match(unknown, { code: 2, stderr: /Did you mean config/ });
  t.has(missing, { code: 2, stderr: "postern: missing required argument 'id'\n" });
  t.strictSame(wrong, {
    code: 2,
    stdout: '',
    stderr: 'postern: bad.yaml:2: coap.prot is not a setting; did you mean coap.port?\n',
  });
});

t.test('init writes a site that checks, and never overwrites', async (t) => {
  const cwd = t.testdir();
  const at = (name) => join(cwd, 'site', name);
  t.has(await postern(['init', 'site', '--id', '/mn-7', '--host', 'gw.example'], { cwd }), {
    code: 0,
    stderr: '',
  });
  for (const name of ['gateway.yaml', 'tls/gateway.key', 'tls/ca.key'])
    t.equal(statSync(at(name)).mode & 0o777, 0o600);
  const certificate = new X509Certificate(readFileSync(at('tls/gateway.pem')));
  t.ok(certificate.verify(new X509Certificate(readFileSync(at('tls/ca.pem'))).publicKey));
  t.ok(certificate.checkHost('gw.example') && certificate.checkIP('127.0.0.1'));

  const check = ['config', 'check', '--json', '--config', 'site/gateway.yaml'];
  const { stdout, stderr } = await postern(check, { cwd });
  t.equal(stderr, '', 'no warnings');
  t.has(JSON.parse(stdout), {
    cse: { id: '/mn-7' },
    dataDir: at('data'),
    requireAuthentication: true,
    access: { brokenLinks: 'nobody' },
  });

  copyFileSync(at('tls/ca.key'), at('tls/gateway.key'));
  t.match(await postern(check, { cwd }), {
    code: 2,
    stderr: /tls.key: .* is not the key of the certificate/,
  });
  rmSync(at('gateway.yaml'));
  t.match(await postern(['init', 'site'], { cwd }), {
    code: 1,
    stderr: /gateway.pem: it exists, and init never overwrites\n$/,
  });
  t.equal(new X509Certificate(readFileSync(at('tls/gateway.pem'))).fingerprint, certificate.fingerprint);
  t.strictSame(readdirSync(at('')), ['tls'], 'and leaves nothing half done');
});

t.test('config check warns, and hides passwords', async (t) => {
  const env = {
    POSTERN_MQTT_URL: 'mqtt://127.0.0.1:1',
    POSTERN_MQTT_USERNAME: 'mn-1',
    POSTERN_MQTT_PASSWORD: 'hunter2',
  };
  const cwd = t.testdir({ 'gateway.yaml': 'compatibility: { origins: { "app:hunter2": Capp } }' });
  const { code, stdout, stderr } = await postern(['config', 'check', '--json'], { cwd, env });
  t.equal(code, 0);
  t.strictSame(JSON.parse(stdout).compatibility.origins, { 'app:[hidden]': 'Capp' });
  t.has(JSON.parse(stdout).mqtt, { username: 'mn-1', password: '[hidden]' });
  t.match(stderr, /^postern: warning: any client of the external broker/);
});

t.test('config check reads the keys and specializations that a start would', async (t) => {
  const cwd = t.testdir({ 'issuer.pem': 'short', 'lock.yaml': '- name: lock' });
  const [key, specialization, signing] = await Promise.all(
    [
      { POSTERN_AUTHORIZATION_ISSUERS: '[{"id": "example.org", "key": "issuer.pem"}]' },
      { POSTERN_SPECIALIZATIONS: 'lock.yaml' },
      { POSTERN_AUTHORITY_SIGNING_KEY: 'absent.key' },
    ].map((env) => postern(['config', 'check'], { cwd, env })),
  );
  t.match(key, { code: 2, stderr: /issuer.pem holds neither a PEM key/ });
  t.match(specialization, { code: 2, stderr: /lock.yaml:1: / });
  t.match(signing, { code: 2, stderr: /authority.signingKey: .*absent.key/ });
});

t.test('a secret may be as short as tinydtls needs, and a rotation keeps it so', async (t) => {
  const cwd = t.testdir({ data: {} });
  const credential = (...args) => postern(['credential', ...args, '--json'], { cwd });
  const lengthOf = async (...args) => JSON.parse((await credential(...args)).stdout).secret.length;
  t.equal(await lengthOf('add', 'Cpump', '--length', '16'), 16);
  t.equal(await lengthOf('rotate', 'Cpump'), 16);
  t.equal(await lengthOf('rotate', 'Cpump', '--length', '32'), 32);
  for (const length of ['15', '33', 'short'])
    t.match(await credential('add', 'Cdoor', '--length', length), { code: 2 });
});

t.test('credentials, with no gateway running', async (t) => {
  const cwd = t.testdir();
  const credential = (...args) => postern(['credential', ...args], { cwd });
  const added = JSON.parse((await credential('add', 'Cpump', '--json')).stdout);
  t.strictSame(Object.keys(added), ['identity', 'secret']);
  const [again, listed] = await Promise.all([credential('add', 'Cpump'), credential('list')]);
  t.has(again, {
    code: 1,
    stdout: '',
    stderr: 'postern: Cpump has a credential; rotate it for a new secret\n',
  });
  t.match(listed, { code: 0, stdout: /^IDENTITY +ISSUED\nCpump +\S+Z\n$/, stderr: /no gateway is running/ });
  const [, secret] = /^secret +(\w{32})$/m.exec((await credential('rotate', 'Cpump')).stdout);
  t.not(secret, added.secret);
  t.match(readFileSync(join(cwd, 'data/credentials.json'), 'utf8'), secret);
  t.equal((await credential('remove', 'Cpump')).code, 0);
  t.equal((await credential('list', '--json')).stdout, '[]\n');
});
