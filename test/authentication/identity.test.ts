import { X509Certificate } from 'node:crypto';
import { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { issueCertificate } from '../../src/authentication/certificates.js';
import { exposureWarnings } from '../../src/authentication/security-warnings.js';
import { openAuthentication } from '../../src/authentication/authentication.js';
import { LoginThrottle } from '../../src/authentication/login-throttle.js';
import { RateLimiter } from '../../src/authentication/rate-limit.js';
import { OperatorError, UsageError } from '../../src/protocol/errors.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const SP = '//example.org';
const UPSTREAM = { url: 'mqtt://127.0.0.1:1', id: '/in-1', name: 'cloud' };
const LAN = { via: 'mqtt', address: '192.0.2.7' };
const LOOPBACK = { via: 'mqtt', address: '::ffff:127.0.0.1' };
const proved = (id) => ({ ...LAN, identity: SP + id });
const spellings = (stem) => [stem, `/mn-1/${stem}`, `${SP}/mn-1/${stem}`, `//EXAMPLE.org/mn-1/${stem}`];

function open(dataDir, input = {}, nextHopTo = () => undefined) {
  const settings = parseSettings({ dataDir, ...input });
  const lines = [];
  const log = (details, message) => lines.push(`${message} ${JSON.stringify(details)}`);
  const identities = openAuthentication({
    settings,
    home: homeOf(settings),
    logger: { debug: log, info: log, warn: log, error: log },
    isRegisteredCse: (id) => [`${SP}/mn-2`, `${SP}/mn-3`, `${SP}/mn-4`].includes(id),
    nextHopTo,
    isLocalAe: (id) => id === `${SP}/Slocal`,
  });
  const verdict = (from, peer) => {
    try {
      // The generation is random. test/authorization/standing.test.ts shows what it does.
      const { generation: _, ...originator } = identities.checkFrom(from, peer);
      return originator;
    } catch (error) {
      return error.status;
    }
  };
  return { ...identities, verdict, lines };
}

async function site(t, input = {}, nextHopTo) {
  const opened = open(
    t.testdir(),
    {
      upstream: UPSTREAM,
      tls: { identities: { 'valve 7': 'Cvalve' } },
      ...input,
    },
    nextHopTo,
  );
  for (const id of ['Cpump', 'Sguarded', '/mn-2']) await opened.credentials.add(id);
  return opened;
}

t.test('a credential is durable, private and in effect at once', async (t) => {
  const dataDir = join(t.testdir(), 'data');
  const { credentials, authenticator, verdict, lines } = open(dataDir);
  const changes = [];
  const stop = authenticator.onCredentialChange((id) => changes.push(id));
  const { identity, secret } = await credentials.add('Cpump');
  t.equal(identity, 'Cpump');
  t.match(secret, /^[A-Za-z0-9]{32}$/);
  t.equal(verdict('Cpump', LAN), Status.securityAssociationRequired);
  t.equal(statSync(dataDir).mode & 0o777, 0o700);
  t.equal(statSync(join(dataDir, 'credentials.json')).mode & 0o777, 0o600);
  for (const name of spellings('Cpump')) {
    t.strictSame(open(dataDir).authenticator.preSharedKey(name), {
      identity: `${SP}/mn-1/Cpump`,
      key: Buffer.from(secret),
    });
  }
  await t.rejects(
    credentials.add('/mn-1/Cpump'),
    new OperatorError('/mn-1/Cpump has a credential; rotate it for a new secret'),
  );
  await t.rejects(credentials.rotate('Cother'), { message: 'Cother has no credential' });
  for (const id of ['', 'C', 'all', 'Cpump*', '/mn-1', 'C x'])
    t.type(await credentials.add(id).catch((error) => error), UsageError, id);

  const rotated = await credentials.rotate('Cpump');
  t.not(rotated.secret, secret);
  t.equal(authenticator.preSharedKey('Cpump').key.toString(), rotated.secret);
  t.strictSame(Object.keys(credentials.list()[0]), ['identity', 'issued']);
  await credentials.remove('/mn-1/Cpump');
  t.equal(authenticator.preSharedKey('Cpump'), undefined);
  stop();
  await credentials.add('Cunheard');
  t.strictSame(changes, Array(3).fill(`${SP}/mn-1/Cpump`));
  t.strictSame(readdirSync(dataDir), ['credentials.json']);
  t.notMatch(lines.join(), new RegExp(`${secret}|${rotated.secret}`));
});

t.test(
  "removing a gateway's credential ends its join string, and keeps its ID from other gateways",
  async (t) => {
    const dataDir = t.testdir();
    const { credentials } = open(dataDir);
    const invitation = { digest: 'ab', issued: '2026-03-02', expires: '2999-03-02', replace: true };
    for (const id of ['/Site-2', 'Sapp']) await credentials.add(id);
    await credentials.changeGateway(`${SP}/Site-2`, ({ credential }) => ({
      credential,
      enrolment: { invitation },
    }));
    for (const id of ['/Site-2', 'Sapp']) await credentials.remove(id);

    const restarted = open(dataDir);
    t.equal(restarted.verdict('/Site-2', proved('/mn-2')), Status.notAuthenticated);
    t.match(restarted.verdict('Sapp', proved('/mn-2')), { relayedBy: `${SP}/mn-2` }, 'an AE may roam again');
    t.strictSame([...restarted.credentials.enrolments], [[`${SP}/Site-2`, {}]]);
  },
);

t.test('the file survives rival writers, a crash and a careless copy', async (t) => {
  const dataDir = t.testdir();
  const file = join(dataDir, 'credentials.json');
  writeFileSync(`${file}.new`, '{"half');
  const writers = [open(dataDir), open(dataDir)];
  const issued = await Promise.all(
    Array.from({ length: 10 }, (_, n) => writers[n % 2].credentials.add(`C${n}`)),
  );
  chmodSync(file, 0o644);
  const { authenticator, lines } = open(dataDir);
  t.strictSame(
    issued.map(({ identity }) => authenticator.preSharedKey(identity)?.key.toString()),
    issued.map(({ secret }) => secret),
  );
  t.equal(statSync(file).mode & 0o777, 0o600);
  t.match(lines[0], 'other users could read');

  const whole = readFileSync(file, 'utf8');
  for (const damaged of ['', whole.slice(0, 100), whole.replace('"format": 1', '"format": 2')]) {
    writeFileSync(file, damaged);
    t.throws(() => open(dataDir), { message: /is damaged, or from a newer Postern/ });
    await t.rejects(writers[0].credentials.add('Cnew'), { message: /is damaged/ });
    t.equal(readFileSync(file, 'utf8'), damaged, 'and is left untouched');
  }
});

t.test('an unproved From', async (t) => {
  const { verdict, authenticator } = await site(t);
  const claim = (from, id) => ({ from, id, authenticated: false, admin: false });
  t.strictSame(verdict('Cfree', LAN), claim('Cfree', `${SP}/mn-1/Cfree`));
  t.strictSame(verdict('/mn-3/Cfoo', LAN), claim('/mn-3/Cfoo', `${SP}/mn-3/Cfoo`));
  for (const from of [undefined, 'C', 'S', 'all', 'CAdmin ', '/mn-1/CAdmin/']) {
    t.strictSame(verdict(from, LAN), claim(from ?? '', undefined));
  }
  const guarded = [
    ...['Cpump', 'CAdmin', 'Cvalve'].flatMap(spellings),
    ...['Sguarded', '/Sguarded', '/mn-1', `${SP}/mn-1`, '/mn-2', '/mn-2/Cfoo', '/in-1', '/in-1/Cfoo'],
  ];
  for (const from of guarded) {
    const verdicts = [LAN, LOOPBACK].flatMap((peer) => [
      verdict(from, peer),
      authenticator.mayActAs(from, peer),
    ]);
    t.strictSame(
      [...verdicts, verdict('C', { ...LAN, sender: from })],
      [
        Status.securityAssociationRequired,
        false,
        Status.securityAssociationRequired,
        false,
        Status.securityAssociationRequired,
      ],
      from,
    );
  }
  t.has(verdict('/mn-1/Cfree', { ...LAN, sender: 'Cfree' }), { id: `${SP}/mn-1/Cfree` });
  t.strictSame(verdict(undefined, { ...LAN, sender: 'any-name' }), claim('', undefined));
  t.equal(verdict('Cfree', { ...LAN, sender: 'Cother' }), Status.notAuthenticated);
  t.equal(verdict('junk', { ...LAN, sender: 'other-junk' }), Status.notAuthenticated);
  t.equal(
    verdict('/mn-3/Cfoo', { ...LOOPBACK, sender: '/mn-3' }),
    Status.notAuthenticated,
    'an unproved CSE cannot relay',
  );
  t.ok(authenticator.mayActAs('Cfree', LAN));
  t.notOk(authenticator.maySubscribeToAll(LOOPBACK));
});

t.test('a proved From', async (t) => {
  const { verdict, authenticator } = await site(t);
  const pump = proved('/mn-1/Cpump');
  const itself = { id: `${SP}/mn-1/Cpump`, authenticated: true, admin: false };
  for (const from of spellings('Cpump'))
    t.strictSame(verdict(from, { ...pump, sender: 'Cpump' }), { from, ...itself });
  for (const from of [undefined, '', 'C']) t.strictSame(verdict(from, pump), { from: 'Cpump', ...itself });
  for (const from of ['Cfree', 'CAdmin', 'S', 'junk', '/mn-9/Cfoo'])
    t.equal(verdict(from, pump), Status.notAuthenticated, from);
  t.equal(verdict('Cpump', { ...pump, sender: 'Cfree' }), Status.notAuthenticated);
  t.equal(verdict('Cfree', { ...pump, sender: 'Cfree' }), Status.notAuthenticated);
  t.equal(verdict(undefined, proved('/mn-1')), Status.notAuthenticated);
  t.has(verdict(undefined, proved('/mn-2')), { from: '/mn-2', authenticated: true });
  t.has(verdict('CAdmin', proved('/mn-1/CAdmin')), { admin: true, authenticated: true });
  t.strictSame(
    ['/mn-1/Cpump', 'Cfree'].map((id) => authenticator.mayActAs(id, pump)),
    [true, false],
  );
  t.strictSame(
    [proved('/mn-1/CAdmin'), pump].map((peer) => authenticator.maySubscribeToAll(peer)),
    [true, false],
  );

  const control = { via: 'control' };
  t.strictSame(verdict(undefined, control), {
    from: 'CAdmin',
    id: `${SP}/mn-1/CAdmin`,
    authenticated: true,
    admin: true,
  });
  t.strictSame(verdict('Cpump', control), { from: 'Cpump', ...itself, authenticated: false });
  t.strictSame(verdict('C', control), { from: 'C', id: undefined, authenticated: false, admin: false });
  t.equal(verdict('/mn-1', control), Status.notAuthenticated);
});

t.test('a relay', async (t) => {
  const { verdict } = await site(t, {}, (cse) => SP + (cse === `${SP}/mn-9` ? '/mn-3' : '/in-1'));
  const uplink = { via: 'uplink' };
  const local = [
    ...spellings('CAdmin'),
    ...spellings('Cfree'),
    '/mn-1',
    'Slocal',
    '/Slocal',
    'Sguarded',
    'junk',
    'S',
  ];
  for (const { relay, peer } of [
    { relay: '/mn-3', peer: proved('/mn-3') },
    { relay: '/in-1', peer: uplink },
    { relay: '/in-1', peer: proved('/in-1') },
  ]) {
    for (const from of [`${relay}/Cfoo`, '/mn-9', '/mn-9/Cfoo', '/Sfar']) {
      const expected = { from, id: SP + from, authenticated: false, admin: false, relayedBy: SP + relay };
      t.strictSame(verdict(from, { ...peer, sender: relay }), expected);
    }
    for (const from of [...local, '/mn-2', '/mn-2/Cfoo'])
      t.equal(verdict(from, peer), Status.notAuthenticated, `${relay} for ${from}`);
  }
  for (const from of ['/in-1', '/in-1/Cfoo', '/mn-4', '/mn-4/Cfoo', '/mn-8', '/mn-8/Cfoo'])
    t.equal(verdict(from, proved('/mn-3')), Status.notAuthenticated, from);
  t.has(verdict('/mn-2/Cfoo', proved('/mn-2')), { relayedBy: `${SP}/mn-2` });
  t.equal(verdict('/mn-9/Cfoo', proved('/mn-9')), Status.notAuthenticated, 'it must be registered');
  t.has(verdict('/in-1', uplink), { authenticated: true, admin: false });
  t.equal(
    verdict('/in-1', { ...uplink, sender: '/mn-9' }),
    Status.notAuthenticated,
    "another client of the uplink's broker",
  );
});

t.test('trustLoopback and requireAuthentication', async (t) => {
  const { verdict, authenticator } = await site(t, { admin: { trustLoopback: true } });
  t.has(verdict('/mn-1/CAdmin', LOOPBACK), { admin: true, authenticated: false });
  t.has(verdict('/in-1', LOOPBACK), { id: `${SP}/in-1`, authenticated: false });
  t.has(verdict('/mn-3/Cfoo', { ...LOOPBACK, sender: '/mn-3' }), { relayedBy: `${SP}/mn-3` });
  t.equal(verdict('CAdmin', { ...LOOPBACK, sender: '/mn-3' }), Status.notAuthenticated);
  t.equal(verdict('/mn-9/Cfoo', { ...LOOPBACK, sender: '/mn-2' }), Status.securityAssociationRequired);
  for (const from of ['Cpump', '/mn-1']) t.equal(verdict(from, LOOPBACK), Status.securityAssociationRequired);
  for (const peer of [LAN, { via: 'mqtt' }])
    t.strictSame(
      [verdict('CAdmin', peer), authenticator.maySubscribeToAll(peer)],
      [Status.securityAssociationRequired, false],
    );
  t.ok(authenticator.maySubscribeToAll(LOOPBACK));

  const strict = open(t.testdir(), { requireAuthentication: true });
  for (const from of ['Cfree', 'C', 'junk', undefined])
    t.equal(strict.verdict(from, LOOPBACK), Status.securityAssociationRequired);
  t.notOk(strict.authenticator.mayActAs('Cfree', LAN));
  t.has(strict.verdict('/mn-2/Cfoo', proved('/mn-2')), { relayedBy: `${SP}/mn-2` });
});

t.test('logins', async (t) => {
  const { credentials, authenticator, lines } = open(t.testdir());
  const { secret } = await credentials.add('Cpump');
  const login = (name, password, address, encrypted = true) =>
    authenticator.login(name, Buffer.from(password), { address, encrypted });
  const id = `${SP}/mn-1/Cpump`;
  t.equal(await login('Cpump', secret, '192.0.2.1'), id);
  t.equal(await login('Cpump', secret, '::1', false), id);
  t.equal(await login('Cpump', secret, '192.0.2.2', false), undefined, 'in the clear from another host');
  t.equal(await login('Cpump', secret, undefined, false), undefined);
  t.equal(await login(secret, '', '192.0.2.3'), undefined);
  t.equal(await login('Cpump', secret.slice(1), '192.0.2.1'), undefined);
  t.equal(await login('Cpump', '-'.repeat(32), '192.0.2.1'), undefined);

  const order = [];
  await Promise.all([
    login('Cpump', 'wrong', '192.0.2.1').then(() => order.push('third failure')),
    login('Cpump', 'wrong', '192.0.2.4').then(() => order.push('at once')),
    new Promise((resolve) => setTimeout(resolve, 100)).then(async () =>
      order.push(await login('Cpump', secret, '192.0.2.1')),
    ),
  ]);
  t.strictSame(order, ['at once', id, 'third failure']);
  t.match(lines.join(), 'needs TLS');
  t.notMatch(lines.join(), secret);

  let now = 0;
  const delay = new LoginThrottle(() => now);
  t.strictSame([delay.count('a'), delay.count('a'), delay.count('b')], [1, 2, 1]);
  now += 60_000;
  t.strictSame([delay.count('a'), delay.count('a')], [1, 2], 'a quiet minute forgives');
  for (let n = 0; n < 5000; n++) delay.count(String(n));
  t.equal(delay.count('a'), 1, 'memory is bounded');
});

t.test('certificates', async (t) => {
  const { authenticator } = await site(t);
  const issuer = await issueCertificate({ commonName: 'Site', usage: 'authority' });
  const issue = async (request) => new X509Certificate((await issueCertificate({ issuer, ...request })).cert);
  const server = await issue({ commonName: 'gateway', usage: 'server', hosts: ['gw.example', '::1'] });
  const authority = new X509Certificate(issuer.cert);
  t.ok(server.checkIssued(authority) && server.verify(authority.publicKey));
  t.strictSame(
    [authority.ca, server.ca, server.checkHost('gw.example'), server.checkIP('::1')],
    [true, false, 'gw.example', '::1'],
  );
  const names = [
    ['Cfree', `${SP}/mn-1/Cfree`],
    ['/mn-2', `${SP}/mn-2`],
    ['valve 7', `${SP}/mn-1/Cvalve`],
    ['/mn-1'],
    ['constructor'],
    ['x\nCN=CAdmin'],
  ];
  for (const [commonName, id] of names)
    t.equal(authenticator.identityOf(await issue({ commonName, usage: 'client' })), id);
});

t.test('rate limits', async (t) => {
  let now = 0;
  const admitted = (limiter, peer) =>
    Array.from({ length: 50 }).filter(() => limiter.tryAcquire(peer)).length;
  const limiter = new RateLimiter({ requestsPerSecond: 10, includeLoopback: false }, () => now);
  t.strictSame([admitted(limiter, LAN), admitted(limiter, { ...LAN, sender: 'Cother' })], [20, 0]);
  const id = `${SP}/mn-1/Cpump`;
  for (const peer of [
    { ...LAN, address: '192.0.2.8' },
    { via: 'mqtt', sender: id },
    { ...LAN, identity: id },
  ]) {
    t.equal(admitted(limiter, peer), 20, 'another peer has its own bucket');
  }
  for (const peer of [LOOPBACK, { via: 'control' }, { via: 'uplink' }]) t.equal(admitted(limiter, peer), 50);
  now += 500;
  t.equal(admitted(limiter, LAN), 5);
  now += 60_000;
  t.equal(admitted(limiter, LAN), 20);
  for (let n = 0; n < 20_000; n++) limiter.tryAcquire({ via: 'mqtt', sender: `C${n}` });
  t.equal(admitted(limiter, LAN), 20, 'memory is bounded');
  t.equal(
    admitted(new RateLimiter({ requestsPerSecond: 10, includeLoopback: true }, () => now), LOOPBACK),
    20,
  );
});

t.test('exposure warnings', async (t) => {
  const warnings = (input) => exposureWarnings(parseSettings(input));
  const coap = { host: '0.0.0.0' };
  t.strictSame(warnings({ admin: { trustLoopback: true } }), []);
  t.strictSame(warnings({ coap, requireAuthentication: true }), []);
  t.match(warnings({ coap, http: { host: '::' }, admin: { trustLoopback: true } }), [
    /over coap, http;/,
    /trustLoopback/,
  ]);
  t.match(warnings({ mqtt: { url: 'mqtt://broker.example' } }), [/brokerProvesIdentities/, /without TLS/]);
  t.strictSame(warnings({ mqtt: { url: 'mqtt://[::1]', brokerProvesIdentities: true } }), []);
  t.match(warnings({ upstream: { ...UPSTREAM, url: 'mqtt://cloud.example', insecure: true } }), [
    /upstream.insecure/,
  ]);

  const forgeries = (input) => warnings(input).filter((text) => /forge policies/.test(text)).length;
  const above = { cse: { role: 'in' }, mqtt: { url: 'mqtt://[::1]' } };
  t.equal(forgeries(above), 1);
  t.equal(forgeries({ ...above, authority: { signingKey: 'fleet.key' } }), 0);
  t.equal(forgeries({ ...above, mqtt: { ...above.mqtt, brokerProvesIdentities: true } }), 0);
  const upstream = { id: '/in-1', name: 'cloud', url: 'mqtts://cloud.example', acceptPolicies: true };
  t.equal(forgeries({ upstream }), 1);
  for (const change of [
    { policyKey: 'fleet.pem' },
    { secret: 'a-long-enough-secret' },
    { acceptPolicies: false },
  ])
    t.equal(forgeries({ upstream: { ...upstream, ...change } }), 0);
});

t.test('no CSE speaks for an S… ID that registration.cses admits', async (t) => {
  const { verdict } = open(t.testdir(), { registration: { cses: ['/mn-*', '/Site-*'] } });
  t.equal(verdict('/Site-3', proved('/mn-2')), Status.notAuthenticated);
  t.match(verdict('Sapp', proved('/mn-2')), { relayedBy: `${SP}/mn-2` });
});
