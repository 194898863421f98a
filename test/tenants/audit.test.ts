// Writes under the label postern:audit, and the hashes of the audit log.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { AuditPartitions, PARTITION_SIZES } from '../../src/admin/audit-partitions.js';
import { verifyAudit } from '../../src/admin/files/verify-audit.js';
import { Store } from '../../src/store/store.js';
import { commandFor, fileWith, OWNER, runSite } from '../admin/support.js';
import { site } from '../subscriptions/support.js';
import { scratch } from '../support/gateway.js';
import { ALL, Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const LABEL = 'postern:audit';
const gateway = await runSite(t, { coap: false, mqtt: false });
const fitter = gateway.as('Cfitter');
const permitsUnder = async (path) =>
  (await gateway.control('audit', { kinds: ['permit'], limit: 1000 })).filter(({ target }) =>
    `${target}/`.startsWith(`${path}/`),
  );

t.test('permitted writes at and below the label are audited, and nothing else', async (t) => {
  const [audited, neighbour] = [await site(gateway), await site(gateway)];
  const { owner, home, path } = audited;
  const replace = await audited.share({ acor: ['Cfitter'], acop: ALL });
  await owner.update(path, 'cnt', { lbl: [LABEL] });
  await fitter.make(path, 'cnt', { rn: 'inner' });
  await fitter.make(`${path}/inner`, 'cin', { rn: 'code', con: '4711' });
  await fitter.retrieve(`${path}/inner/la`);
  await fitter.create(path, 'cnt', { rn: 'inner' });
  await fitter.delete(`${path}/inner/la`);
  await replace();
  await fitter.create(path, 'cin', { con: 'refused' });
  await neighbour.write('elsewhere');
  await owner.update(home, 'ae', { lbl: ['above'] });
  await owner.delete(home);
  const entries = await permitsUnder(home);
  t.same(
    entries.map(({ from, operation, target }) => [from, operation, target]),
    [
      [owner.from, 'update', path],
      ['Cfitter', 'create', `${path}/inner`],
      ['Cfitter', 'create', `${path}/inner/code`],
      ['Cfitter', 'delete', `${path}/inner/code`],
      [owner.from, 'delete', home],
    ],
  );
  t.has(entries[0], { kind: 'permit', address: '127.0.0.1', authenticated: false, detail: 'lbl' });
  t.notMatch(JSON.stringify(entries), '4711');
  t.same(await permitsUnder(neighbour.home), []);
});

t.test('only whoever may relink the resource can remove the label', async (t) => {
  const { owner, path, share, write } = await site(gateway);
  await share({ acor: ['Cfitter'], acop: Privilege.update });
  await owner.update(path, 'cnt', { lbl: [LABEL] });
  const relabel = async (by, lbl) => (await by.update(path, 'cnt', { lbl })).rsc;
  for (const lbl of [null, [], ['other']]) t.equal(await relabel(fitter, lbl), Status.noPrivilege);
  t.equal(await relabel(fitter, ['other', LABEL]), Status.updated);
  t.equal(await relabel(owner, null), Status.updated);
  await write('unaudited');
  t.same(
    (await permitsUnder(path)).map(({ from }) => from),
    [owner.from, 'Cfitter', owner.from],
  );
});

t.test('audit verify passes a true log, and fails one that was changed or rolled back', async (t) => {
  const running = await runSite(t, { coap: false, mqtt: false });
  const { owner, path, write } = await site(running);
  await owner.update(path, 'cnt', { lbl: [LABEL] });
  await write('open');
  const backup = join(scratch(), 'backup');
  await running.cli('backup', backup);
  await write('shut');
  const report = await running.json('audit', 'verify');
  t.match(report, { faults: [], heads: { unprovedPermits: { sequence: 3 } } });
  const since = ['audit', 'verify', '--since', fileWith(JSON.stringify(report))];
  await write('open again');
  t.match(await running.cli(...since), { code: 0, stdout: /intact/ });
  t.match(await commandFor({ dataDir: backup }).cli(...since), { code: 1, stdout: /entry 3 is not the one/ });
  t.match(await running.cli('audit', 'verify', '--since', fileWith('{}')), {
    code: 2,
    stderr: /is no report/,
  });

  await running.close();
  const dataDir = scratch();
  cpSync(join(running.settings.dataDir, 'data.mdb'), join(dataDir, 'data.mdb'));
  const store = await Store.open(dataDir, OWNER);
  const [entries, key] = [store.table('audit'), ['unprovedPermits', 2]];
  await store.write(() => entries.put(key, { ...entries.get(key), from: 'Cother' }));
  await store.close();
  t.match(await commandFor({ dataDir }).cli('audit', 'verify'), {
    code: 1,
    stdout: /entry 2 has been changed/,
  });
});

async function logIn(t, dataDir = scratch()) {
  const store = await Store.open(dataDir, OWNER);
  t.teardown(() => store.close());
  const partitions = new AuditPartitions(store);
  const add = (partition, from, count) =>
    store.write(() => {
      for (let n = 0; n < count; n++)
        partitions.add(partition, {
          kind: 'policy',
          time: '2026-01-01T00:00:00.000Z',
          from,
          operation: 'update',
          target: `${n}`,
        });
    });
  /** The faults that `tamper` would cause. It is undone. */
  const faultsAfter = (tamper) =>
    store
      .write(() => {
        tamper(entries, heads);
        throw Object.assign(new Error('undone'), { faults: verifyAudit(store).faults });
      })
      .catch(({ faults }) => faults);
  const [entries, heads] = [store.table('audit'), store.table('audit-heads')];
  return { store, partitions, add, faultsAfter };
}

t.test('a partition that drops entries stays verifiable, and shows any other loss', async (t) => {
  const { store, partitions, add, faultsAfter } = await logIn(t);
  await add('proved', 'Cquiet', 3);
  await add('proved', 'Cflood', PARTITION_SIZES.proved + 20);
  await add('proved', 'Cdoor', 200);
  await add('adminReads', 'CAdmin', PARTITION_SIZES.adminReads + 20);
  const held = (from) => [...partitions.newestFirst('proved')].filter((entry) => entry.from === from).length;
  t.same([held('Cquiet'), held('Cdoor')], [3, 200], 'the largest share makes the room');
  t.same(verifyAudit(store).faults, []);
  const last = PARTITION_SIZES.proved + 223;
  for (const sequence of [1, 3, 500, last])
    t.match(await faultsAfter((entries) => entries.remove(['proved', sequence])), [/should hold 1000/]);
  t.match(await faultsAfter((entries) => entries.put(['proved', 2], entries.get(['proved', 1]))), [
    /2 has been changed/,
  ]);
  t.match(await faultsAfter((_, heads) => heads.remove('proved')), [/is missing/]);
});

const skip = !['x64', 'arm64'].includes(process.arch) && 'an LMDB file is bound to its word size';

t.test('the entries of format 1 stay readable, and the first new one covers them', { skip }, async (t) => {
  const dataDir = scratch();
  const fixture = new URL('../../../test/fixtures/store-1/gateway.mdb.gz', import.meta.url);
  writeFileSync(join(dataDir, 'data.mdb'), gunzipSync(readFileSync(fixture)));
  const before = await commandFor({ dataDir }).json('audit', 'verify');
  t.ok(before.entries > 0);
  t.same([before.unchained, before.faults], [before.entries, []]);
  const { store, partitions, add, faultsAfter } = await logIn(t, dataDir);
  const old = [...partitions.newestFirst('unproved')];
  await add('unproved', 'Cowner', 1);
  t.same([...partitions.newestFirst('unproved')].slice(1), old);
  t.same(verifyAudit(store).faults, []);
  const forge = (entries) => entries.put(['unproved', 1], { ...old.at(-1), from: 'Cother' });
  t.match(await faultsAfter(forge), [/^unproved: /]);
});

t.test("one originator's refusals leave room for another's", async (t) => {
  const { path } = await site(gateway);
  const { ri } = (await gateway.admin.retrieve(path)).body;
  await Promise.all(
    Array.from({ length: 60 }, (_, n) => gateway.direct('Cnoisy').retrieve(`${ri}.${n + 1}`)),
  );
  await gateway.as('Cintruder').retrieve(path);
  t.match(await gateway.control('audit', { from: 'Cintruder' }), [{ kind: 'refusal', target: path }]);
});
