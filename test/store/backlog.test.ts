// Two consumers follow one container, each with a cursor of its own.
import { parseSettings } from '../../src/config/parse.js';
import { openOffline } from '../../src/gateway.js';
import { EVERY_INSTANCE } from '../../src/store/backlog/cursors.js';
import { Store } from '../../src/store/store.js';
import { scratch } from '../support/gateway.js';
import { ResourceType } from '../support/names.js';
import t from '../support/tap.js';

const ANY_AMOUNT = { count: Infinity, bytes: Infinity };

t.test(
  'a reading is held until the last consumer has it, and an overflow is a gap only for those that lack it',
  async (t) => {
    const settings = parseSettings({ dataDir: scratch(), delivery: { outboxBytes: 65536 } });
    const store = await Store.open(settings.dataDir, '//example.org/mn-1');
    t.teardown(() => store.close());
    const { backlog, writer, tree, typeRegistry } = await openOffline(store, settings, console);
    const create = (parent, type, given) =>
      writer.create(tree.byId(parent.id), { definition: typeRegistry.get(type), given }, writer.gateway);
    const data = await store.write(() => create(tree.base, ResourceType.container, { mni: 1 }));
    const [quick, slow] = ['quick', 'slow'].map((name) => backlog.cursorsOf(name));
    await store.write(() =>
      [quick, slow].forEach((cursors) => cursors.follow(data, 'data', { allUpTo: EVERY_INSTANCE })),
    );
    const post = (con) => store.write(() => create(data, ResourceType.contentInstance, { con }));
    const take = async (cursors) => {
      const slice = cursors.read(data.serial, 0, tree.byId(data.id).tally.last, ANY_AMOUNT);
      await store.write(() => cursors.advance(data.serial, slice));
      return slice.instances.map(({ attributes }) => Number.parseInt(attributes.con));
    };

    for (const con of ['1', '2', '3']) await post(con);
    t.same(await take(quick), [1, 2, 3]);
    t.ok(backlog.budget.used.readings > 0);
    t.same(await take(slow), [1, 2, 3]);
    t.equal(backlog.budget.used.readings, 0);

    for (const con of ['4', '5', '6', '7']) {
      await post(con.padEnd(30_000));
      t.same(await take(quick), [Number(con)]);
    }
    t.same(await take(slow), [5, 6, 7]);
    t.same(
      [quick, slow].map(({ gaps, consumer }) => gaps.totals(consumer)),
      [{}, { overflow: 1 }],
    );
  },
);

t.test('held readings that nobody needs are removed, though a step of the sweep fails', async (t) => {
  const settings = parseSettings({ dataDir: scratch() });
  const store = await Store.open(settings.dataDir, '//example.org/mn-1');
  t.teardown(() => store.close());
  const { backlog, writer, tree, typeRegistry } = await openOffline(store, settings, console);
  const create = (parent, type, given) =>
    writer.create(tree.byId(parent.id), { definition: typeRegistry.get(type), given }, writer.gateway);
  const data = await store.write(() => create(tree.base, ResourceType.container, { mni: 1 }));
  const cursors = backlog.cursorsOf('slow');
  await store.write(() => {
    cursors.follow(data, 'data', { allUpTo: EVERY_INSTANCE });
    // More than one write removes.
    for (let count = 0; count < 2100; count++) create(data, ResourceType.contentInstance, { con: 'x' });
  });
  await store.write(() => cursors.giveUp(data.serial, 'purged'));
  t.ok(backlog.budget.used.readings > 0);
  const failing = store.write(() => {
    backlog.step();
    throw new Error('the disk is full');
  });
  await t.rejects(failing, /the disk is full/);
  t.ok(backlog.isDue());
  await store.write(() => backlog.step());
  t.equal(backlog.budget.used.readings, 0);
});
