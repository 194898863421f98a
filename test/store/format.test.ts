// The migration from format 1, and the compaction. test/interop/power-cut.test.ts interrupts both.
import fs, { chmodSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { open } from 'lmdb';
import t from 'tap';
import { backUp } from '../../src/admin/files/backup.js';
import { checkStore } from '../../src/admin/files/check.js';
import { inspect } from '../../src/admin/files/disk.js';
import { exportTo } from '../../src/admin/files/export.js';
import { restore } from '../../src/admin/files/restore.js';
import { parseSettings } from '../../src/config/parse.js';
import { encodeCbor } from '../../src/protocol/codecs/cbor.js';
import { installDraft } from '../../src/store/draft-file.js';
import { mapBytesFor } from '../../src/store/lmdb-files.js';
import { compact } from '../../src/store/rewrite/compaction.js';
import { migrate } from '../../src/store/rewrite/migration.js';
import { Store } from '../../src/store/store.js';
import { unpackFixture } from '../faults/fixtures.js';
import { upTo } from '../faults/support.js';
import { scratch, spawnGateway } from '../support/gateway.js';

const OWNER = '//example.org/mn-1';
const MIB = 2 ** 20;
const skip = !process.arch.includes('64') && 'an LMDB file is bound to its word size';
const bytesOf = (directory) => readFileSync(join(directory, 'data.mdb'));
const check = (directory) => inspect(directory, OWNER, (store) => checkStore(store, OWNER));
const entriesIn = (store, name) => [...store.table(name).entries()].map(({ key, value }) => [key, value]);
const drafts = (directory) => readdirSync(directory).filter((name) => name.includes('partial'));

async function shapeOf(directory) {
  const root = open({ path: directory, noSubdir: false, readOnly: true });
  const shape = { format: root.get('postern').format, pageSize: root.getStats()['pageSize'] };
  await root.close();
  return shape;
}

/** As the first release wrote it. A value that is a Buffer is stored as it is. */
async function formatOne(tables, options = {}) {
  const directory = scratch();
  const root = open({ path: directory, noSubdir: false, maxDbs: 128, noSync: true, ...options });
  root.putSync('postern', { format: 1, owner: OWNER });
  for (const name in tables) {
    const table = root.openDB({ name, encoding: 'binary' });
    root.transactionSync(() => {
      for (const [key, value] of tables[name])
        table.putSync(key, Buffer.isBuffer(value) ? value : encodeCbor(value));
    });
  }
  await root.close();
  return directory;
}

function recordingLogger() {
  const lines = [];
  const log = (_fields, message) => void lines.push(message);
  return { lines, debug: log, info: log, warn: log, error: log };
}

await t.test(
  'a store with the 16 KiB pages of a Pi 5 gets 4 KiB pages, and keeps every key and value',
  async (t) => {
    const tables = {
      numbered: upTo(5000).map((number) => [[7, number], { con: number }]),
      odd: [
        [-1, null],
        [[5], 'a list of one'],
        ['k'.repeat(1978), 'the longest key'],
        ['large', 'x'.repeat(3 * MIB)],
        ['é😀', `\ufeff${'a byte order mark '.repeat(5)}`],
        // lmdb reads these back as other keys.
        [`${'a'.repeat(70)}\x01b`, 1],
        [`${'b'.repeat(70)}\x04b`, 2],
        [`${'c'.repeat(70)}\ud800`, 3],
      ],
      empty: [],
    };
    const directory = await formatOne(tables, { pageSize: 16_384 });
    chmodSync(join(directory, 'data.mdb'), 0o600);
    t.same(await shapeOf(directory), { format: 1, pageSize: 16_384 });
    const logger = recordingLogger();
    const store = await Store.open(directory, OWNER, logger);
    t.same(new Set(store.tableNames.filter((name) => name in tables)), new Set(Object.keys(tables)));
    t.equal(JSON.stringify(entriesIn(store, 'numbered')), JSON.stringify(tables.numbered));
    const odd = store.table('odd');
    t.same(
      tables.odd.filter(([key, value]) => odd.get(key) !== value),
      [],
      'each is found by its key',
    );
    t.equal([...odd.entries()].length, tables.odd.length, 'and in a listing');
    await store.close();
    t.same(await shapeOf(directory), { format: 2, pageSize: 4096 });
    t.equal(statSync(join(directory, 'data.mdb')).mode & 0o777, 0o600);
    t.match(logger.lines, [/converting the store from format 1 to 2/]);
    t.match(logger.lines.at(-1), /now has format 2/);
  },
);

await t.test('a value that was damaged in format 1 stays damaged, and the rest is converted', async (t) => {
  const directory = await formatOne({
    rows: [
      [1, 'sound'],
      [2, Buffer.of(0x65, 0x61)],
      [3, 'sound'],
    ],
  });
  const logger = recordingLogger();
  const store = await Store.open(directory, OWNER, logger);
  t.teardown(() => store.close());
  const rows = store.table('rows');
  t.same([rows.get(1), rows.get(3)], ['sound', 'sound']);
  t.throws(() => rows.get(2), /the entry 2 of the table rows is damaged/);
  t.match(logger.lines.join('\n'), /the entry 2 of the table rows is damaged/);
});

await t.test('conversions replace a table or fill another, and one that fails changes nothing', async (t) => {
  const directory = await formatOne({
    rows: [
      [1, 'a'],
      [2, 'b'],
    ],
    suffixes: [
      [1, '!'],
      [2, '?'],
    ],
  });
  const run = (conversions) => {
    const root = open({ path: directory, noSubdir: false, readOnly: true });
    return migrate(root, directory, OWNER, undefined, conversions).finally(() => root.close());
  };
  await t.rejects(
    run([{ from: 'rows', to: 'rows', convert: (_key, value) => value.missing() }]),
    /table rows/,
  );
  t.same(drafts(directory), []);
  await run([
    { from: 'rows', to: 'rows', convert: (key, value, old) => [[key, value + old.get('suffixes', key)]] },
    { from: 'rows', to: 'reversed', convert: (key, value) => [[-key, value]] },
  ]);
  installDraft(directory);
  t.same(
    await inspect(directory, OWNER, (store) => ['rows', 'reversed'].map((name) => entriesIn(store, name))),
    [
      [
        [1, 'a!'],
        [2, 'b?'],
      ],
      [
        [-2, 'b'],
        [-1, 'a'],
      ],
    ],
  );
});

await t.test('with too little room, the store stays as it was', { skip }, async (t) => {
  const settings = unpackFixture('store-1', 'gateway');
  const { dataDir } = settings;
  const before = bytesOf(dataDir);
  const { statfsSync } = fs;
  const restoreStatfs = () => (Object.assign(fs, { statfsSync }), syncBuiltinESMExports());
  Object.assign(fs, { statfsSync: () => ({ blocks: 1000, bavail: 10, bsize: 4096 }) });
  syncBuiltinESMExports();
  await t.rejects(
    Store.open(dataDir, OWNER),
    /too little room .* format 2: it needs about 2 MiB, and 0 MiB are free/,
  );
  await t.rejects(compact(dataDir, OWNER), /too little room .* to compact the store/);
  restoreStatfs();
  const prefix = ['sh', '-c', 'ulimit -f 100 && exec "$@"', 'sh'];
  await t.rejects(
    spawnGateway(t, settings, { prefix }),
    /ended with 1: .*postern: there is too little room .*a write failed.*The store is unchanged[^\n]*\n$/s,
  );
  t.ok(bytesOf(dataDir).equals(before));
  t.same(drafts(dataDir), []);
  writeFileSync(join(dataDir, 'data.mdb.partial'), 'what a power cut left');
  await (await Store.open(dataDir, OWNER)).close();
  t.has(await check(dataDir), { faults: [], instances: 9 }, 'with room, it is converted');
});

await t.test(
  'a store of format 1 is checked, exported and backed up unchanged, and restored',
  { skip },
  async (t) => {
    const settings = parseSettings(unpackFixture('store-1', 'gateway'));
    const before = bytesOf(settings.dataDir);
    const report = await check(settings.dataDir);
    t.has(report, { faultCount: 0, instances: 9 });
    const file = join(scratch(), 'site.jsonl');
    await exportTo(settings, file, () => {});
    t.match(readFileSync(file, 'utf8'), /"rn":"door"/);
    const { directory: backup } = await backUp(settings, scratch());
    t.ok(bytesOf(settings.dataDir).equals(before));
    t.has(await shapeOf(backup), { format: 1 }, 'so the first release can restore it');

    const dataDir = scratch();
    await restore(parseSettings({ dataDir }), backup);
    t.has(await shapeOf(dataDir), { format: 2 });
    t.same(await check(dataDir), report);
  },
);

await t.test('a compaction gives space back, but not while the store is in use', async (t) => {
  const directory = scratch();
  await t.rejects(compact(directory, OWNER), /there is no store/);
  let store = await Store.open(directory, OWNER);
  let rows = store.table('rows');
  await store.write(() => upTo(4000).forEach((number) => rows.put(number, 'x'.repeat(1000))));
  await store.close();
  rows = (store = await Store.open(directory, OWNER)).table('rows');
  await store.write(() => upTo(3990).forEach((number) => rows.remove(number)));
  const kept = entriesIn(store, 'rows');
  await t.rejects(compact(directory, OWNER), /in use/);
  await store.close();
  await t.rejects(compact(directory, '//example.org/mn-2'), /belongs to/);
  const { before, after } = await compact(directory, OWNER);
  t.ok(
    before > 4e6 && after < 1e5 && after === bytesOf(directory).length,
    `from ${before} to ${after} bytes`,
  );
  t.same(await inspect(directory, OWNER, (compacted) => entriesIn(compacted, 'rows')), kept);
});

await t.test('a compaction after a crash keeps what is in the journal', { skip }, async (t) => {
  const { dataDir } = unpackFixture('store-2', 'gateway');
  const report = await check(dataDir);
  await compact(dataDir, OWNER);
  t.notOk(bytesOf(dataDir).includes('unfolded reading'));
  t.same(await check(dataDir), { ...report, faults: [] });
});

await t.test('a 32-bit process reserves one map, with room to grow', async (t) => {
  t.same(
    [0, 500, 1000].map((size) => mapBytesFor(size * MIB, false) / MIB),
    [1024, 1024, 1128],
  );
});
