import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import {
  chownSync,
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { connect, createServer } from 'node:tls';

import { callControl } from '../../src/admin/control-client.js';
import { serverAuthorityOf } from '../../src/admin/enrolment/server-authority.js';
import { issueCertificate } from '../../src/authentication/certificates.js';
import { generateSecret } from '../../src/authentication/credentials.js';
import { askToJoin } from '../../src/cli/join/exchange.js';
import { clockWarningOf } from '../../src/cli/join/upstream.js';
import { loadSettings } from '../../src/config/load.js';
import { formatJoinString, parseJoinString } from '../../src/protocol/join-string.js';
import { testAuthority } from '../support/certificates.js';
import { launch, postern } from '../support/cli.js';
import { movableTime, runGateway, scratch, until } from '../support/gateway.js';
import { ALL, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';
import { startProxy } from '../support/proxy.js';

const YEAR_MS = 365 * 86_400_000;
const QUIET = { log: { level: 'silent' } };
const read = (...path) => readFileSync(join(...path), 'utf8');
const settingsIn = (folder) => loadSettings({ file: join(folder, 'gateway.yaml'), env: {} });

// One IN-CSE serves all tests, behind a proxy whose address stays when it restarts.
const home = scratch();
await postern(['init', home, '--role', 'in', '--sp-id', '//fleet.example']);
const ports = { host: '127.0.0.1', port: 0, tlsPort: 0 };
const inSettings = { ...(await settingsIn(home)), ...QUIET, coap: false, mqtt: ports, http: ports };
const time = movableTime();
let server = await runGateway(t, inSettings, { time });
const link = await startProxy(t, server.url('mqtts'));
const host = new URL(link.url).host;
async function restartIn(meanwhile) {
  await server.close();
  await meanwhile?.();
  server = await runGateway(t, inSettings, { time });
  link.retarget(server.url('mqtts'));
}

const atIn = (...words) => postern([...words, '--config', join(home, 'gateway.yaml')]);
const control = (command, input) => callControl(inSettings.dataDir, command, input);
const add = async (id, more) => (await control('fleet.add', { id, host, ...more })).joinString;
const joinIn = (folder, string, ...flags) => postern(['init', folder, '--join', string, ...flags]);
/** Only the exchange, with no files. */
const exchange = (string, changes) => {
  const target = parseJoinString(string);
  return askToJoin(target, {
    id: target.id,
    token: target.token,
    secret: generateSecret(),
    dryRun: false,
    ...changes,
  });
};
const loginAs = (id, secret, via = 'https', from = id) =>
  server.as(from, { via, security: { identity: id, secret, ca: read(home, 'tls/ca.pem') } });

async function startJoined(t, folder) {
  const settings = await settingsIn(folder);
  const gateway = await runGateway(t, { ...settings, ...QUIET, coap: false, mqtt: false, http: false });
  const uplink = async () => (await callControl(settings.dataDir, 'status')).uplink;
  const isUp = () => until(async () => (await uplink()).state === 'up', 'the uplink');
  return { ...gateway, uplink, isUp, admin: gateway.direct('CAdmin') };
}

t.test('a gateway joins, replicates, is removed, and joins again', async (t) => {
  let added;
  await restartIn(async () => (added = await atIn('fleet', 'add', '/mn-7', '--host', host)));
  t.match(added.stdout, /^postern1[\da-f]+\n$/, 'a stopped IN-CSE prints the string, and only that');

  t.match(await control('fleet.list'), [{ id: '/mn-7', state: 'added' }]);

  const folder = scratch();
  const { child, ended } = launch([
    'init',
    folder,
    '--join',
    '--replicate',
    'gateway/*',
    '--accept-policies',
  ]);
  child.stdin.end(added.stdout);
  t.match(await ended, { code: 0, stdout: /\/mn-7 has joined \/in-1/ });
  const { cse, upstream } = await settingsIn(folder);
  t.match(cse, { id: '/mn-7', spId: '//fleet.example' });
  t.match(upstream, { url: link.url, acceptPolicies: true, replicate: ['gateway/*'] });
  t.equal(statSync(join(folder, 'gateway.yaml')).mode & 0o777, 0o600);
  t.same(readdirSync(folder).sort(), ['gateway.yaml', 'tls']);
  t.notMatch(read(inSettings.dataDir, 'credentials.json'), parseJoinString(added.stdout).token);
  t.match(await joinIn(scratch(), added.stdout), { code: 1, stderr: /was used at/ });
  t.match(await atIn('fleet', 'add', '/mn-7'), { code: 1, stderr: /in the fleet already/ });

  let gateway = await startJoined(t, folder);
  const policy = await gateway.admin.policy('gateway', [{ acor: ['/in-1/Cviewer'], acop: ALL }]);
  await gateway.admin.make('gateway', 'cnt', { rn: 'flow', acpi: [policy.ri] });
  await gateway.admin.make('gateway/flow', 'cin', { con: 21 });
  const plan = () => control('fleet.remove', { id: '/mn-7', dryRun: true });
  await until(async () => (await plan()).readings === 1, 'the reading');
  const latest = `cloud/mn-7_Annc/${(await gateway.admin.retrieve('gateway/flow')).body.ri}/la`;
  const readers = () =>
    Promise.all(['CAdmin', 'Cviewer'].map(async (id) => (await server.direct(id).retrieve(latest)).rsc));
  t.same(await readers(), [Status.ok, Status.ok]);

  t.match(await atIn('fleet', 'remove', '/mn-7'), {
    code: 0,
    stdout: /Kept 1 reading under cloud\/mn-7_Annc/,
  });
  t.match(await plan(), { credential: false, registration: null, readings: 1 });
  t.same(await readers(), [Status.ok, Status.noPrivilege]);
  t.same(await control('fleet.list'), []);
  await until(async () => /removed from the fleet/.test((await gateway.uplink()).cause), 'the status');
  t.match(await loginAs('/mn-7', upstream.secret).retrieve('cloud'), { cause: /removed from the fleet/ });
  t.match(await loginAs('/mn-7', generateSecret()).retrieve('cloud'), { cause: /wrong user name/ });
  await gateway.admin.make('gateway/flow', 'cin', { con: 22 });
  await gateway.close();

  t.match(await joinIn(folder, await add('/mn-7')), { code: 0 });
  gateway = await startJoined(t, folder);
  await until(async () => (await plan()).readings === 2, 'both readings, each once');
  await until(async () => (await readers())[1] === Status.ok, 'its readers');
  t.match(await atIn('fleet', 'remove', '/mn-7', '--delete-readings'), {
    code: 0,
    stdout: /with 2 readings/,
  });
  t.match(await atIn('fleet', 'remove', '/mn-7'), { code: 1, stderr: /there is no gateway/ });

  const entries = await control('audit', { kinds: ['credential'] });
  t.same(
    entries.map(({ operation, from }) => `${from} ${operation}`),
    [
      '/mn-7 fleet join',
      'CAdmin fleet remove',
      'CAdmin fleet add',
      '/mn-7 fleet join',
      'CAdmin fleet remove with readings',
    ],
  );
});

t.test('a string lets one machine join as one ID, and gives no other right', async (t) => {
  const [string, neighbour] = [await add('/mn-a'), await add('/mn-b')];
  const { token } = parseJoinString(string);
  t.equal((await loginAs('/mn-a', token).retrieve('cloud')).rsc, Status.notAuthenticated);
  await t.rejects(exchange(string, { id: '/mn-b' }), /not known there/);

  const secrets = [generateSecret(), generateSecret()];
  const results = await Promise.allSettled(secrets.map((secret) => exchange(string, { secret })));
  t.same(results.map(({ status }) => status).sort(), ['fulfilled', 'rejected'], 'two at once');
  const secret = secrets[results.findIndex(({ status }) => status === 'fulfilled')];
  const csr = { rn: 'mn-a', cb: '/mn-a/gateway', rr: false };
  const register = (client, more) =>
    client.create('cloud', 'csr', { ...csr, ...more }, { ty: ResourceType.remoteCse });
  t.equal((await register(loginAs('/mn-a', secret), { dcse: ['/mn-b'] })).rsc, Status.noPrivilege);
  t.equal((await register(loginAs('/mn-a', secret))).rsc, Status.created);
  for (const other of ['/mn-b', '/mn-b/Cpump', 'CAdmin'])
    t.equal((await register(loginAs('/mn-a', secret, 'https', other))).rsc, Status.notAuthenticated, other);

  const replacement = await add('/mn-a', { replace: true });
  t.equal(
    (await loginAs('/mn-a', secret).retrieve('cloud/mn-a')).rsc,
    Status.ok,
    'until the new machine joins',
  );
  await exchange(replacement);
  t.match(await loginAs('/mn-a', secret).retrieve('cloud'), { cause: /or replaced/ });
  await t.resolves(exchange(neighbour));
  t.match(JSON.stringify(await control('audit', { kinds: ['refusal'], from: '/mn-b' })), /cannot join/);
});

t.test('no gateway speaks for another whose ID could be that of an S… AE', async (t) => {
  const secret = generateSecret();
  await exchange(await add('/mn-relay'), { secret });
  const csr = { cb: '/mn-relay/gateway', rr: false };
  await loginAs('/mn-relay', secret).create('cloud', 'csr', csr, { ty: ResourceType.remoteCse });
  const speakFor = async (id) => (await loginAs('/mn-relay', secret, 'https', id).retrieve('cloud')).rsc;
  t.equal(await speakFor('Sapp'), Status.noPrivilege, 'an AE is relayed, and then judged');

  const string = await add('/Site-2');
  t.equal(await speakFor('/Site-2'), Status.notAuthenticated, 'before it joins');
  await exchange(string);
  await control('fleet.remove', { id: '/Site-2' });
  t.equal(await speakFor('/Site-2'), Status.notAuthenticated, 'after its removal, when its readings stay');
});

t.test('an added gateway registers under any ID, and an S… AE stays an AE', async (t) => {
  const asCse = async (id, secret) =>
    (
      await loginAs(id, secret).create(
        'cloud',
        'csr',
        { cb: `${id}/gateway`, rr: false },
        { ty: ResourceType.remoteCse },
      )
    ).rsc;
  const asAe = async (id, secret) =>
    (await loginAs(id, secret).create('cloud', 'ae', { api: 'Ntest', rr: false })).rsc;
  const secret = generateSecret();
  await exchange(await add('/Site-3'), { secret });
  t.equal(await asAe('/Site-3', secret), Status.noPrivilege);
  t.equal(await asCse('/Site-3', secret), Status.created);

  const application = await control('credential.add', { id: 'Sdashboard' });
  t.equal(await asCse('/Sdashboard', application.secret), Status.noPrivilege);
  t.equal(await asAe('Sdashboard', application.secret), Status.created);
  await t.rejects(add('/Sdashboard', { replace: true }), /is the ID of an AE/);
});

t.test('a removed gateway that has a certificate is blocked', async (t) => {
  const issuer = { cert: read(home, 'tls/ca.pem'), key: read(home, 'tls/ca.key') };
  const security = {
    ca: issuer.cert,
    ...(await issueCertificate({ commonName: '/mn-cert', usage: 'client', issuer })),
  };
  const register = () =>
    server
      .as('/mn-cert', { via: 'https', security })
      .create('cloud', 'csr', { cb: '/mn-cert/gateway', rr: false }, { ty: ResourceType.remoteCse });
  t.equal((await register()).rsc, Status.created);
  await t.rejects(add('/mn-cert'), /in the fleet already/);
  t.match(await control('fleet.remove', { id: '/mn-cert' }), { blocked: true });
  t.match(await until(() => register().catch(() => undefined)), { cause: /blocked/ });
});

t.test('a string ends when it expires, is replaced or withdrawn, or its ID is blocked', async (t) => {
  const [expired, replaced] = [await add('/mn-c', { lifetimeMs: 60_000 }), await add('/mn-d')];
  const [withdrawn, blocked] = [await add('/mn-e'), await add('/mn-f')];
  time.pass(61_000);
  await add('/mn-d');
  await control('fleet.remove', { id: '/mn-e' });
  await control('device.block', { id: '/mn-f' });
  await restartIn();
  const began = performance.now();
  await Promise.all([
    t.rejects(exchange(expired), /expired at/),
    t.rejects(exchange(replaced), /not known there/),
    t.rejects(exchange(withdrawn), /not known there/),
    t.rejects(exchange(blocked), /is blocked/),
  ]);
  t.ok(performance.now() - began >= 450, 'repeated refusals are delayed');
  for (const [input, cause] of [
    [{ id: 'mn-9' }, /such as \/mn-9/],
    [{ id: '/in-1' }, /own ID/],
    [{ id: '/mn-f' }, /is blocked/],
    [{ id: '/mn-9', host: 'mqtts://cloud' }, /--host must be/],
    [{ id: '/mn-9', lifetimeMs: 1e12 }, /--expires must be/],
  ])
    await t.rejects(control('fleet.add', input), cause);
  const env = { POSTERN_MQTT_URL: 'mqtt://127.0.0.1:1', POSTERN_CSE_ROLE: 'in', POSTERN_DATA_DIR: scratch() };
  t.match(await postern(['fleet', 'add', '/mn-9'], { cwd: scratch(), env }), {
    code: 2,
    stderr: /login at that broker/,
  });
});

t.test('a clock that goes back does not lengthen the life of a string', async (t) => {
  const clock = movableTime();
  const [before, after] = [scratch(), scratch()];
  const addIn = async (dataDir, id) =>
    (await callControl(dataDir, 'fleet.add', { id, host: '127.0.0.1', lifetimeMs: 60_000 })).joinString;
  const first = await runGateway(t, { ...inSettings, dataDir: before }, { time: clock });
  const expired = await addIn(before, '/mn-late');
  clock.pass(180_000);
  await t.rejects(exchange(expired), /expired at/);
  // The files of a running IN-CSE are what a power cut would leave.
  cpSync(before, after, { recursive: true, filter: (path) => !path.endsWith('control') });
  await first.close();
  clock.jumpTo(Date.now());
  const second = await runGateway(t, { ...inSettings, dataDir: after }, { time: clock });
  const port = Number(second.url('mqtts').port);
  await t.rejects(exchange(formatJoinString({ ...parseJoinString(expired), port })), /expired at/);

  clock.jumpTo(Date.now() + YEAR_MS);
  const early = await addIn(after, '/mn-early');
  clock.jumpTo(Date.now() + 180_000);
  await t.rejects(exchange(early), /has since gone back/);
});

/** A TLS server on loopback. */
async function serve(t, options, onConnection) {
  const listener = createServer({ ...options, ALPNProtocols: ['postern-join/1'] }, (socket) =>
    onConnection(socket.on('error', () => {})),
  );
  await once(listener.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => listener.close());
  return `127.0.0.1:${listener.address().port}`;
}

t.test('a server with another key is sent nothing', async (t) => {
  const received = [];
  const via = await serve(t, (await testAuthority()).server, (socket) =>
    socket.on('data', (data) => received.push(data)),
  );
  const folder = scratch();
  t.match(await joinIn(folder, await add('/mn-g'), '--via', via), {
    code: 1,
    stderr: /does not have the key/,
  });
  t.same([received, readdirSync(folder)], [[], []]);
});

t.test('a join whose answers are all lost is finished by running it again', async (t) => {
  // With the IN-CSE's own key, this relay can tell the request that spends the token, and lose its answer.
  const key = { cert: read(home, 'tls/gateway.pem'), key: read(home, 'tls/gateway.key') };
  const via = await serve(t, key, (near) =>
    near.once('data', (request) => {
      const target = {
        host: '127.0.0.1',
        port: Number(server.url('mqtts').port),
        ca: read(home, 'tls/ca.pem'),
      };
      const far = connect({ ...target, ALPNProtocols: ['postern-join/1'] }).on('error', () => {});
      far.write(request);
      far.once('data', (answer) => (JSON.parse(request).dryRun ? near.end(answer) : near.destroy()));
    }),
  );
  const [folder, string] = [scratch(), await add('/mn-h', { lifetimeMs: 60_000 })];
  t.match(await joinIn(folder, string, '--via', via), { code: 1, stderr: /Run the same command again/ });
  time.pass(61_000);
  await restartIn();
  await t.rejects(exchange(string), /was used at/);
  // As a power cut leaves them, while the files are being written.
  mkdirSync(join(folder, 'tls'));
  writeFileSync(join(folder, 'tls/ca.key'), 'of the first attempt');
  writeFileSync(join(folder, 'gateway.yaml'), '');
  t.match(await joinIn(folder, string), { code: 0, stderr: /an earlier attempt left .*ca\.key/ });
  t.equal(read(folder, 'tls/ca.key.unfinished'), 'of the first attempt');
  t.match(read(folder, 'tls/ca.key'), /PRIVATE KEY/);
  await (await startJoined(t, folder)).isUp();
});

t.test('a reload says that a new signing key needs a restart', async (t) => {
  const signingKey = join(scratch(), 'fleet.key');
  const writeKey = () =>
    writeFileSync(
      signingKey,
      generateKeyPairSync('ed25519').privateKey.export({ type: 'pkcs8', format: 'pem' }),
    );
  writeKey();
  const off = { coap: false, mqtt: false, http: false };
  const { settings } = await runGateway(t, { ...off, cse: { role: 'in' }, authority: { signingKey } });
  const needsRestart = async () => (await callControl(settings.dataDir, 'reload')).needsRestart;
  t.same(await needsRestart(), []);
  // A file's time may lag the clock by a tick.
  await until(async () => (writeKey(), (await needsRestart()).length > 0), 'the new key to be noticed');
  t.same(await needsRestart(), ['authority.signingKey']);
});

t.test('the files of a gateway are kept', async (t) => {
  const folder = scratch();
  const original =
    '# Cabinet 4\ndataDir: state\ncoap:\n  port: 5699 # for the old meters\n# requireAuthentication: true\n';
  writeFileSync(join(folder, 'gateway.yaml'), original, { mode: 0o644 });
  mkdirSync(join(folder, 'tls'));
  writeFileSync(join(folder, 'tls/upstream-ca.pem'), 'of another server');
  const used = await startJoined(t, folder);
  await used.admin.make('gateway', 'cnt', { rn: 'flow' });
  await used.close();

  const string = await add('/mn-i');
  t.match(await joinIn(folder, string), { code: 1, stderr: /holds the data of .*\/mn-1.*still works/ });
  t.equal(read(folder, 'gateway.yaml'), original);
  t.match(await joinIn(folder, string, '--data-dir', join(folder, 'new')), { code: 0 });
  t.match(
    read(folder, 'gateway.yaml'),
    /^# Cabinet 4\n[^]*5699 # for the old meters\n[^]*^# requireAuthentication/m,
  );
  t.equal(statSync(join(folder, 'gateway.yaml')).mode & 0o007, 0);
  t.equal(read(folder, 'gateway.yaml.before-join'), original);
  t.equal(read(folder, 'tls/upstream-ca.pem'), 'of another server');
  t.ok(existsSync(join(folder, 'state/data.mdb')));
  t.equal((await settingsIn(folder)).upstream.acceptPolicies, false);
  await (await startJoined(t, folder)).isUp();
});

t.test('as the package leaves it: running, with an unused store, and owned by the service', async (t) => {
  const [folder, dataDir] = [scratch(), scratch()];
  const owner = process.getuid() === 0 ? 65_534 : process.getuid();
  if (process.getuid() === 0) chownSync(folder, owner, owner);
  await postern(['init', folder, '--data-dir', dataDir]);
  const before = await startJoined(t, folder);
  t.match(await joinIn(folder, await add('/mn-j')), { code: 0 });
  await before.close();
  t.equal((await settingsIn(folder)).dataDir, join(dataDir, 'fleet.example_mn-j'));
  t.match(read(folder, 'gateway.yaml'), /^upstream:\n  ## /m, 'each setting stands beside its description');
  t.same(
    new Set(readdirSync(folder, { recursive: true }).map((name) => statSync(join(folder, name)).uid)),
    new Set([owner]),
  );
  await (await startJoined(t, folder)).isUp();
});

t.test('a certificate may lack the address, and may be renewed', async (t) => {
  const authority = await testAuthority();
  const install = async () => {
    const { cert, key } = await authority.serverFor(['cloud.example.org']);
    writeFileSync(inSettings.tls.cert, cert + authority.ca);
    writeFileSync(inSettings.tls.key, key);
    t.throws(() => serverAuthorityOf({ cert }), /authority is not known/);
  };
  const earlier = await add('/mn-k');
  t.match(await atIn('cert', 'renew'), { code: 0, stdout: /uses it for new connections/ });
  const outcome = await exchange(earlier);
  t.equal(clockWarningOf(outcome, outcome.time), undefined);
  t.match(clockWarningOf(outcome, 1000), /clock says 1970.*readings carry/);
  t.match(clockWarningOf(outcome, Date.UTC(2200)), /the uplink stays down/);

  await restartIn(install);
  t.equal(
    (await control('fleet.add', { id: '/mn-l' })).url,
    `mqtts://cloud.example.org:${server.url('mqtts').port}`,
  );
  const folder = scratch();
  t.match(await joinIn(folder, await add('/mn-l')), { code: 0 });
  t.equal((await settingsIn(folder)).upstream.serverName, 'cloud.example.org');
  await restartIn(install);
  await (await startJoined(t, folder)).isUp();
});

t.test('a client that names another protocol by ALPN still reaches the broker', async (t) => {
  const port = Number(server.url('mqtts').port);
  const socket = connect({ host: '127.0.0.1', port, ALPNProtocols: ['mqtt'], rejectUnauthorized: false });
  socket.write(Buffer.from('100d00044d5154540402003c000161', 'hex'));
  const [answer] = await once(socket, 'data');
  socket.destroy();
  t.equal(answer.toString('hex'), '20020000');
});
