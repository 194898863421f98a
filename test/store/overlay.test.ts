// The store against a plain sorted map, while its changes move from memory through the journal into LMDB.
import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { compareKeys } from 'lmdb';
import { PackedMap } from '../../src/store/overlay/packed-map.js';
import { Store } from '../../src/store/store.js';
import { prefixed } from '../../src/store/table.js';
import { fuzzRuns, seededRandom } from '../support/fuzz.js';
import { scratch } from '../support/gateway.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const KEYS = {
  numbers: (random) => random.pick([1, -1, 0.1, 2 ** 30]) * (1 + random.below(40)),
  texts: (random) => random.pick(['', 'a', 'ab', 'é', '漢', 'z'.repeat(70)]) + random.below(30),
  lists: (random) => [random.below(6), random.chance(0.8) ? random.below(60) : `n${random.below(9)}`],
};
const NAMES = Object.keys(KEYS);
const sizeOf = (random) => random.below(random.pick([10, 10, 100, 100, 1500, 9000]));

function expectedRange(entries, { start, end, exclusiveStart, reverse, limit }, compare = compareKeys) {
  const sign = reverse ? -1 : 1;
  return [...entries]
    .filter(({ key }) => start === undefined || sign * compare(key, start) >= (exclusiveStart ? 1 : 0))
    .filter(({ key }) => end === undefined || sign * compare(key, end) < 0)
    .toSorted((one, other) => sign * compare(one.key, other.key))
    .slice(0, limit);
}

/** Throws at the first difference, since an assertion for each would be slow. */
function requireSame(found, wanted, what) {
  const [one, other] = [found, wanted].map((each) => JSON.stringify(each));
  if (one !== other) throw new Error(`${what}: ${one?.slice(0, 300)} is not ${other?.slice(0, 300)}`);
}

t.test('a packed map holds what a plain one does', async (t) => {
  const random = seededRandom();
  const [packed, plain] = [new PackedMap(), new Map()];
  const textOf = (value) => value && value.toString();
  let peak = 0;
  for (let step = 0; step < fuzzRuns(20_000); step++) {
    const key = `${random.below(600)}\xff`.repeat(random.pick([1, 1, 5]));
    const kind = random.below(100);
    if (kind < 55) {
      const value = kind < 10 ? null : `${step}`.padEnd(sizeOf(random));
      packed.set(key, value && Buffer.from(value));
      plain.set(key, value);
    } else if (kind < 80) {
      packed.delete(key);
      plain.delete(key);
    } else if (kind < 99) {
      requireSame(textOf(packed.get(key)), plain.get(key), `get at step ${step}`);
    } else {
      const range = { start: random.pick([key, undefined]), reverse: random.chance(0.5) };
      const found = [];
      for (const cursor = packed.cursor(range.start, range.reverse); cursor.key; cursor.advance())
        found.push({ key: cursor.key, value: textOf(cursor.value()) });
      const entries = [...plain].map(([key, value]) => ({ key, value }));
      const compare = (one, other) => Number(one > other) - Number(one < other);
      requireSame(found, expectedRange(entries, range, compare), `cursor at step ${step}`);
    }
    peak = Math.max(peak, packed.bytes);
  }
  t.ok(peak > 100_000, 'it had many pages');
  for (const key of plain.keys()) packed.delete(key);
  t.same([packed.isEmpty, packed.bytes], [true, 0]);
});

t.test('tables read like sorted maps, through undone writes, checkpoints and crashes', async (t) => {
  const random = seededRandom();
  const copyOf = (model) => Object.fromEntries(NAMES.map((name) => [name, new Map(model?.[name])]));
  const tablesOf = (store) => Object.fromEntries(NAMES.map((name) => [name, store.table(name)]));
  let store = await Store.open(scratch(), OWNER);
  t.teardown(() => store.close());
  let tables = tablesOf(store);
  let [durable, written] = [copyOf(), copyOf()];
  const seen = { undone: 0, crashes: 0, readsBeforeSync: 0 };

  const read = (model, from = tables) => {
    const name = random.pick(NAMES);
    const [table, key] = [from[name], KEYS[name](random)];
    requireSame(table.get(key), model[name].get(String(key))?.value, `${name}.get`);
    const bound = () => (random.chance(0.7) ? KEYS[name](random) : undefined);
    const range =
      name === 'lists' && random.chance(0.3)
        ? prefixed(key[0])
        : { start: bound(), end: bound(), reverse: random.chance(0.4), exclusiveStart: random.chance(0.3) };
    const wanted = expectedRange(model[name].values(), range);
    const [what, limit] = [`${name} ${JSON.stringify(range)}`, 1 + random.below(20)];
    requireSame([...table.entries({ ...range, limit })], wanted.slice(0, limit), `entries of ${what}`);
    requireSame(table.first(range), wanted[0], `first of ${what}`);
    requireSame(table.count(range), wanted.length, `count of ${what}`);
  };
  const readAll = (model, from) => {
    for (const name of NAMES)
      requireSame([...from[name].entries()], expectedRange(model[name].values(), {}), `all of ${name}`);
  };
  class Undone extends Error {}
  const unlessUndone = (error) => {
    if (!(error instanceof Undone)) throw error;
  };
  const change = (depth) => {
    const before = copyOf(written);
    for (let left = random.below(8); left > 0; left--) {
      const name = random.pick(NAMES);
      const [key, kind] = [KEYS[name](random), random.below(20)];
      if (kind < 11) {
        const value = `${random.below(1e6)}`.padEnd(sizeOf(random));
        tables[name].put(key, value);
        written[name].set(String(key), { key, value });
      } else if (kind < 17) {
        tables[name].remove(key);
        written[name].delete(String(key));
      } else if (kind < 18 || depth > 1) read(written);
      else {
        try {
          store.savepoint(() => change(depth + 1));
        } catch (error) {
          unlessUndone(error);
        }
      }
    }
    if (random.chance(0.8)) return;
    written = before;
    seen.undone++;
    throw new Undone();
  };

  for (let round = 0; round < fuzzRuns(150); round++) {
    if (random.chance(0.1)) store.startCheckpoint();
    const writes = Array.from({ length: 1 + random.below(4) }, () => store.write(() => change(0)));
    const before = durable;
    // This runs when the writes have, and before the disk can have answered.
    const between = new Promise((resolve) => {
      writes.push(store.write(() => queueMicrotask(resolve)));
    }).then(() => (read(before), seen.readsBeforeSync++));
    await Promise.all([between, ...writes.map((write) => write.catch(unlessUndone))]);
    durable = copyOf(written);
    read(durable);
    if (round % 25 !== 24) continue;

    const inspection = await Store.inspect(store.directory, OWNER);
    readAll(durable, tablesOf(inspection));
    await inspection.close();
    // What a crash leaves. A slice of a checkpoint may be under way, but it overwrites nothing.
    const directory = scratch();
    for (const name of ['data.mdb', 'journal.wal'])
      copyFileSync(join(store.directory, name), join(directory, name));
    await store.close();
    store = await Store.open(directory, OWNER);
    readAll(durable, (tables = tablesOf(store)));
    seen.crashes++;
  }
  t.ok(
    Object.values(seen).every((count) => count > 0),
    JSON.stringify(seen),
  );
  await store.close();
  store = await Store.open(store.directory, OWNER);
  readAll(durable, tablesOf(store));
});
