// What requests cost the store, counted in rows, and that each shortcut gives what a plain search would.
import { isDeepStrictEqual } from 'node:util';
import { parseSettings } from '../../src/config/parse.js';
import { checkStore } from '../../src/admin/files/check.js';
import { search, walk } from '../../src/cse/discovery/candidates.js';
import { openOffline } from '../../src/gateway.js';
import { decodeCbor, encodeCbor } from '../../src/protocol/codecs/cbor.js';
import { encodedValueOf } from '../../src/protocol/codecs/content/encoded.js';
import { decodeOwnCbor } from '../../src/protocol/codecs/own-cbor.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { compileFilter } from '../../src/resources/filter.js';
import { ExpiryTask } from '../../src/resources/maintenance/expiry.js';
import { Corruption } from '../../src/store/corruption.js';
import { resourceCodec } from '../../src/store/resource-row.js';
import { Store } from '../../src/store/store.js';
import { fuzzRuns, mutateBytes, seededRandom } from '../support/fuzz.js';
import { movableTime, runGateway, scratch } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const OWNER = '//example.org/mn-1';
const { container: CONTAINER, contentInstance: INSTANCE, accessControlPolicy: POLICY } = ResourceType;
const MINUTE = 60_000;
const range = (length) => Array.from({ length }, (_, index) => index);

async function open(t, more = {}) {
  const settings = parseSettings({ dataDir: scratch(), ...more });
  const store = await Store.open(settings.dataDir, OWNER);
  t.teardown(() => store.close());
  const time = movableTime();
  const core = await openOffline(store, settings, console, time);
  const { writer, tree, typeRegistry, records } = core;
  const create = (parent, type, given = {}) =>
    writer.create(tree.byId(parent.id), { definition: typeRegistry.get(type), given }, writer.gateway);
  const expiry = new ExpiryTask(records, writer, core.clock);
  const sweep = async () => {
    while (expiry.isDue()) await store.write(() => range(20).forEach(() => expiry.step()));
  };
  return {
    ...core,
    time,
    create,
    expiry,
    sweep,
    inMinutes: (count) => formatTimestamp(time.wall() + count * MINUTE),
  };
}

/** How many rows of the table `work` reads. */
function rowsRead(table, work) {
  const [get, entries] = [table.get.bind(table), table.entries.bind(table)];
  let count = 0;
  table.get = (key) => (count++, get(key));
  table.entries = function* (within) {
    for (const entry of entries(within)) yield (count++, entry);
  };
  work();
  delete table.get;
  delete table.entries;
  return count;
}

const LEAVES = [
  [null, true, false, 0, -1, 24, -(2 ** 32) - 1, 2 ** 53 - 1, 0.1, -1e300, Buffer.from([0xd8, 0x18])],
  ['', 'a', 'é', 'twelve chars', 'thirteen char', '\ufeff'.padEnd(80), '😀'.repeat(99)],
  [encodedValueOf('json', Buffer.from('21.0')), encodedValueOf('cbor', Buffer.from('f97e00', 'hex'))],
].flat();

function randomValue(random, depth) {
  const items = () => range(random.below(4)).map(() => randomValue(random, depth - 1));
  if (depth === 0 || random.chance(0.4)) return random.pick(LEAVES);
  if (random.chance(0.4)) return items();
  return Object.fromEntries(
    items().map((item) => [random.pick(['', 'a', 'a\0', 'é', 'acpi', 'longer']), item]),
  );
}

t.test('a stored row reads as it was written, and a malformed one is reported', async (t) => {
  const random = seededRandom();
  const codec = resourceCodec(() => [7, 8, 1, 2, 3, 4]);
  const head = { serial: 5, position: 0, parent: 1, type: CONTAINER, id: 'cnt0123456789ab', name: 'n' };
  const rest = { created: 1.7e12, modified: 8, expires: 2e12, stateTag: 7, revision: 0.5, creator: OWNER };
  const [differing, unexpected] = [[], []];
  for (let run = fuzzRuns(1500); run > 0; run--) {
    const attributes = { con: randomValue(random, 3) };
    const bytes = encodeCbor(attributes);
    const tally = random.pick([undefined, { count: 1, bytes: 2, first: 3, last: 4 }]);
    const [specialization, notes] = [
      random.pick([undefined, 1, 'a']),
      random.pick([undefined, {}, { root: 'r' }]),
    ];
    const written = { ...head, ...rest, specialization, tally, notes, attributes };
    const row = codec.encode(written);
    const damaged = mutateBytes(random, row);
    const read = codec.decode(row);
    // The store reuses its buffer before anything has asked for the attributes.
    row.fill(0);
    if (!isDeepStrictEqual([{ ...read }, decodeOwnCbor(bytes, 9)], [written, decodeCbor(bytes, 9)]))
      differing.push(attributes);
    try {
      Object.keys(codec.decode(damaged).attributes);
    } catch (error) {
      if (!(error instanceof Corruption)) unexpected.push(error);
    }
  }
  t.strictSame([differing.slice(0, 3), unexpected.slice(0, 3)], [[], []]);
});

