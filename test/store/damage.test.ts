// A changed bit is reported, and never served or obeyed.
import { closeSync, cpSync, openSync, readFileSync, writeFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import t from '../support/tap.js';
import { checkStore } from '../../src/admin/files/check.js';
import { inspect } from '../../src/admin/files/disk.js';
import { isCorruption } from '../../src/store/corruption.js';
import { toRawKey } from '../../src/store/overlay/raw-key.js';
import { compact } from '../../src/store/rewrite/compaction.js';
import { Store } from '../../src/store/store.js';
import { prefixed } from '../../src/store/table.js';
import { healthOf, LONG, upTo } from '../faults/support.js';
import { seededRandom } from '../support/fuzz.js';
import { ALL, runGateway, scratch } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';

const OWNER = '//example.org/mn-1';
const keyBytes = (key) => Buffer.from(toRawKey(key), 'latin1');

function placesOf(file, bytes) {
  const places = [];
  for (let at = file.indexOf(bytes); at >= 0; at = file.indexOf(bytes, at + 1)) places.push(at);
  return places;
}

await t.test('after a changed bit in any key or value, each read is right or fails', async (t) => {
  const directory = scratch();
  const rows = upTo(12).flatMap((group) =>
    upTo(8).map((number) => ({ key: [group, number], value: `row ${group}.${number}`.padEnd(200) })),
  );
  const writer = await Store.open(directory, OWNER);
  const written = writer.table('rows');
  await writer.write(() => rows.forEach(({ key, value }) => written.put(key, value)));
  await writer.close();
  await compact(directory, OWNER);

  const file = readFileSync(join(directory, 'data.mdb'));
  const keys = rows.map(({ key }) => ({ key, places: placesOf(file, keyBytes(key)) }));
  // The first key of a page is in the page above it too.
  const repeated = keys.filter(({ places }) => places.length > 1);
  t.ok(repeated.length > 2, 'the table has several pages');
  const store = await Store.inspect(directory, OWNER);
  const descriptor = openSync(join(directory, 'data.mdb'), 'r+');
  t.teardown(() => (closeSync(descriptor), store.close()));
  const table = store.table('rows');
  const readsOf = (group) => {
    const own = rows.filter(({ key }) => key[0] === group);
    const backwards = { start: [group, Infinity], end: [group, 0], reverse: true };
    return [
      ...own.map(({ key, value }) => [() => table.get(key), value]),
      [() => table.get([group, 9]), undefined],
      [() => [...table.entries(prefixed(group))], own],
      [() => table.first(prefixed(group)), own[0]],
      [() => table.first(backwards), own.at(-1)],
    ];
  };

  const random = seededRandom();
  const outcomes = { right: 0, failed: 0, wrong: [] };
  for (let run = 0; run < (LONG ? 20_000 : 200); run++) {
    const { key, places } = random.pick(random.chance(0.4) ? repeated : keys);
    // A page above the entries has no values.
    const at = random.pick(places) + random.below(keyBytes(key).length + (places.length > 1 ? 0 : 10));
    const bit = 1 << random.below(8);
    // LMDB sees the change through its map.
    writeSync(descriptor, Buffer.of(file[at] ^ bit), 0, 1, at);
    for (const [read, expected] of [-1, 0, 1].flatMap((step) => readsOf(key[0] + step))) {
      try {
        if (isDeepStrictEqual(read(), expected)) outcomes.right++;
        else outcomes.wrong.push(`a read near ${String(key)} with bit ${bit} of byte ${at}`);
      } catch (error) {
        if (!isCorruption(error)) throw error;
        outcomes.failed++;
      }
    }
    writeSync(descriptor, file, at, 1, at);
  }
  t.same(outcomes.wrong.slice(0, 5), []);
  t.ok(
    outcomes.failed > 200 && outcomes.right > 4 * outcomes.failed,
    `${outcomes.failed} failed, ${outcomes.right} were right`,
  );
});

await t.test('in a gateway', async (t) => {
  const first = await runGateway(t, { coap: false, mqtt: false, access: { brokenLinks: 'creator' } });
  const owner = first.as('Cowner');
  await owner.register('plant');
  const guest = { acor: ['Cguest7'], acop: Privilege.retrieve, acco: [{ acl: 1 }] };
  const policy = await owner.policy('Cowner', [{ acor: ['Cfitter'], acop: ALL }, guest]);
  await owner.make('Cowner', 'cnt', { rn: 'door', acpi: [policy.ri] });
  await owner.make('Cowner', 'cnt', { rn: 'log' });
  for (const con of ['older reading', 'newer reading']) await owner.make('Cowner/log', 'cin', { con });
  t.equal((await first.as('Cguest7').retrieve('Cowner/door')).rsc, Status.ok);
  await first.close();
  const sound = first.settings.dataDir;
  await compact(sound, OWNER);
  const keyOf = (name, index) =>
    inspect(sound, OWNER, (store) => keyBytes([...store.table(name).entries()][index].key));

  /** Changes the last bit of `bytes`, wherever the file has them. */
  const damaged = (bytes) => {
    const dataDir = scratch();
    cpSync(sound, dataDir, { recursive: true });
    const file = readFileSync(join(dataDir, 'data.mdb'));
    for (const at of placesOf(file, Buffer.from(bytes))) file[at + bytes.length - 1] ^= 1;
    writeFileSync(join(dataDir, 'data.mdb'), file);
    return { ...first.settings, dataDir };
  };
  // The ID is a key of the index, where the policy's place follows it. In a link, something else does.
  const file = readFileSync(join(sound, 'data.mdb'));
  const [indexed] = placesOf(file, policy.ri).filter(
    (at) => file[at - 1] === 0 && file[at - 2] === policy.ri.length,
  );
  const cases = {
    'a reading is not served': ['newer reading', 'Cowner', 'Cowner/log/la'],
    'a damaged key does not make an older reading the latest': [
      await keyOf('instances', 1),
      'Cowner',
      'Cowner/log/la',
    ],
    'a rule is not obeyed': ['Cguest7', 'Cguest6', 'Cowner/door'],
    'a damaged key does not hand a resource to its creator': [
      file.subarray(indexed - 2, indexed + policy.ri.length),
      'Cowner',
      'Cowner/door',
    ],
    'a damaged key does not bring back a spent limit': [await keyOf('spent', 0), 'Cguest7', 'Cowner/door'],
  };
  for (const [name, [bytes, from, address]] of Object.entries(cases)) {
    await t.test(name, async (t) => {
      const settings = damaged(bytes);
      const { faults } = await inspect(settings.dataDir, OWNER, (store) => checkStore(store, OWNER));
      t.match(faults.join('\n'), /the entry .* of the table .* is damaged/);
      const errors = [];
      const logger = { debug() {}, info() {}, warn() {}, error: (_fields, message) => errors.push(message) };
      const gateway = await runGateway(t, settings, { logger });
      t.has(await gateway.as(from).retrieve(address), {
        rsc: Status.internalError,
        cause: 'the store is damaged',
      });
      t.has(await healthOf(gateway), { http: 503, store: 'damaged' });
      t.ok(errors.includes('the store is damaged'), 'the log says so');
    });
  }

  const name = Buffer.concat([Buffer.of('spent'.length + 1, 0), Buffer.from('spent')]);
  await t.rejects(runGateway(t, damaged(name)), /has lost the table spent/, 'nor does a damaged table name');
});
