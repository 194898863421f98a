// The journal's bytes, and what a store makes of the files that a crash leaves.
import {
  copyFileSync,
  existsSync,
  readFileSync,
  rmSync,
  statSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { restore } from '../../src/admin/files/restore.js';
import { backUp } from '../../src/admin/files/backup.js';
import { parseSettings } from '../../src/config/parse.js';
import { Corruption } from '../../src/store/corruption.js';
import {
  parseJournal,
  readChanges,
  recordBytes,
  SECTOR_BYTES,
  writeRecord,
} from '../../src/store/journal/journal-format.js';
import { Store } from '../../src/store/store.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../support/fuzz.js';
import { runGateway, scratch, until } from '../support/gateway.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const [DATA, JOURNAL] = ['data.mdb', 'journal.wal'];
const MIB = 2 ** 20;

async function opened(t, directory = scratch(), open = Store.open) {
  const store = await open(directory, OWNER);
  t.teardown(() => store.close());
  const table = store.table('test');
  return {
    store,
    table,
    directory,
    put: (key, value) => store.write(() => table.put(key, value)),
    keys: () => [...table.entries()].map(({ key }) => key),
  };
}

/** The files as a crash would leave them now. */
function imageOf(source) {
  const directory = scratch();
  for (const name of [DATA, JOURNAL]) copyFileSync(join(source, name), join(directory, name));
  return directory;
}

function changeJournal(directory, change) {
  const bytes = readFileSync(join(directory, JOURNAL));
  change(bytes);
  writeFileSync(join(directory, JOURNAL), bytes);
}

t.test(
  'the parser gives the records that were written, or the first of them, or reports damage',
  async (t) => {
    const random = seededRandom();
    const id = random.bytes(8);
    const changesOf = (number) => [
      { table: 'one', key: `k${number}`, value: random.bytes(number * 150) },
      { table: 'one', key: '\xff', value: null },
      { table: 'twö', key: 'k', value: Buffer.alloc(0) },
    ];
    const written = [[], ...[1, 2, 3, 4].map(changesOf)];
    const fileBytes = written.reduce((sum, changes) => sum + recordBytes(changes), 0);
    const records = written.map((changes, sequence) => {
      const record = Buffer.alloc(recordBytes(changes), 0xaa);
      writeRecord(record, { id, sequence, fileBytes }, changes);
      return record;
    });
    // The ring has wrapped.
    const sound = [0, 3, 4, 1, 2].map((sequence) => records[sequence]);
    const parsed = (file, folded) => parseJournal(file, id, folded).map(({ body }) => [...readChanges(body)]);
    t.same(parsed(Buffer.concat(sound), 0), written.slice(1));
    t.same(parsed(Buffer.concat(sound), 2), written.slice(3));

    const bodies = parseJournal(Buffer.concat(sound), id, 0).map(({ body }) => body);
    const outcomes = { whole: 0, shortened: 0, reported: 0, forged: 0, wrong: 0 };
    for (let run = 0; run < fuzzRuns(3000); run++) {
      const file = Buffer.concat(sound);
      const at = SECTOR_BYTES * random.below(file.length / SECTOR_BYTES) + random.pick([0, 0, 100]);
      mutateBytes(random, file.subarray(at, at + 48)).copy(file, at);
      // With its checksum made good, a record reaches the code behind that check.
      const isForged = at % SECTOR_BYTES === 0 && random.chance(0.5);
      if (isForged)
        file.writeUInt32LE(crc32(file.subarray(at + 4, at + 28 + file.readUInt32LE(at + 24))), at);
      try {
        const found = parseJournal(random.chance(0.05) ? file.subarray(0, at) : file, id, 0);
        for (const { body } of found) Array.from(readChanges(body));
        if (isForged) outcomes.forged++;
        else if (found.length < 3 || !found.every(({ body }, index) => body.equals(bodies[index])))
          outcomes[at === SECTOR_BYTES && found.length === 0 ? 'shortened' : 'wrong']++;
        else outcomes[found.length === 4 ? 'whole' : 'shortened']++;
      } catch (error) {
        if (!(error instanceof Corruption)) throw error;
        outcomes.reported++;
      }
    }
    const { wrong, ...others } = outcomes;
    t.equal(wrong, 0);
    t.ok(Math.min(...Object.values(others)) > 0, JSON.stringify(outcomes));
  },
);

t.test('after a crash', async (t) => {
  const first = await opened(t);
  for (const key of ['a', 'b', 'c']) await first.put(key, `value of ${key}`.padEnd(700));
  const flipped = (key) => {
    const directory = imageOf(first.directory);
    changeJournal(directory, (bytes) => (bytes[bytes.indexOf(`value of ${key}`) + 600] ^= 1));
    return directory;
  };

  const torn = await opened(t, flipped('c'));
  t.same(torn.keys(), ['a', 'b'], 'a torn last record is left out');
  await torn.put('d', 1);
  t.same((await opened(t, imageOf(torn.directory))).keys(), ['a', 'b', 'd'], 'and the next takes its place');

  const other = await opened(t);
  await other.put('z', 1);
  const changed = (change) => {
    const directory = imageOf(first.directory);
    change(join(directory, JOURNAL));
    return directory;
  };
  const faults = [
    [flipped('b'), /is damaged \(record 2 of its journal/],
    [changed(rmSync), /is damaged \(its journal is missing/],
    [changed((file) => copyFileSync(join(other.directory, JOURNAL), file)), /belongs to another store/],
    [changed((file) => truncateSync(file, 4096 + 1024)), /is damaged \(its journal is cut short/],
  ];
  for (const [directory, message] of faults) {
    const files = () =>
      [DATA, JOURNAL]
        .map((name) => join(directory, name))
        .filter(existsSync)
        .map((file) => crc32(readFileSync(file)));
    const before = files();
    await t.rejects(Store.open(directory, OWNER), message);
    await t.rejects(Store.inspect(directory, OWNER), message);
    t.same(files(), before, 'and nothing is changed');
  }

  const stale = imageOf(first.directory);
  await first.store.write(() => first.table.remove('a'));
  await first.store.close();
  copyFileSync(join(stale, JOURNAL), join(first.directory, JOURNAL));
  const later = await opened(t, first.directory);
  t.same(later.keys(), ['b', 'c'], 'a store that was closed ignores a journal');
  await later.put('e', 1);
  t.same((await opened(t, imageOf(first.directory))).keys(), ['b', 'c', 'e'], 'also once it writes over it');
});

t.test('a restore leaves the journal with the store that it replaces', async (t) => {
  const gateway = await runGateway(t, { coap: false, mqtt: false });
  await gateway.as('Cearly').register('early');
  const { directory: backup } = await backUp(parseSettings(gateway.settings), scratch());
  await gateway.as('Clate').register('late');
  const dataDir = imageOf(gateway.settings.dataDir);
  const { kept } = await restore(parseSettings({ ...gateway.settings, dataDir }), backup);
  const namesIn = async (directory) => {
    const { admin } = await runGateway(t, { ...gateway.settings, dataDir: directory });
    return (await admin.discover('gateway', { ty: [2] })).body.toSorted();
  };
  t.same(await namesIn(dataDir), ['gateway/early']);
  t.same(await namesIn(kept), ['gateway/early', 'gateway/late']);
});

t.test('the journal and the memory stay bounded, and an inspection keeps its state', async (t) => {
  const { store, directory, put } = await opened(t);
  await put(0, 'first');
  const inspection = await opened(t, directory, Store.inspect);
  let peak = 0;
  for (let number = 1; number <= 130; number++) {
    // Three keys take little memory, so here it is the journal that fills, and wraps.
    await put(number <= 100 ? number % 3 : number, `${number}`.padEnd(100_000));
    peak = Math.max(peak, store.measureSpace().estimated);
    if (number % 44 !== 0) continue;
    const { table } = await opened(t, imageOf(directory));
    t.same(
      [0, 1, 2].map((back) => Number(table.get((number - back) % 3))),
      [number, number - 1, number - 2],
    );
  }
  t.ok(peak < 2 * MIB, `${peak} bytes of memory`);
  t.ok(statSync(join(directory, JOURNAL)).size <= 8 * MIB);
  t.same([...inspection.table.entries()], [{ key: 0, value: 'first' }]);
});

t.test('a write may be larger than the journal', async (t) => {
  const { store, table, directory, put } = await opened(t);
  await put('before', 1);
  await store.write(() => {
    for (let key = 0; key < 10; key++) table.put(key, `${key}`.padEnd(MIB));
  });
  const image = imageOf(directory);
  await put('after', 1);
  await store.close();
  t.ok(statSync(join(directory, JOURNAL)).size < MIB, 'which shrinks at the close');
  t.same([(await opened(t, image)).table.count(), (await opened(t, directory)).table.count()], [11, 12]);
});

t.test('a key that LMDB would refuse fails its own write', async (t) => {
  const { store, put, keys } = await opened(t);
  await t.rejects(put('k'.repeat(1979), 1), /a key must have/);
  await t.rejects(put([], 1), /a key must have/);
  await put('k'.repeat(1978), 1);
  await store.checkpoint();
  t.same(keys(), ['k'.repeat(1978)]);
});

t.test('removals that reads keep passing are folded early', async (t) => {
  const { store, table } = await opened(t);
  const each = (count, change) => store.write(() => Array.from({ length: count }, (_, key) => change(key)));
  await each(1001, (key) => table.put(key, key));
  await store.checkpoint();
  await each(1000, (key) => table.remove(key));
  t.ok(store.measureSpace().estimated > 0);
  for (let reads = 0; reads < 25; reads++) table.first();
  await until(() => store.measureSpace().estimated === 0, 'a checkpoint');
  t.same(table.first(), { key: 1000, value: 1000 });
});