t.test("a reading leaves its container's row alone, and an update does not", async (t) => {
  const { store, tree, records, writer, create } = await open(t);
  const holder = await store.write(() => create(tree.base, CONTAINER, { mni: 2, lbl: ['x'.repeat(200)] }));
  const post = () => store.write(() => create(holder, INSTANCE, { con: 'abc' }));
  const row = () => store.table('resources').get(holder.serial);
  await post();
  const before = row();
  for (const _ of range(3)) await post();
  t.strictSame(row(), before);
  t.match(records.resources.uncached.get(holder.serial), {
    stateTag: 4,
    tally: { count: 2, bytes: 6, last: 4 },
  });
  await store.write(() => writer.update(tree.byId(holder.id), { mni: 1 }, writer.gateway));
  t.match(records.resources.uncached.get(holder.serial), {
    stateTag: 5,
    tally: { count: 1 },
    attributes: { mni: 1 },
  });
});

t.test('a name leads to what has it now, after a deletion and after an undone write', async (t) => {
  const { store, tree, writer, create } = await open(t);
  const make = (rn) => create(tree.base, CONTAINER, { rn });
  const first = await store.write(() => make('door'));
  t.equal(tree.find('gateway/door').id, tree.byId(first.id).id);
  await store.write(() => writer.remove(first, writer.gateway));
  t.strictSame([tree.find('gateway/door'), tree.byId(first.id)], [undefined, undefined]);
  let undone;
  const failing = () => {
    undone = tree.byId(make('door').id) && tree.find('gateway/door');
    throw new Error('undone');
  };
  await t.rejects(store.write(failing), /undone/);
  t.equal((await store.write(() => make('window'))).serial, undone.serial);
  t.strictSame([tree.find('gateway/door'), tree.byId(undone.id)], [undefined, undefined]);
});

t.test('a search by type or label finds what a walk finds, at any depth', async (t) => {
  const core = await open(t, { limits: { treeDepth: 100 } });
  const { store, tree, writer, create, sweep } = core;
  const random = seededRandom();
  const lbl = () => ['red', 'blue'].filter(() => random.chance(0.3));
  const holders = [tree.base];
  await store.write(() => {
    // The first ones form a chain that is longer than a key can hold.
    for (const index of range(120))
      holders.push(create(index < 67 ? holders.at(-1) : random.pick(holders), CONTAINER, { lbl: lbl() }));
    for (const _ of range(80)) create(random.pick(holders.slice(1)), INSTANCE, { con: 1, lbl: lbl() });
  });
  const wrong = [];
  let found = 0;
  for (const root of [0, 1, 30, 61, 62, 63, 64, 65, 90].map((index) => tree.byId(holders[index].id))) {
    for (const lvl of [1, 2, 3, undefined]) {
      const kinds = [
        { ty: [CONTAINER] },
        { ty: [INSTANCE] },
        { lbl: ['red'] },
        { lbl: ['red', 'blue'], ty: [CONTAINER] },
      ];
      for (const criteria of kinds) {
        const filter = compileFilter({ ...criteria, lvl });
        const [indexed, walked] = [search(core, root, filter), walk(tree, root, filter)].map((candidates) =>
          [...candidates]
            .filter(
              (each) => each && filter.matches({ attributes: { ty: each.type, lbl: each.attributes.lbl } }),
            )
            .map(({ id }) => id)
            .sort((first, second) => first.localeCompare(second)),
        );
        found += walked.length;
        if (!isDeepStrictEqual(indexed, walked)) wrong.push({ root: root.serial, lvl, criteria });
      }
    }
  }
  t.strictSame(wrong, []);
  t.ok(found > 1000);
  await store.write(() => core.records.erase(tree.byId(holders[2].id)));
  await store.write(() => core.records.purge(20, () => {}));
  t.strictSame(checkStore(store, OWNER).faults, [], 'in the middle of a purge');
  await store.write(() => writer.remove(tree.byId(holders[1].id), writer.gateway));
  await sweep();
  t.strictSame(checkStore(store, OWNER).faults, [], 'and after it');
});

