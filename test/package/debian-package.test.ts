// Takes the Debian package through its life in a throw-away system. PACKAGE_ARCH=arm64 tests that one, under qemu-user.
import { spawnSync } from 'node:child_process';
import { appendFileSync, existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { NODE_VERSION } from '../../scripts/package/runtime.js';
import { scratch, until } from '../support/gateway.js';
import { boot, bootstrap, run } from './machine.js';

const BUILDER = fileURLToPath(new URL('../../scripts/package/main.js', import.meta.url));
const NATIVE = process.arch === 'x64' ? 'amd64' : process.arch;
const ARCHITECTURE = process.env.PACKAGE_ARCH ?? NATIVE;
const FOREIGN = ARCHITECTURE === NATIVE ? undefined : ARCHITECTURE;
const TIMEOUT = { timeout: 15 * 60_000 };
const APT = 'apt-get --yes --quiet';
const skip =
  (process.getuid?.() !== 0 && 'needs root') ||
  (spawnSync('mmdebstrap', ['--version']).error && 'needs mmdebstrap');

t.setTimeout(TIMEOUT.timeout);

/** Makes a later version of a package, which is quicker than building another. */
async function makeNewer(file, newer) {
  const folder = scratch();
  await run('dpkg-deb', ['--raw-extract', file, folder]);
  const edit = (path, pattern, text) =>
    writeFileSync(join(folder, path), readFileSync(join(folder, path), 'utf8').replace(pattern, text));
  edit('DEBIAN/control', /^Version: .*/m, 'Version: 999.0.0-1');
  edit('usr/lib/postern/package.json', /"version": ".*"/, '"version": "999.0.0"');
  await run('dpkg-deb', ['-Znone', '--build', folder, newer]);
}

t.test('wrong arguments are refused', async (t) => {
  await t.rejects(run(process.execPath, [BUILDER, 'armhf']), {
    code: 2,
    stderr: /amd64 or arm64, not "armhf"/,
  });
  await t.rejects(run(process.execPath, [BUILDER, '--level', '0']), { code: 2, stderr: /from 1 to 19/ });
});

t.test(`the ${ARCHITECTURE} package`, { ...TIMEOUT, skip }, async (t) => {
  const folder = scratch();
  const root = join(folder, 'postern-package-test');
  const [built] = await Promise.all([
    run(process.execPath, [BUILDER, ARCHITECTURE, '--level', '1', '--output', folder]),
    bootstrap(root, FOREIGN),
  ]);
  await makeNewer(built, join(root, 'srv/newer.deb'));
  renameSync(built, join(root, 'srv/postern.deb'));
  let machine = await boot(root, FOREIGN);
  t.teardown(() => machine.powerOff());

  const sh = (command) => machine.sh(command);
  const unit = (property) => sh(`systemctl show --value --property ${property} postern`);
  const curl = (path) => machine.client('curl', '--fail', '--silent', `http://127.0.0.1:8080${path}`);
  const keysAndSettings = () => sh('sha256sum /etc/postern/gateway.yaml /etc/postern/tls/*');
  const ready = () =>
    until(() => curl('/_/health').catch(() => false), 'the gateway', 180_000).catch(async (error) => {
      throw new Error(`${error.message}\n${await sh('journalctl --unit postern --lines 30')}`);
    });
  let secret, configured;
  const overDtls = (path, ...more) =>
    machine.client(
      'coap-client-openssl',
      '-u',
      'Cboiler',
      '-k',
      secret,
      ...more,
      `coaps://127.0.0.1/${path}`,
    );
  const post = (path, content) => overDtls(path, '-m', 'post', '-e', JSON.stringify(content));

  async function keptEverything(t) {
    await ready();
    t.equal(await keysAndSettings(), configured, 'the configuration and keys are the same');
    t.match(await overDtls('Cboiler/flow/la', '-A', '50'), '"con":61', 'the device reads its reading');
  }

  await t.test('a wrong CSE-ID stops the installation, and writes nothing', TIMEOUT, async (t) => {
    await t.rejects(sh('command -v node || command -v cc'), 'the system has no Node and no compiler');
    await t.rejects(
      sh(`POSTERN_CSE_ID='/mn 7' ${APT} install /srv/postern.deb`),
      /cse\.id.*dpkg --configure/s,
    );
    t.equal(await sh('find /etc/postern /var/lib/postern -mindepth 1'), '');
    t.equal(await unit('ActiveState'), 'inactive');
  });

  await t.test('installing leaves a running gateway', TIMEOUT, async (t) => {
    t.match(await sh('POSTERN_CSE_ID=/mn-7 dpkg --configure postern'), 'Wrote /etc/postern/gateway.yaml');
    await ready();
    const gateway = `/proc/${await unit('MainPID')}`;
    t.equal(await sh(`stat --format %U ${gateway}/task`), 'postern');
    t.equal(await sh('stat --format "%U %a" /etc/postern /var/lib/postern'), 'postern 700\npostern 700');
    t.equal(
      await sh(`stat --format %a ${gateway}/root/etc/postern/tls/ca.key`),
      '0',
      'it cannot read ca.key',
    );
    t.equal(await sh('/usr/lib/postern/node --version'), `v${NODE_VERSION}`);
    t.equal(await sh('dpkg --verify postern'), '');
    t.match(await sh('postern status'), '/mn-7');
    t.match(await curl('/_/console'), '/_/console/main.js');
    t.ok(await curl('/_/console/main.js'));

    ({ secret } = JSON.parse(await sh('postern credential add Cboiler --json')));
    await post('gateway?ty=2', { 'm2m:ae': { rn: 'boiler', api: 'Nboiler', rr: false } });
    await post('Cboiler?ty=3', { 'm2m:cnt': { rn: 'flow' } });
    await post('Cboiler/flow?ty=4', { 'm2m:cin': { con: 61 } });
    t.match(
      await sh('postern get gateway/boiler/flow/la --json'),
      /"con": ?61/,
      'it takes a reading over DTLS',
    );
    appendFileSync(join(root, 'etc/postern/gateway.yaml'), '# A line by the operator.\n');
    configured = await keysAndSettings();
  });

  await t.test('systemctl reload reaches it', TIMEOUT, async (t) => {
    const before = await unit('MainPID');
    await sh('systemctl reload postern');
    await until(
      async () => /reloaded with no change/.test(await sh('journalctl --unit postern')),
      'the reload',
    );
    t.equal(await unit('MainPID'), before);
  });

  await t.test('it comes back after a power cut', TIMEOUT, async (t) => {
    await machine.powerOff();
    machine = await boot(root, FOREIGN);
    await keptEverything(t);
  });

  await t.test('an upgrade restarts it', TIMEOUT, async (t) => {
    const before = await unit('InvocationID');
    await sh('postern backup /srv/backup');
    await sh(`${APT} install /srv/newer.deb`);
    t.equal(await sh('postern --version'), '999.0.0');
    t.not(await unit('InvocationID'), before);
    await keptEverything(t);
  });

  await t.test('it opens a store that root has restored', TIMEOUT, async (t) => {
    await post('Cboiler/flow?ty=4', { 'm2m:cin': { con: 62 } });
    await sh('systemctl stop postern; postern restore /srv/backup; systemctl start postern');
    await keptEverything(t);
  });

  await t.test('removing and purging stop it, and keep the data', TIMEOUT, async (t) => {
    await sh(`${APT} remove postern`);
    await t.rejects(curl('/_/health'));
    t.notOk(['usr/lib/postern', 'usr/bin/postern'].some((path) => existsSync(join(root, path))));
    await sh(`${APT} purge postern`);
    t.equal(await sh('find /etc/systemd -name "postern*"'), '');
    await sh(`${APT} install /srv/newer.deb`);
    await keptEverything(t);
  });

  await t.test('a disabled gateway stays off', TIMEOUT, async (t) => {
    await sh('systemctl disable --now postern');
    // This runs the same scripts as an upgrade, without the unpacking.
    await sh('dpkg-reconfigure postern');
    t.strictSame([await unit('UnitFileState'), await unit('ActiveState')], ['disabled', 'inactive']);
  });
});
