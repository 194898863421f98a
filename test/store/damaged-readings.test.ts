// A damaged reading costs that reading, and a damaged page the writes to that page. The gateway goes on.
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { backUp } from '../../src/admin/files/backup.js';
import { checkStore } from '../../src/admin/files/check.js';
import { inspect } from '../../src/admin/files/disk.js';
import { parseSettings } from '../../src/config/parse.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { isCorruption } from '../../src/store/corruption.js';
import { toRawKey } from '../../src/store/overlay/raw-key.js';
import { compact } from '../../src/store/rewrite/compaction.js';
import { Store } from '../../src/store/store.js';
import { contentsOf, healthOf, upTo } from '../faults/support.js';
import { movableTime, runGateway, scratch, until } from '../support/gateway.js';
import { Status } from '../support/names.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const PAGE = 4096;
const DAY = 86_400_000;
const logger = { debug() {}, info() {}, warn() {}, error() {} };
const reading = (container, number) => `${container} reading ${number}`;

const first = await runGateway(t, { coap: false, mqtt: false });
const author = first.as('Cplant');
await author.register('plant');
for (const rn of ['log', 'spare']) {
  await author.make('Cplant', 'cnt', { rn, mni: 4 });
  for (const number of upTo(4)) {
    const et = formatTimestamp(Date.now() + DAY);
    await author.make(`Cplant/${rn}`, 'cin', {
      rn: `r${number}`,
      lbl: ['heat'],
      et,
      con: reading(rn, number),
    });
  }
}
await first.close();
await compact(first.settings.dataDir, OWNER);
const keys = await inspect(first.settings.dataDir, OWNER, (store) =>
  Array.from(store.table('instances').entries(), ({ key }) => key),
);

function changeFile(directory, change) {
  const file = readFileSync(join(directory, 'data.mdb'));
  change(file);
  writeFileSync(join(directory, 'data.mdb'), file);
}

const inValues =
  (...numbers) =>
  (file) =>
    numbers.forEach((number) => (file[file.indexOf(reading('log', number))] ^= 1));

/** Gives a reading of `log` another key of the same length. Its own is the last before its value. */
const withKey = (number, key) => (file) => {
  const at = file.lastIndexOf(toRawKey(keys[number - 1]), file.indexOf(reading('log', number)), 'latin1');
  file.write(toRawKey(key), at, 'latin1');
};

async function damagedGateway(t, change) {
  const dataDir = scratch();
  cpSync(first.settings.dataDir, dataDir, { recursive: true });
  changeFile(dataDir, change);
  const time = movableTime();
  const gateway = await runGateway(t, { ...first.settings, dataDir }, { logger, time });
  // The pause spares the processor, since the tests poll this.
  const check = () => sleep(150).then(() => inspect(dataDir, OWNER, (store) => checkStore(store, OWNER)));
  const mended = () => until(async () => (await check()).faultCount === 0, 'a sound store');
  return { gateway, owner: gateway.as('Cplant'), time, check, mended };
}

await t.test('mni goes on past damaged readings, and the store can be backed up again', async (t) => {
  const { gateway, owner, check, mended } = await damagedGateway(t, inValues(1, 2));
  const { ri } = (await owner.retrieve('Cplant/log')).body;
  t.match(
    (await check()).faults.join('\n'),
    `what ${ri} holds cannot be read`,
    'the check names the container',
  );
  t.equal((await owner.create('Cplant/log', 'cin', { con: 'new' })).rsc, Status.internalError);
  await mended();
  t.has((await owner.retrieve('Cplant/log')).body, { cni: 2, cbs: 2 * reading('log', 3).length });
  for (const rn of ['r1', 'r2', 'r5']) await owner.make('Cplant/log', 'cin', { rn, con: rn });
  t.same(await contentsOf(owner, 'Cplant/log'), [reading('log', 4), 'r1', 'r2', 'r5']);
  t.has(await healthOf(gateway), { http: 503, store: 'damaged' }, 'the operator is still told');
  await t.resolves(backUp(parseSettings(gateway.settings), scratch()));
});

await t.test('a damaged newest reading stays until there is a newer one', async (t) => {
  const { owner, check, mended } = await damagedGateway(t, inValues(4));
  t.equal((await owner.retrieve('Cplant/log/la')).rsc, Status.internalError);
  // The sweep has run once this container is gone.
  const et = formatTimestamp(Date.now() + 1500);
  await owner.make('Cplant', 'cnt', { rn: 'brief', et });
  const { resources } = await check();
  await until(async () => (await check()).resources < resources, 'the sweep');
  t.equal((await owner.retrieve('Cplant/log/la')).rsc, Status.internalError, 'la is never an older one');
  await owner.make('Cplant/log', 'cin', { con: 'new' });
  t.equal((await owner.retrieve('Cplant/log/r4')).rsc, Status.internalError);
  await mended();
  t.same(await contentsOf(owner, 'Cplant/log'), [reading('log', 2), reading('log', 3), 'new']);
});

await t.test('the sweep gets past a damaged reading', async (t) => {
  const { time, check, mended } = await damagedGateway(t, inValues(4));
  time.pass(2 * DAY);
  await mended();
  await until(async () => (await check()).instances === 0, 'the expiry of all readings');
  t.has(await check(), { instances: 0, faults: [], faultCount: 0 });
});

await t.test('a container with a damaged reading can be deleted, and leaves nothing', async (t) => {
  const { gateway, owner, check } = await damagedGateway(t, inValues(2));
  t.equal((await owner.delete('Cplant/log')).rsc, Status.deleted);
  const trash = () => inspect(gateway.settings.dataDir, OWNER, (store) => store.table('trash').count());
  await until(async () => (await check()).faultCount + (await trash()) === 0, 'the purge');
  t.has(await check(), { instances: 4, faultCount: 0 });
});

await t.test('a damaged key costs no sound reading, and stops no deletion', async (t) => {
  const { owner, check } = await damagedGateway(t, withKey(2, keys[5]));
  t.equal((await owner.discover('Cplant/log', {})).rsc, Status.internalError);
  t.equal((await owner.delete('Cplant/log')).rsc, Status.deleted);
  await owner.make('Cplant', 'cnt', { rn: 'brief', et: formatTimestamp(Date.now() + 1500) });
  const { resources } = await check();
  await until(async () => (await check()).resources < resources, 'the sweep');
  t.equal((await owner.retrieve('Cplant/spare/r2')).body.con, reading('spare', 2));
  t.equal((await owner.delete('Cplant/spare')).rsc, Status.deleted);
});

await t.test('a write to a damaged page fails by itself, and no checkpoint with it', async (t) => {
  const directory = scratch();
  const writer = await Store.open(directory, OWNER);
  const rows = writer.table('rows');
  await writer.write(() => upTo(100).forEach((key) => rows.put(key, `row ${key}.`.padEnd(200))));
  await writer.close();
  await compact(directory, OWNER);
  changeFile(directory, (file) => {
    const start = Math.floor(file.indexOf('row 100.') / PAGE) * PAGE;
    file.fill(0, start, start + PAGE);
  });
  const store = await Store.open(directory, OWNER);
  t.teardown(() => store.close());
  const table = store.table('rows');
  t.ok(await store.write(() => table.put(101, 'new')).then(() => false, isCorruption), 'it is refused');
  await store.write(() => table.put(1, 'new'));
  await t.resolves(store.checkpoint());
  t.equal(table.get(1), 'new');
});