t.test('a search reads neither the rest of its subtree nor any other', async (t) => {
  const core = await open(t);
  const { store, tree, records, create } = core;
  const [small, large] = await store.write(() => range(2).map(() => create(tree.base, CONTAINER)));
  await store.write(() => {
    const rules = { acr: [{ acor: ['Cowner'], acop: Privilege.retrieve }] };
    create(large, POLICY, { pv: rules, pvs: rules });
    const holder = create(small, CONTAINER, { lbl: ['common'] });
    for (const _ of range(100)) create(holder, INSTANCE, { con: 1, lbl: ['common'] });
    for (const _ of range(100)) create(large, CONTAINER, { lbl: ['common'] });
  });
  const steps = (root, criteria) => [...search(core, root, compileFilter(criteria))].length;
  t.equal(steps(large, { ty: [POLICY] }), 1);
  t.equal(steps(small, { ty: [POLICY] }), 0);
  t.equal(
    rowsRead(records.indexes.labels, () => steps(small, { lbl: ['common'], ty: [CONTAINER] })),
    2,
  );
  t.equal(
    rowsRead(records.indexes.labels, () => steps(tree.base, { lbl: ['common'], lvl: 1 })),
    2,
  );
});

t.test('long runs of expired instances are jumped over, and no live one with them', async (t) => {
  const { store, tree, records, create, time, inMinutes, sweep } = await open(t);
  const [soon, later] = [inMinutes(1), inMinutes(60)];
  const [holder, neighbour] = await store.write(() => range(2).map(() => create(tree.base, CONTAINER)));
  const LIVE = new Map([
    [1280, later],
    [1281, undefined],
    [1500, undefined],
    [1700, later],
  ]);
  await store.write(() => {
    for (let position = 1; position <= 3000; position++)
      create(holder, INSTANCE, { con: 1, et: LIVE.has(position) ? LIVE.get(position) : soon });
    for (const et of [undefined, soon, soon]) create(neighbour, INSTANCE, { con: 1, et });
  });
  time.pass(2 * MINUTE);
  const positions = (instances) => [...instances].map(({ position }) => position);
  const current = tree.byId(holder.id);
  t.strictSame(positions(tree.instances(current)), [...LIVE.keys()]);
  t.strictSame(positions(tree.newestInstances(current)), [...LIVE.keys()].reverse());
  t.ok(rowsRead(records.instances.rows, () => t.equal(tree.latest(current).position, 1700)) < 300);
  t.ok(rowsRead(records.instances.rows, () => t.equal(tree.oldest(current).position, 1280)) < 600);
  const countOf = ({ id }) => tree.statsOf(tree.byId(id)).count;
  t.ok(rowsRead(records.indexes.expiry, () => t.equal(countOf(neighbour), 1)) < 20);
  await sweep();
  t.strictSame([countOf(holder), records.instances.rows.count()], [4, 5]);
});

t.test('so is a long run of instances over mia', async (t) => {
  const { store, tree, records, create, time } = await open(t);
  const holder = await store.write(() => create(tree.base, CONTAINER, { mia: 600 }));
  const post = (count) => store.write(() => range(count).forEach(() => create(holder, INSTANCE, { con: 1 })));
  await post(1000);
  time.pass(6 * MINUTE);
  await post(10);
  time.pass(6 * MINUTE);
  t.ok(
    rowsRead(records.instances.rows, () => t.equal(tree.oldest(tree.byId(holder.id)).position, 1001)) < 200,
  );
});

t.test('the sweep comes back for what it could not finish, and for what was undone', async (t) => {
  const { store, tree, records, create, time, inMinutes, expiry, sweep } = await open(t);
  await store.write(() => {
    const holder = create(tree.base, CONTAINER, { mia: 30 });
    for (const _ of range(900)) create(holder, INSTANCE, { con: 1 });
    for (const _ of range(30)) create(tree.base, CONTAINER, { et: inMinutes(1) });
  });
  time.pass(2 * MINUTE);
  const failing = () => {
    for (const _ of range(5)) expiry.step();
    throw new Error('undone');
  };
  await t.rejects(store.write(failing), /undone/);
  await sweep();
  t.strictSame([records.instances.rows.count(), records.indexes.expiry.count()], [0, 0]);
});

t.test(
  "a flexContainer's own growth counts toward the quota when its update replaces an instance",
  async (t) => {
    const quotas = [{ originators: ['all'], bytes: 5000 }];
    const gateway = await runGateway(t, { coap: false, mqtt: false, storage: { quotas } });
    const owner = gateway.as('Cowner');
    await owner.register('site');
    const given = { cnd: 'org.onem2m.common.moduleclass.temperature', curT0: 20, fcied: true, mni: 1 };
    const { ri } = await owner.make('Cowner', 'cod:tempe', given, { ty: ResourceType.flexContainer });
    const filler = await owner.make('Cowner', 'cnt', {});
    while ((await owner.create(filler.ri, 'cin', { con: 'x'.repeat(400) })).rsc === Status.created);
    const update = (more) => owner.update(ri, 'cod:tempe', { curT0: 21, ...more });
    t.equal((await update({ or: 'x'.repeat(900) })).rsc, Status.notAcceptable);
    t.equal((await update({})).rsc, Status.updated);
  },
);
