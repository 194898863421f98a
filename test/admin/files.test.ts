import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { linesOf } from '../../src/admin/files/lines.js';
import { httpReceiver, ON_CREATE, SUB } from '../subscriptions/support.js';
import { scratch, settingsWith, until } from '../support/gateway.js';
import { ALL, ANNOUNCED, Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import { AT, join as joinCloud, mockCse, runCloud } from '../network/support.js';
import { commandFor, fileWith, plant, runSite } from './support.js';
import t from '../support/tap.js';

t.setTimeout(300_000);
const BOILER = 'gateway/plant/boiler';
const SPECIALIZATIONS = fileURLToPath(new URL('../../../config/specializations', import.meta.url));
const fresh = (name) => join(scratch(), name);

t.test('a backup opens as a dataDir, and a restore keeps what it replaces', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  await owner.make(BOILER, 'cin', { con: 'before' });
  await site.control('credential.add', { id: 'Cpump' });
  const [backup, existing] = [fresh('deep/backup'), scratch()];
  t.match(await Promise.all([site.json('backup', backup), site.json('backup', existing)]), [
    { credentials: 1 },
    { credentials: 1 },
  ]);
  const modes = (folder) =>
    ['.', ...readdirSync(folder).sort()].map((name) => [name, statSync(join(folder, name)).mode & 0o777]);
  for (const folder of [backup, existing])
    t.strictSame(modes(folder), [
      ['.', 0o700],
      ['credentials.json', 0o600],
      ['data.mdb', 0o600],
    ]);
  await owner.make(BOILER, 'cin', { con: 'after' });
  const [twice, early] = await Promise.all([site.cli('backup', backup), site.cli('restore', backup)]);
  t.match(twice, { code: 1, stderr: /not empty/ });
  t.match(early, { code: 1, stderr: /stop it first/ });
  t.match(await site.control('audit', { kinds: ['admin'] }), [{ operation: 'backup' }]);
  await site.close();

  const latest = async (dataDir) => {
    const gateway = await runSite(t, { dataDir });
    t.equal(
      (await gateway.as('Cpump').retrieve('gateway')).rsc,
      Status.securityAssociationRequired,
      'the credential holds',
    );
    return (await gateway.admin.retrieve(`${BOILER}/la`).finally(gateway.close)).body.con;
  };
  t.equal(await latest(existing), 'before');
  const { dataDir } = site.settings;
  writeFileSync(join(existing, 'data.mdb'), 'not a store');
  t.match(await site.cli('restore', existing), { code: 1, stderr: /damaged/ });
  const { kept } = await site.json('restore', backup);
  t.strictSame([await latest(dataDir), await latest(kept)], ['before', 'after']);

  writeFileSync(join(dataDir, 'data.mdb'), 'damaged');
  const nowhere = fresh('never');
  t.match(await site.cli('backup', nowhere), { code: 1, stderr: /damaged/ });
  t.strictSame(readdirSync(join(nowhere, '..')), [], 'a failed backup leaves nothing');
  t.equal(readFileSync(join((await site.json('restore', backup)).kept, 'data.mdb'), 'utf8'), 'damaged');
  t.equal(await latest(dataDir), 'before');
});

