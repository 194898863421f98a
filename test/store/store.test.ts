import { spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { readFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { open } from 'lmdb';
import { CachedTable } from '../../src/store/cached-table.js';
import { Clock } from '../../src/store/guarded-clock.js';
import { Store } from '../../src/store/store.js';
import { movableTime, runGateway, scratch, spawnGateway } from '../support/gateway.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const [MINUTE, YEAR] = [60_000, 365 * 86_400_000];
const digest = (directory) =>
  createHash('sha256')
    .update(readFileSync(join(directory, 'data.mdb')))
    .digest('hex');

async function openStore(t, directory = scratch()) {
  const store = await Store.open(directory, OWNER);
  t.teardown(() => store.close());
  return store;
}

async function usedDirectory(t) {
  const gateway = await runGateway(t);
  await gateway.as('Cowner').register('plant');
  await gateway.close();
  return gateway.settings.dataDir;
}

t.test('a throw undoes its own write and no other, cache included', async (t) => {
  const store = await openStore(t);
  const table = new CachedTable(store, 'test', 100);
  await store.write(() => table.put('a', 1));
  const failed = store.write(() => {
    table.put('a', table.get('a') + 10);
    table.get('a');
    throw new Error('no');
  });
  const passed = store.write(() => table.put('b', table.get('a') + 1));
  await t.rejects(failed, /no/);
  await passed;
  t.same([table.get('a'), table.get('b')], [1, 2]);
  const counted = Array.from({ length: 50 }, () => store.write(() => table.put('a', table.get('a') + 1)));
  await Promise.all(counted);
  t.equal(table.get('a'), 51, 'writes that share a transaction see each other');
  t.throws(() => table.put('c', 1), /outside a write/);
});

t.test('another CSE-ID or a newer format is refused untouched', async (t) => {
  const dataDir = await usedDirectory(t);
  let before = digest(dataDir);
  await t.rejects(runGateway(t, { dataDir, cse: { id: '/mn-2' } }), /belongs to \/\/example.org\/mn-1/);
  t.equal(digest(dataDir), before);
  const root = open({ path: dataDir, noSubdir: false });
  await root.put('postern', { format: 99, owner: OWNER });
  await root.close();
  before = digest(dataDir);
  await t.rejects(runGateway(t, { dataDir }), /format 99/);
  t.equal(digest(dataDir), before);
});

t.test('a second gateway on the directory is refused, until the first is gone', async (t) => {
  const first = await spawnGateway(t);
  const { dataDir } = first.settings;
  await t.rejects(runGateway(t, { dataDir }), new RegExp(`in use by process ${first.child.pid}`));
  t.equal((await first.as('Cowner').register('plant')).rn, 'plant');
  await first.kill();
  const second = await runGateway(t, { dataDir });
  await t.rejects(runGateway(t, { dataDir }), /in use/, 'in the same process too');
  await t.rejects(spawnGateway(t, { dataDir }), /ended with 1: [^\n]*in use[^\n]*\n$/);
  t.equal((await second.as('Cowner').retrieve('Cowner')).rsc, Status.ok);
});

t.test('a damaged store is reported without a stack trace, and left as it is', async (t) => {
  const damages = {
    emptied: (file) => truncateSync(file, 0),
    'cut to its header': (file) => truncateSync(file, 8192),
    'cut short': (file) => truncateSync(file, statSync(file).size / 2),
    'cut inside its header': (file) => truncateSync(file, 100),
    overwritten: (file) => writeFileSync(file, Buffer.alloc(statSync(file).size, 0x5a)),
    'zeroed past its header': (file) => writeFileSync(file, readFileSync(file).fill(0, 8192)),
  };
  for (const [name, damage] of Object.entries(damages)) {
    const dataDir = await usedDirectory(t);
    damage(join(dataDir, 'data.mdb'));
    // LMDB prints a line of its own about a page that it cannot read.
    const before = digest(dataDir);
    await t.rejects(
      spawnGateway(t, { dataDir }),
      /ended with 1: (internal error, index.*\n)?postern: .*is damaged.*\n$/,
      name,
    );
    t.equal(digest(dataDir), before);
  }
});

t.test('reading a sound store through finds nothing wrong', async (t) => {
  const reader = fileURLToPath(new URL('../../src/store/scan-all-pages.js', import.meta.url));
  t.equal(spawnSync(process.execPath, [reader, await usedDirectory(t)]).status, 0);
});

t.test('the CSEBase can be renamed', async (t) => {
  const gateway = await runGateway(t, { dataDir: await usedDirectory(t), cse: { name: 'cabinet' } });
  t.equal((await gateway.as('Cowner').retrieve('cabinet/plant')).rsc, Status.ok);
});

t.test('the clock carries on when the system clock goes back, also after a restart', async (t) => {
  const store = await openStore(t);
  const start = Date.UTC(2030, 0);
  const time = movableTime(start);
  const clock = new Clock(store, time);
  const minutes = (value) => Math.round((value - start) / MINUTE);
  time.pass(5 * MINUTE);
  clock.now();
  time.jumpTo(0);
  time.pass(5 * MINUTE);
  t.same([minutes(clock.now()), clock.state, clock.timeOfDay()], [10, 'behind', undefined]);
  await clock.save();
  t.equal(minutes(new Clock(store, movableTime(0)).now()), 10);
  time.jumpTo(start + 10 * MINUTE);
  t.same([minutes(clock.timeOfDay()), clock.state], [10, 'steady']);

  time.jumpTo(start + YEAR);
  t.same(
    [minutes(clock.now() - YEAR), minutes(clock.safeExpiryTime())],
    [0, 10],
    'a leap hides but does not delete',
  );
  time.jumpTo(start + 10 * MINUTE);
  t.same([minutes(clock.now()), clock.state], [10, 'steady'], 'and is forgotten if it does not last');
  time.jumpTo(start + YEAR);
  clock.now();
  time.pass(11 * MINUTE);
  t.equal(minutes(clock.safeExpiryTime() - YEAR), 11, 'one that lasts is believed');
  time.jumpTo(start);
  await clock.accept();
  t.same([minutes(clock.now()), clock.state], [0, 'steady'], 'until the operator says otherwise');
});

t.test('the clock reads and writes its record as format 1 has it', async (t) => {
  const store = await openStore(t);
  const table = store.table('clock');
  const saved = Date.UTC(2030, 0);
  await store.write(() => table.put('time', { believed: saved, now: saved }));
  const clock = new Clock(store, movableTime(0));
  t.equal(clock.state, 'behind');
  await clock.save();
  t.same(Object.keys(table.get('time')), ['believed', 'now', 'running']);
});

t.test('a put that is left until later is read, kept and undone like any other', async (t) => {
  const store = await openStore(t);
  const table = new CachedTable(store, 'deferred', 10);
  const failing = (change) => () => {
    change();
    throw new Error('undone');
  };
  await store.write(() => {
    table.putLater('a', 1);
    table.putLater('a', 2);
    t.equal(table.uncached.count(), 1);
    table.putLater('b', 1);
    table.remove('b');
    table.putLater('c', 1);
    t.throws(() => store.savepoint(failing(() => table.putLater('c', 2))));
    t.equal(table.get('c'), 1);
    table.putLater('d', 1);
  });
  await Promise.allSettled([
    store.write(failing(() => table.putLater('a', 3))),
    store.write(() => table.putLater('e', 1)),
  ]);
  const stored = [...table.uncached.entries()].map(({ key, value }) => [key, value]);
  t.same(Object.fromEntries(stored), { a: 2, c: 1, d: 1, e: 1 });
});
