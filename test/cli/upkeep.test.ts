// Keeping a gateway running: SIGHUP, certificates, bounds, and finding the configuration.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { connect } from 'node:tls';
import { SignJWT } from 'jose';
import t from 'tap';
import { parse } from 'yaml';
import { TrustedIssuers } from '../../src/authorization/tokens/trusted-issuers.js';
import { findSettings } from '../../src/cli/find-settings.js';
import { loadSettings } from '../../src/config/load.js';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { commandFor, fileWith, plant, runSite } from '../admin/support.js';
import { gatewaySettings, runCloud, unlinked } from '../network/support.js';
import { testAuthority } from '../support/certificates.js';
import { postern } from '../support/cli.js';
import { runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';

const folder = scratch();
await postern(['init', folder]);
const initial = parse(readFileSync(join(folder, 'gateway.yaml'), 'utf8'));
const { tls } = parseSettings(initial, folder);
const ca = readFileSync(tls.clientCa, 'utf8');
const secure = { tls, http: { port: 0, tlsPort: 0 }, mqtt: { port: 0, tlsPort: 0 } };

t.test('certificates are renewed and reloaded without a restart', async (t) => {
  const gateway = await spawnGateway(t, secure);
  const { cli, json } = commandFor(gateway.settings);
  const health = async () => (await fetch(new URL('/_/health', gateway.url('http')))).json();
  const namesAt = async (scheme) => {
    const socket = connect({ host: '127.0.0.1', port: Number(gateway.url(scheme).port), ca });
    await once(socket, 'secureConnect');
    const { subjectAltName } = socket.getPeerX509Certificate();
    socket.destroy();
    return subjectAltName;
  };
  const hangUp = async (settings) => {
    const seen = gateway.output().length;
    writeFileSync(gateway.config, JSON.stringify({ ...gateway.settings, ...settings }));
    gateway.child.kill('SIGHUP');
    return until(() => /.*reloaded.*\n/.exec(gateway.output().slice(seen))?.[0], 'the reload');
  };

  const first = readFileSync(tls.cert);
  t.match(await json('cert', 'add-name', 'pi.example.org', '--days', '10'), { reloaded: true });
  for (const scheme of ['https', 'mqtts']) t.match(await namesAt(scheme), 'DNS:pi.example.org');
  t.match(await health(), { status: 'degraded', certificate: 'expiring' });
  await cli('cert', 'renew');
  t.match(await namesAt('https'), 'DNS:pi.example.org', 'a renewal keeps the names');
  t.equal((await health()).status, 'ok');

  writeFileSync(tls.cert, 'half a file');
  t.match(await hangUp(), /not reloaded.*tls\.cert/);
  t.match(await namesAt('https'), 'DNS:pi.example.org');
  writeFileSync(tls.cert, first);
  t.match(
    await hangUp({ requireAuthentication: true, authorization: { issuers: [{ id: 'Cissuer' }] } }),
    'reloaded tls.cert, authorization.issuers; a restart is needed for requireAuthentication\n',
  );
  t.notMatch(await namesAt('mqtts'), 'pi.example.org');

  const out = scratch();
  const issued = await json('cert', 'issue', 'Cpump', '--out', out);
  const security = { ca, cert: readFileSync(issued.cert, 'utf8'), key: readFileSync(issued.key, 'utf8') };
  t.equal((await gateway.as(undefined, { via: 'https', security }).register('pump')).aei, 'Cpump');
  t.match(await cli('cert', 'issue', 'Cpump', '--out', out), { code: 1, stderr: /never overwrites/ });
  t.match(await cli('cert', 'renew', '--ca-key', issued.key), {
    code: 2,
    stderr: /not the key of the authority/,
  });
});

t.test("a token that was verified does not outlast its issuer's key", async (t) => {
  const home = homeOf(parseSettings({}));
  const [old, fresh] = [0, 1].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  const listing = ({ publicKey }) => {
    const key = fileWith(publicKey.export({ type: 'spki', format: 'pem' }));
    return [{ id: 'Cissuer', key, algorithms: ['ES256'], roleDomains: [] }];
  };
  const text = await new SignJWT({ azp: '/mn-1/Cfitter' })
    .setProtectedHeader({ alg: 'ES256' })
    .setIssuer('Cissuer')
    .setJti('1')
    .setAudience('/mn-1')
    .setNotBefore('0s')
    .setExpirationTime('1h')
    .sign(old.privateKey);
  const issuers = new TrustedIssuers(listing(old), home);
  const token = await issuers.verify(text, home);
  t.equal(issuers.replace(listing(old)), false);
  t.ok(issuers.stillTrusts(token));
  t.equal(issuers.replace(listing(fresh)), true);
  t.notOk(issuers.stillTrusts(token));
  await t.rejects(issuers.verify(text, home), /signature/);
});

t.test("on init's configuration, containers are bounded, and the commands say who is refused", async (t) => {
  const site = await runSite(t, { storage: initial.storage });
  const { owner, boiler } = await plant(site);
  t.equal(boiler.mni, 100_000);
  t.equal((await owner.make('Cplant', 'cnt', { mia: 60 })).mni, undefined);
  t.equal((await owner.update(boiler.ri, 'cnt', { mni: null })).body.mni, undefined);

  const made = await site.cli('create', 'gateway/plant/boiler', 'container', 'rn=flow');
  t.match(made, { code: 0, stderr: /Cplant cannot write to gateway\/plant\/boiler\/flow.*--from Cplant/ });
  t.equal((await owner.create('Cplant/boiler/flow', 'cin', { con: 1 })).rsc, Status.noPrivilege);
  t.equal((await site.cli('create', 'gateway', 'container')).stderr, '');

  await site.control('credential.add', { id: 'Cplant' });
  const explained = async (...words) =>
    (await site.cli('explain', 'Cplant', '--from', 'Cplant', ...words)).stdout;
  t.match(await explained(), /^Refused.*\n\n.*4107.*the rules permit it/);
  t.match(await explained('--authenticated'), /^Permitted/);
});

t.test('the configuration is looked for, and a store without one is not passed over', async (t) => {
  const cwd = scratch();
  const check = () => postern(['config', 'check'], { cwd });
  writeFileSync(join(cwd, 'gateway.yaml'), 'dataDir: store\nhtp: false\n');
  t.match(await check(), { code: 2, stderr: /gateway.yaml:2/ });
  writeFileSync(join(cwd, 'gateway.yaml'), 'dataDir: store\n');
  t.match((await check()).stdout, /^file +\/.*gateway.yaml$/m);
  await postern(['credential', 'add', 'Cpump'], { cwd });
  t.match(readFileSync(join(cwd, 'store/credentials.json'), 'utf8'), 'Cpump');

  const addStore = (place) => {
    mkdirSync(join(place, 'data'));
    writeFileSync(join(place, 'data/data.mdb'), '');
  };
  addStore(cwd);
  t.match(await check(), {
    stdout: /^dataDir .*\/data$/m,
    stderr: /gateway.yaml, which names another, is not used/,
  });

  const [before, system] = [process.cwd(), fileWith('dataDir: /var/lib/postern')];
  t.teardown(() => process.chdir(before));
  process.chdir(scratch());
  t.equal((await findSettings({}, system)).file, system);
  addStore('.');
  t.equal((await findSettings({}, system)).file, undefined);
});

t.test('a home folder, and numbers in quotes, are read as meant', async (t) => {
  const home = join(homedir(), 'postern');
  t.match(parseSettings({ dataDir: '~/postern', specializations: ['$HOME/postern'] }), {
    dataDir: home,
    specializations: [home],
  });
  t.equal((await loadSettings({ env: { POSTERN_DATA_DIR: '~/postern' } })).dataDir, home);
  const old = scratch();
  mkdirSync(join(old, '~/postern'), { recursive: true });
  t.equal(
    parseSettings({ dataDir: '~/postern' }, old).dataDir,
    join(old, '~/postern'),
    'existing data is kept',
  );

  const level = { type: 'integer', min: '1', max: '3', required: 'true', values: ['1', '3'] };
  const file = fileWith(JSON.stringify([{ name: 'site:fan', definition: 'fan', attributes: { level } }]));
  const { owner } = await plant(await runGateway(t, { specializations: [file] }));
  const status = async (given) =>
    (await owner.create('Cplant', 'site:fan', { cnd: 'fan', ...given }, { ty: ResourceType.flexContainer }))
      .rsc;
  t.same(
    [await status({ level: 3 }), await status({ level: 2 }), await status({})],
    [Status.created, Status.badRequest, Status.badRequest],
  );
});

t.test('a failing uplink names the setting to check', async (t) => {
  const cloud = await runCloud(t, secure);
  const otherCa = fileWith((await testAuthority()).ca);
  const cases = [
    ['https', { ca: otherCa }, /upstream\.ca/],
    ['mqtts', { ca: otherCa }, /upstream\.ca/],
    ['mqtts', {}, /upstream\.ca/],
    ['mqtt', { secret: 'wrong-wrong-wrong' }, /upstream\.secret/],
    ['mqtt', { id: '/in-2' }, /upstream\.id/],
    ['http', { id: '/in-2' }, /upstream\.id/],
    ['coap', { name: 'fog' }, /upstream\.name/],
  ];
  const tryCase = async ([scheme, upstream, setting], index) => {
    const gateway = await runGateway(
      t,
      gatewaySettings(`/mn-${index}`, cloud.url(scheme), {
        upstream,
        coap: false,
        mqtt: false,
        // Only a wrong ID over MQTT shows as silence.
        routing: { timeout: scheme === 'mqtt' && upstream.id ? 3 : 20 },
      }),
    );
    t.match(await unlinked(gateway, /down: (?!it is still)/), setting);
    await gateway.close();
  };
  await Promise.all(cases.map(tryCase));
});