t.test('an export comes back as it was', async (t) => {
  const receiver = await httpReceiver(t);
  const site = await runSite(t);
  const { owner } = await plant(site, { mni: 3, lbl: ['hot'], cr: null, et: '20990101T000000' });
  const policy = await owner.policy('gateway/plant', [
    { acor: ['Cplant'], acop: ALL },
    { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 2 }] },
  ]);
  await owner.update(BOILER, 'cnt', { acpi: [policy.ri] });
  await site.as('Cguest').retrieve(BOILER);
  const binary = { via: 'coap', serialization: 'cbor' };
  for (const con of ['gone', 'gone too', { $bytes: 'é', $$: [1.5, null] }, Buffer.of(0, 255), 'last'])
    await site.as('Cplant', binary).make(BOILER, 'cin', { con });
  await owner.delete(`${BOILER}/la`);
  const spare = await owner.make('gateway/plant', 'cnt', { rn: 'spare' });
  await owner.make('gateway/plant', 'grp', { rn: 'team', mnm: 5, mid: [BOILER, spare.ri] });
  await owner.make('gateway/plant', 'ts', { rn: 'series' }, { ty: ResourceType.timeSeries });
  await owner.make(
    'gateway/plant/series',
    'tsi',
    { rn: 'named', dgt: '20260302T090000', con: 1 },
    { ty: ResourceType.timeSeriesInstance },
  );
  await owner.make(BOILER, 'sub', { nu: [receiver.url], enc: ON_CREATE }, SUB);
  await owner.make(BOILER, 'cnt', { rn: 'inner' });
  await receiver.count(1);
  const everything = async (gateway) =>
    (
      await gateway
        .as('CAdmin', binary)
        .retrieve('gateway/plant', { rcn: ResultContent.attributesAndChildren })
    ).pc;
  const before = await everything(site);
  const file = fresh('site.jsonl');
  t.match(await site.json('export', file), { resources: 12 });
  t.match(await site.cli('export', file), { code: 1, stderr: /overwrites nothing/ });

  const settings = settingsWith();
  t.match(await commandFor(settings).json('import', file), { resources: 12 });
  const copy = await runSite(t, settings);
  t.strictSame(await everything(copy), before);
  t.match(await copy.json('store', 'check'), { faultCount: 0 });
  const guest = copy.as('Cguest');
  t.strictSame(
    [(await guest.retrieve(BOILER)).rsc, (await guest.retrieve(BOILER)).rsc],
    [Status.ok, Status.noPrivilege],
  );
  t.match((await copy.as('Cplant').make(BOILER, 'cin', { con: 'new' })).ri, /\.6$/, 'no ID is used again');
  await receiver.hears('new');
  t.equal(receiver.events().length, 2, 'the import itself told nobody');
  t.equal((await copy.as('Cplant').delete(spare.ri)).rsc, Status.deleted, 'its creator still owns it');
  t.equal((await copy.admin.retrieve('gateway/plant/team')).body.cnm, 1, 'and its group notices');
});

t.test("the manual's example imports", async (t) => {
  const page = readFileSync(new URL('../../../docs/operations.md', import.meta.url), 'utf8');
  const settings = settingsWith();
  await commandFor(settings).json('import', fileWith(/```jsonl\n(.*?)```/s.exec(page)[1]));
  const { admin } = await runSite(t, settings);
  t.match((await admin.retrieve('gateway/boiler/la')).body, { con: 'AP8=', cs: 2 });
});

t.test('what gateways make for each other survives on both ends', async (t) => {
  const cloud = await runCloud(t);
  const gateway = await joinCloud(t, '/mn-1', cloud.url('http'), { specializations: [SPECIALIZATIONS] });
  const owner = gateway.as('Cplant');
  await owner.register('plant', { at: AT });
  await owner.make('gateway/plant', 'cnt', { rn: 'boiler', at: AT });
  await owner.make(BOILER, 'cin', { con: 1, at: AT });
  await owner.make('gateway/plant', 'pch', {}, { ty: ResourceType.pollingChannel });
  await owner.make(
    'gateway/plant',
    'site:lock',
    { cnd: 'org.example.lock', locked: true },
    { ty: ResourceType.flexContainer },
  );
  const node = await gateway.admin.make('gateway', 'nod', { ni: 'n1' }, { ty: ResourceType.node });
  await gateway.admin.make(node.ri, 'bat', { mgd: 1006, btl: 50, bts: 1 }, { ty: ResourceType.mgmtObj });
  await cloud.admin.update('cloud/fleetPolicy', 'acp', {
    pv: { acr: [{ acor: ['/mn-1/Cguest'], acop: Privilege.retrieve }] },
  });
  t.equal((await gateway.as('Cguest').retrieve(BOILER)).rsc, Status.ok);
  await until(
    async () =>
      (await cloud.admin.discover('cloud', { ty: [ResourceType.contentInstance + ANNOUNCED] })).body.length,
    'the copies',
  );
  await gateway.close();
  await cloud.close();

  const moved = async ({ settings: old }) => {
    const [first, second] = [fresh('first'), fresh('second')];
    const settings = { ...old, dataDir: scratch() };
    await commandFor(old).json('export', first);
    await commandFor(settings).json('import', first);
    await commandFor(settings).json('export', second);
    const resources = (file) =>
      readFileSync(file, 'utf8')
        .trim()
        .split('\n')
        .slice(1)
        .map((line) => JSON.parse(line));
    t.strictSame(resources(second), resources(first));
    return settings;
  };
  const [settings] = await Promise.all([gateway, cloud].map(moved));
  const offline = await runSite(t, {
    ...settings,
    upstream: { ...settings.upstream, url: (await mockCse(t, async () => [Status.unreachable])).url },
  });
  t.equal((await offline.as('Cguest').retrieve(BOILER)).rsc, Status.ok, 'the grant holds');
  await offline.control('grants.revoke', { all: true });
  t.match(await offline.control('audit', { kinds: ['grant'] }), [{ operation: 'delete' }]);
  t.match(await offline.control('audit', { kinds: ['admin'] }), [
    { operation: 'import' },
    { operation: 'grants revoke' },
  ]);
});

