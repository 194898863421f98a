// The flat forms that are stored beside the policies.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { checkStore } from '../../src/admin/files/check.js';
import { renameStore } from '../../src/admin/files/rename.js';
import { parseSettings } from '../../src/config/parse.js';
import { compilePolicy } from '../../src/policy/compile.js';
import { CompiledPolicies } from '../../src/resources/compiled-policies.js';
import { Store } from '../../src/store/store.js';
import { ALL, runGateway, scratch, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';

t.setTimeout(240_000);
const OWNER = '//example.org/mn-1';
const OWN = { acor: ['Cowner'], acop: ALL };
const reader = (id, members) => ({ acor: [id], acop: Privilege.retrieve, ...members });
const BOX = '-/owner/box';

async function guardedBox(t, ...rules) {
  const gateway = await runGateway(t, { coap: false, mqtt: false });
  const owner = gateway.direct('Cowner');
  await owner.register('owner');
  const policy = await owner.policy('-/owner', [OWN, ...rules]);
  await owner.make('-/owner', 'cnt', { rn: 'box', acpi: [policy.ri] });
  return { gateway, owner, policy };
}

const page = async (gateway, name) => (await fetch(new URL(`/_/${name}`, gateway.url('http')))).text();
const compilations = async (gateway) =>
  Number(/^postern_policy_compilations_total (\d+)/m.exec(await page(gateway, 'metrics'))[1]);
const statuses = (gateway, ...ids) =>
  Promise.all(ids.map(async (id) => (await gateway.direct(id).retrieve(BOX)).rsc));

/** Stops the gateway, and changes its store. */
async function amend(gateway, change) {
  await gateway.close();
  const store = await Store.open(gateway.settings.dataDir, OWNER);
  const tables = {
    forms: store.table('rule-sets', { encode: (bytes) => bytes, decode: (bytes) => Buffer.from(bytes) }),
  };
  const result = await store.write(() => change(tables));
  const { faults } = checkStore(store, OWNER);
  await store.close();
  return { result, faults };
}

/** Restarts until a request of Cguest, who must be let in, needs no compilation. */
async function untilStored(t, first) {
  let gateway = first;
  await until(
    async () => {
      // The sweep runs once a second, and nothing outside the store shows that it has.
      await new Promise((resolve) => setTimeout(resolve, 1200));
      await gateway.close();
      gateway = await runGateway(t, first.settings);
      const [status] = await statuses(gateway, 'Cguest');
      return status === Status.ok && (await compilations(gateway)) === 0;
    },
    'a stored form',
    30_000,
  );
  return gateway;
}

t.test('no request compiles a rule, however many policies there are', async (t) => {
  const { gateway, owner, policy } = await guardedBox(t, reader('Cguest'));
  const crew = await owner.make('-/owner', 'grp', { rn: 'crew', mnm: 5, mid: ['Cowner'] });
  // Each rule makes other reads while its form is being searched.
  const rulesOf = (n) => [
    reader(`Cvan${n}*`, { acco: [{ acec: { sri: 'gateway/owner/box', sbjt: 'cni', optr: 3, thld: 0 } }] }),
    reader('all', { acco: [{ acl: 0 }] }),
    reader(crew.ri),
    reader(`Cvan${n}-*`, { acco: [{ actw: ['* * * * * * *'], actz: 'Asia/Tokyo' }] }),
  ];
  const numbers = [...Array(150).keys()];
  await Promise.all(
    numbers.map(async (n) => {
      const { ri } = await owner.policy('-/owner', rulesOf(n));
      await owner.make('-/owner', 'cnt', { rn: `box${n}`, acpi: [ri] });
    }),
  );
  const before = await compilations(gateway);
  t.equal((await owner.update(policy.ri, 'acp', { lbl: ['kept'] })).rsc, Status.updated);
  t.equal(await compilations(gateway), before, 'nor does an update that leaves the rules alone');
  t.same((await amend(gateway, () => {})).faults, []);

  const again = await runGateway(t, gateway.settings);
  const answers = new Set();
  for (const n of numbers) {
    const ask = async (id) => (await again.direct(id).retrieve(`-/owner/box${n}`)).rsc;
    answers.add([await ask(`Cvan${n}-1`), await ask('Cowner'), await ask(`Cvan${n + 1}-1`)].join());
  }
  t.same([...answers], [[Status.ok, Status.ok, Status.noPrivilege].join()]);
  t.same(await statuses(again, 'Cguest'), [Status.ok]);
  t.equal(await compilations(again), 0);
});

t.test('a refused update leaves the stored form alone, and a deletion removes it', async (t) => {
  const { gateway, owner, policy } = await guardedBox(t, reader('Cguest'));
  const refused = await owner.update(policy.ri, 'acp', { pv: { acr: [reader('Cthief')] }, pvs: { acr: [] } });
  t.equal(refused.rsc, Status.badRequest);
  await owner.delete((await owner.policy('-/owner', [OWN])).ri);
  t.equal((await amend(gateway, ({ forms }) => forms.count())).result, 2);
  const again = await runGateway(t, gateway.settings);
  t.same(await statuses(again, 'Cguest', 'Cthief'), [Status.ok, Status.noPrivilege]);
});

const [REVISION_AT, STAMP_AT] = [5, 13];
const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };
/** The row with a form that lets only Cthief in, and `stamp` in place of its own. */
function forged(row, stamp) {
  const { bytes } = compilePolicy({ acr: [reader('Cthief')] }, HOME);
  const changed = Buffer.concat([row.subarray(0, STAMP_AT), Buffer.from(`${stamp}\n`), bytes]);
  changed.writeUInt32BE(changed.length - REVISION_AT, 1);
  return changed;
}
const stampOf = (row) => row.toString('latin1', STAMP_AT, row.indexOf('\n', STAMP_AT));

