import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { checkStore } from '../../src/admin/files/check.js';
import { ResourceTables } from '../../src/store/resource-tables.js';
import { Store } from '../../src/store/store.js';
import { scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { commandFor, OWNER, plant, runSite } from './support.js';

t.setTimeout(240_000);
const BOILER = 'gateway/plant/boiler';

const sound = await runSite(t);
const { owner, boiler } = await plant(sound, { lbl: ['hot'], mia: 9000, et: '20990101T000000' });
const policy = await owner.policy('gateway/plant', [
  { acor: ['all'], acop: Privilege.create | Privilege.retrieve, acco: [{ acl: 5 }] },
]);
for (const rn of ['first', undefined, undefined]) await owner.make(BOILER, 'cin', { rn, con: 'x' });
await owner.update(BOILER, 'cnt', { acpi: [policy.ri] });
await owner.retrieve(BOILER);
await sound.close();

/** A copy of the sound store, changed past the gateway. */
async function planted(change) {
  const dataDir = scratch();
  copyFileSync(join(sound.settings.dataDir, 'data.mdb'), join(dataDir, 'data.mdb'));
  const store = await Store.open(dataDir, OWNER);
  const records = new ResourceTables(store);
  const spent = store.table('spent');
  const forms = store.table('rule-sets', { encode: (bytes) => bytes, decode: (bytes) => Buffer.from(bytes) });
  const find = (id) => records.at(records.indexes.ids.get(id));
  const amend = (id, members) => records.resources.put(find(id).serial, { ...find(id), ...members });
  await store.write(() =>
    change({ ...records, records, spent, forms, find, amend, holder: find(boiler.ri) }),
  );
  const { faults } = checkStore(store, OWNER);
  await store.close();
  return { dataDir, faults: faults.join('\n') };
}

const FAULTS = [
  [/names leads elsewhere/, ({ indexes, holder }) => indexes.names.put([holder.parent, 'boiler'], [1, 0])],
  [/ids has the entry "ghost"/, ({ indexes }) => indexes.ids.put('ghost', [77, 0])],
  [/labels has the entry/, ({ amend }) => amend(boiler.ri, { attributes: {} })],
  [/is an orphan/, ({ resources, find }) => resources.remove(find('Cplant').serial)],
  [/Cplant is an orphan/, ({ amend, holder }) => amend('Cplant', { parent: holder.serial })],
  [/no CSEBase/, ({ resources }) => resources.remove(1)],
  [/under another serial/, ({ amend }) => amend(policy.ri, { serial: 99 })],
  [/counter would give again/, ({ counters }) => counters.put('serial', 2)],
  [/in the trash, but/, ({ trash, holder }) => trash.put(holder.serial, { id: holder.id, lineage: [] })],
  [/counts are stored for 99/, ({ resources }) => resources.tallies.put(99, [0, 0, 0, 0, 1, 0])],
  [/lost the counts/, ({ resources, holder }) => resources.tallies.remove(holder.serial)],
  [/unknown holder/, ({ records, trash, holder }) => (records.erase(holder), trash.remove(holder.serial))],
  [
    /counts 3 instances of 3 bytes, but holds 2/,
    ({ instances, holder }) => instances.rows.remove([holder.serial, 2]),
  ],
  [
    /counts 3 instances of 9 bytes/,
    ({ amend, holder }) => amend(holder.id, { tally: { ...holder.tally, bytes: 9 } }),
  ],
  [/outside the positions/, ({ amend, holder }) => amend(holder.id, { tally: { ...holder.tally, last: 2 } })],
  [/spent 6 of a limit of 5/, ({ spent }) => spent.put(spent.first().key, 6)],
  [/no such limit/, ({ spent, find }) => spent.put([find(policy.ri).serial, 'pvs', 0, 0], 1)],
  [/missing policy/, ({ records, find }) => records.erase(find(policy.ri))],
  [/form is kept for the missing policy 99/, ({ forms }) => forms.put([99, 'pv'], forms.first().value)],
  [
    /compiled form of .*, pvs, differs/,
    ({ forms, find }) =>
      forms.put([find(policy.ri).serial, 'pvs'], forms.get([find(policy.ri).serial, 'pv'])),
  ],
  [/rules of .* cannot be read/, ({ amend }) => amend(policy.ri, { attributes: { pv: { acr: [{}] } } })],
];
for (const index of ['ids', 'names', 'children', 'types', 'labels', 'expiry']) {
  const remove = ({ indexes }) =>
    indexes[index].remove((indexes[index].uncached ?? indexes[index]).first().key);
  FAULTS.push([new RegExp(`index ${index} lacks`), remove]);
}

t.test('each kind of fault is found', async (t) => {
  t.equal((await planted(() => {})).faults, '');
  t.equal(
    (await planted(({ records, find }) => records.erase(find('Cplant')))).faults,
    '',
    'a purge under way',
  );
  t.equal((await planted(({ records, holder }) => records.erase(holder))).faults, '', 'also of instances');
  for (const [expected, change] of FAULTS)
    t.match((await planted(change)).faults, expected, String(expected));
});

t.test('the command exits 1 on a fault, and on damaged pages', async (t) => {
  const { dataDir } = await planted(FAULTS[0][1]);
  t.match(await commandFor({ dataDir }).cli('store', 'check'), {
    code: 1,
    stdout: /leads elsewhere.*1 fault /s,
  });
  const file = join(dataDir, 'data.mdb');
  writeFileSync(file, readFileSync(file).fill(0xff, 16_384));
  const { code, stdout, stderr } = await commandFor({ dataDir }).cli('store', 'check');
  t.equal(code, 1);
  t.match(stdout + stderr, /damaged|cannot be read/);
});

t.test('writes raise no false alarm, and tear no export', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site, { mni: 2000 });
  let busy = true;
  let rounds = 0;
  const churn = async (name) => {
    for (; busy; rounds++) {
      const { ri } = await owner.make('gateway/plant', 'cnt', { rn: name, lbl: [name] });
      await Promise.all(
        [ri, ...Array(8).fill(BOILER)].map((to) => owner.make(to, 'cin', { con: rounds, lbl: ['x'] })),
      );
      await owner.delete(ri);
    }
  };
  const writers = ['a', 'b', 'c'].map(churn);
  const file = join(scratch(), 'site.jsonl');
  for (let run = 0; run < 3; run++) t.match(await site.json('store', 'check'), { faultCount: 0 });
  await site.json('export', file);
  busy = false;
  await Promise.all(writers);
  t.ok(rounds > 6, 'the gateway went on writing');
  const lines = readFileSync(file, 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
  const holder = lines.find(({ rn }) => rn === 'boiler');
  t.equal(lines.findLast(({ pi }) => pi === holder.ri).ri, `${holder.ri}.${holder.lastInstance}`);
});

t.test('a reader keeps a gateway from starting only while it lives', async (t) => {
  const { dataDir } = await planted(() => {});
  const module = new URL('../../src/store/store.js', import.meta.url).href;
  const script = `const { Store } = await import('${module}');
    const store = await Store.inspect(process.argv[1], '${OWNER}');
    store.table('resources').first();
    console.log('reading');
    process.stdin.resume();`;
  const reader = spawn(process.execPath, ['--input-type=module', '-e', script, dataDir]);
  t.teardown(() => reader.kill('SIGKILL'));
  await once(reader.stdout, 'data');
  await t.rejects(runSite(t, { dataDir }), new RegExp(`in use by process ${reader.pid}`));
  reader.kill('SIGKILL');
  await once(reader, 'exit');
  t.equal((await (await runSite(t, { dataDir })).admin.retrieve(BOILER)).rsc, Status.ok);
});