t.test('a bad line is named, and nothing is lost', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site, { mni: 3 });
  await owner.make(BOILER, 'cin', { con: 1 });
  await owner.policy('gateway/plant', [{ acor: ['all'], acop: Privilege.retrieve }]);
  const file = fresh('site.jsonl');
  await site.json('export', file);
  await site.close();
  const { dataDir } = site.settings;
  const state = () => [readdirSync(dataDir), readFileSync(join(dataDir, 'data.mdb')).toString('hex')];
  const before = state();
  const text = readFileSync(file, 'utf8');
  const lines = text.split('\n');
  const cases = [
    [text.replace('/mn-1"', '/mn-2"'), /:1: this is an export of .*mn-2/],
    [text.replace('"mni":3', '"mni":3,'), /:4: this line, as JSON, is malformed/],
    [text.replace('"mni":3', '"mni":"3"'), /:4: mni must be/],
    [text.replace('"pi":"Cplant"', '"pi":"Cnone"'), /:4: its parent/],
    [text.replace('"con":1', '"con":{"$bytes":"?"}'), /:5: \$bytes must be base64/],
    [lines.toSpliced(5, 0, lines[4]).join('\n'), /:6: the ID .* earlier line/],
    [text.replace('"acop":2', '"acop":2,"acxx":1'), /:6: pv, rule 1, acxx/],
    [lines.toSpliced(4, 1).join('\n'), /:6: the export had 5 resources, but the file has 4/],
    [lines.slice(0, 5).join('\n'), /:5: the file is cut short/],
  ];
  await Promise.all(
    cases.map(async ([content, stderr]) =>
      t.match(await site.cli('import', fileWith(content), '--replace'), { code: 2, stderr }, String(stderr)),
    ),
  );
  t.match(await site.cli('import', file), { code: 1, stderr: /--replace/ });
  t.strictSame(state(), before);
});

t.test('lines read the same however they are saved', async (t) => {
  // Long enough for the ends of chunks to fall inside characters and line ends.
  const rows = Array.from({ length: 30_000 }, (_, index) => `é😀${index}`);
  const read = (bytes) => [...linesOf(fileWith(bytes))].map(({ number, text }) => `${number} ${text}`).join();
  const expected = rows.map((row, index) => `${index + 1} ${row}`).join();
  const wide = Buffer.from(`\ufeff${rows.join('\r\n')}`, 'utf16le');
  const saved = {
    lf: rows.join('\n'),
    cr: `${rows.join('\r')}\r`,
    bom: `\ufeff${rows.join(' \r\n')}\r\n\r\n`,
    wide,
  };
  for (const [name, bytes] of Object.entries({ ...saved, bigEndian: Buffer.from(wide).swap16() }))
    t.ok(read(bytes) === expected, name);
  t.throws(() => read(Buffer.from('ok\né', 'latin1')), /:2: .*old code page/);
});