const OUTDATED = {
  missing: () => undefined,
  'of another version': (row) => forged(row, stampOf(row).replace(/\d+/, '0')),
  'for another CSEBase': (row) => forged(row, `${stampOf(row)}2`),
  'of another revision': (row) => forged(row, stampOf(row)).fill(0, REVISION_AT, STAMP_AT),
};

t.test('the stored form decides, and `store check` compares it with its policy', async (t) => {
  const { gateway } = await guardedBox(t, reader('Cguest'));
  const { faults } = await amend(gateway, ({ forms }) => {
    const { key, value } = forms.first();
    forms.put(key, forged(value, stampOf(value)));
  });
  t.match(faults, [/compiled form of .*, pv, differs from its rules/]);
  const again = await runGateway(t, gateway.settings);
  t.same(await statuses(again, 'Cguest', 'Cthief'), [Status.noPrivilege, Status.ok]);
});

t.test('a form that is not current is never obeyed, and is replaced', async (t) => {
  const cases = Object.entries(OUTDATED).map(async ([name, change]) => {
    const { gateway } = await guardedBox(t, reader('Cguest'));
    const { faults } = await amend(gateway, ({ forms }) => {
      const { key, value } = forms.first();
      const row = change(value);
      return row ? forms.put(key, row) : forms.remove(key);
    });
    t.same(faults, [], name);
    const again = await runGateway(t, gateway.settings);
    t.same(await statuses(again, 'Cguest', 'Cthief'), [Status.ok, Status.noPrivilege], name);
    t.equal(await compilations(again), 1, name);
    await untilStored(t, again);
  });
  await Promise.all(cases);
});

t.test('a changed bit in a form is reported, never obeyed, and repaired', async (t) => {
  const { gateway } = await guardedBox(t, reader('Cguest'));
  const { result: row } = await amend(gateway, ({ forms }) => forms.first().value);
  const file = join(gateway.settings.dataDir, 'data.mdb');
  const bytes = readFileSync(file);
  // The index's key comes last in the form. Freed pages may hold earlier copies of the row.
  for (let at = bytes.indexOf(row); at !== -1; at = bytes.indexOf(row, at + 1))
    bytes[at + row.lastIndexOf('uest')] ^= 1;
  writeFileSync(file, bytes);
  t.match((await amend(gateway, () => {})).faults.join(), /table rule-sets is damaged/);

  const again = await runGateway(t, gateway.settings);
  t.same(await statuses(again, 'Cguest', 'Cgtest'), [Status.ok, Status.noPrivilege]);
  t.match(await page(again, 'health'), /damaged/);
  t.same((await amend(await untilStored(t, again), () => {})).faults, []);
});

t.test('rules that name the CSEBase as - follow it to a new name', async (t) => {
  const { gateway } = await guardedBox(t, reader('Cguest', { acre: ['-/owner/box'] }));
  await gateway.close();
  const renamed = await runGateway(t, { ...gateway.settings, cse: { name: 'cabinet' } });
  t.same(await statuses(renamed, 'Cguest'), [Status.ok]);
});

t.test('a store that is renamed and renamed back obeys its rules as they now read', async (t) => {
  const { gateway } = await guardedBox(t, reader('/mn-1/Cguest'));
  await gateway.close();
  const { dataDir } = gateway.settings;
  for (const id of ['/mn-8', '/mn-1']) await renameStore(parseSettings({ dataDir, cse: { id } }));
  const again = await runGateway(t, gateway.settings);
  t.same(await statuses(again, 'Cguest', '/mn-8/Cguest'), [Status.ok, Status.noPrivilege]);
});

t.test('large forms stay in memory only up to a total size', async (t) => {
  const store = await Store.open(scratch(), OWNER);
  t.teardown(() => store.close());
  const rules = new CompiledPolicies(store, {}, HOME, Infinity);
  // Its form takes 1.5 MB.
  const pv = { acr: [reader(`${'x'.repeat(500_000)}@example.org`)] };
  const policies = [1, 2, 3].map((revision) => ({ serial: revision, revision, attributes: { pv } }));
  for (const { revision } of policies) rules.compile(pv, 'pv', revision);
  // Nothing is stored here, so a form that has left the cache is compiled again.
  const isCached = (policy) => {
    const before = rules.compilations;
    rules.of(policy, 'pv');
    return rules.compilations === before;
  };
  t.same(policies.toReversed().map(isCached), [true, true, false]);
});
