// upstream.replicate, the types that can be announced, and the backlog's budget.
import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { callControl } from '../../src/admin/control-client.js';
import { checkInSubprocess } from '../../src/admin/files/check-in-subprocess.js';
import { parseSettings } from '../../src/config/parse.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { OutboxBudget } from '../../src/store/backlog/outbox-budget.js';
import { AT, gatewaySettings, unlinked } from '../network/support.js';
import { movableTime, until } from '../support/gateway.js';
import { ANNOUNCED, ResourceType, Status } from '../support/names.js';
import { contentsAt, drained, instancesAt, PLANT, startPair, statusOf } from './support.js';
import t from '../support/tap.js';

t.setTimeout(180_000);
const BUILDING = fileURLToPath(new URL('../../../config/specializations/building.yaml', import.meta.url));
const range = (count) => Array.from({ length: count }, (_, index) => index);

for (const via of ['mqtt', 'coap', 'standard']) {
  await t.test(`a replicated subtree needs no at or aa (${via})`, async (t) => {
    const pair = await startPair(t, { via });
    const data = await pair.container('data', { mni: 1, lbl: ['kept'] });
    t.same(data.at, [`/in-1/cloud/mn-1_Annc/${data.ri}`]);
    t.equal((await pair.plant().retrieve(PLANT)).body.at, undefined, 'the top itself is not below it');
    const first = await pair
      .plant()
      .make(data.ri, 'cin', { con: { flow: 1.5 }, cnf: 'application/json:0', lbl: ['a'] });
    t.equal(first.at, undefined);
    await pair.post(data, 'text', 0, false);
    await drained(pair.gateway);
    const copies = await instancesAt(pair.cloud, data.at[0]);
    t.strictSame(
      copies.map(({ con }) => con),
      [{ flow: 1.5 }, 'text', 0, false],
    );
    t.match(copies[0], { rn: first.ri, lnk: `/mn-1/${first.ri}`, cnf: first.cnf });
    if (via === 'standard') t.match(copies[0].lbl, ['a', `postern:ct:${first.ct}`]);
    else t.has(copies[0], { ct: first.ct, lbl: ['a'] });
    t.match((await pair.cloud.admin.retrieve(data.at[0])).body, { lbl: ['kept'], mni: undefined });
    t.equal((await pair.plant().update(data.ri, 'cnt', { at: null })).rsc, Status.operationNotAllowed);
  });
}

await t.test("a copy takes its original's position, and is found by its name like any other", async (t) => {
  const pair = await startPair(t, { gateway: { upstream: { replicate: [] } } });
  const data = await pair.container('data', { mni: 2 });
  await pair.post(data, 1, 2, 3, 4);
  const upstream = { ...pair.gateway.settings.upstream, replicate: ['Cplant/data'] };
  await pair.restart('gateway', undefined, { upstream });
  await drained(pair.gateway);
  const { admin, settings } = pair.cloud;
  const path = `cloud/mn-1_Annc/${data.ri}`;
  const { ri, cni } = (await admin.retrieve(path)).body;
  t.equal(cni, 2);
  t.has((await admin.retrieve(`${path}/${data.ri}.3`)).body, { ri: `${ri}.3`, con: 3 });
  t.equal((await admin.retrieve(`${path}/ol`)).body.con, 3);
  for (const name of [`${data.ri}.2`, `${data.ri}.5`, `${data.ri}.03`, 'other.3'])
    t.equal((await admin.retrieve(`${path}/${name}`)).rsc, Status.notFound, name);

  const add = (rn) =>
    admin.create(
      path,
      'cinA',
      { rn, lnk: '/mn-1/x', con: rn },
      { ty: ResourceType.contentInstance + ANNOUNCED },
    );
  t.equal((await add(`${data.ri}.4`)).rsc, Status.conflict);
  t.equal((await add('early.6')).rsc, Status.created, 'at position 5');
  t.equal((await add('early.6')).rsc, Status.conflict, 'though it would be at position 6');
  t.equal((await admin.delete(`${path}/${data.ri}.3`)).rsc, Status.deleted);
  t.equal((await add(`${data.ri}.3`)).rsc, Status.created);
  await pair.post(data, 5);
  await drained(pair.gateway);
  t.has((await admin.retrieve(`${path}/${data.ri}.5`)).body, { ri: `${ri}.7`, con: 5 });
  await pair.cloud.close();
  t.same(checkInSubprocess(settings.dataDir, '//example.org/in-1').faults, []);
});

await t.test('the setting takes in what exists, and its removal deletes no copy', async (t) => {
  const pair = await startPair(t, { gateway: { upstream: { replicate: [] } } });
  const replicating = (replicate) =>
    pair.restart('gateway', undefined, { upstream: { ...pair.gateway.settings.upstream, replicate } });
  const [data, other] = [await pair.container('data', { mni: 2 }), await pair.container('other')];
  await pair.post(data, 1, 2, 3);
  pair.link.cut();
  await replicating(['Cplant/data']);
  await pair.post(data, 4, 5);
  await replicating([]);
  await pair.post(data, 'local');
  pair.link.restore();
  await drained(pair.gateway);
  const { at } = (await pair.plant().retrieve(data.ri)).body;
  t.same(await contentsAt(pair.cloud, at[0]), [2, 3, 4, 5]);
  t.equal((await pair.plant().retrieve(other.ri)).body.at, undefined);
  for (const wrong of ['/mn-2/gateway/*', 'gateway/*/data', 'gateway/', '*', 'gateway/a b'])
    t.throws(
      () =>
        parseSettings(gatewaySettings('/mn-1', 'mqtt://127.0.0.1:1', { upstream: { replicate: [wrong] } })),
      /replicate/,
      wrong,
    );
});

await t.test('time series, flexContainers, nodes, mgmtObjs and groups are announced', async (t) => {
  const pair = await startPair(t, { gateway: { specializations: [BUILDING], upstream: { replicate: [] } } });
  const { admin } = pair.gateway;
  const make = (to, kind, type, attributes, aa) =>
    admin.make(to, kind, { ...attributes, at: AT, aa }, { ty: ResourceType[type] });
  const series = await make(PLANT, 'ts', 'timeSeries', { pei: 1000, mni: 1 }, ['pei']);
  for (const con of [1, 2])
    await make(series.ri, 'tsi', 'timeSeriesInstance', { dgt: `2026010${con}T000000`, con }, ['dgt', 'con']);
  const boiler = { cnd: 'org.example.boiler', target: 60, flow: 41.5 };
  const flex = await make(PLANT, 'site:boiler', 'flexContainer', boiler, ['target', 'burning']);
  const below = await make(flex.ri, 'cnt', 'container', {});
  const node = await make('gateway', 'nod', 'node', { ni: 'urn:pump' });
  const battery = await make(node.ri, 'bat', 'mgmtObj', { mgd: 1006, btl: 80, bts: 1 }, ['btl']);
  const group = await make(PLANT, 'grp', 'group', { mnm: 2, mid: [series.ri] }, ['mid']);
  await drained(pair.gateway);
  await admin.update(flex.ri, 'site:boiler', { burning: true, flow: 50 });
  await admin.update(battery.ri, 'bat', { btl: 79 });
  await drained(pair.gateway);

  const copyOf = async ({ at }) => (await pair.cloud.admin.retrieve(at[0])).pc;
  t.match(await copyOf(series), { 'm2m:tsA': { pei: 1000, cni: 2, mni: undefined } });
  t.match(await instancesAt(pair.cloud, series.at[0]), [
    { ty: ResourceType.timeSeriesInstance + ANNOUNCED, con: 1, dgt: '20260101T000000' },
    { con: 2 },
  ]);
  t.match(
    await copyOf(flex),
    { 'site:boilerAnnc': { ...boiler, burning: true, flow: undefined } },
    'with no specialization file there',
  );
  t.equal(below.at[0], `${flex.at[0]}/${below.ri}`);
  t.ok((await copyOf(below))['m2m:cntA']);
  t.match(await copyOf(node), { 'm2m:nodA': { ni: 'urn:pump' } });
  t.match(await copyOf(battery), { 'm2m:batA': { mgd: 1006, btl: 79, bts: undefined } });
  t.match(await copyOf(group), { 'm2m:grpA': { mid: [`/mn-1/${series.ri}`] } });
  t.equal((await admin.update(flex.ri, 'site:boiler', { aa: ['locked'] })).rsc, Status.badRequest);
  t.equal((await pair.cloud.as('Cother').retrieve(flex.at[0])).rsc, Status.noPrivilege);
});

await t.test('past the budget the largest tenant loses first, and both ends show the gap', async (t) => {
  const replicate = ['gateway/*'];
  const pair = await startPair(t, { gateway: { delivery: { outboxBytes: 65536 }, upstream: { replicate } } });
  const neighbour = pair.gateway.as('Cneighbour');
  await neighbour.register('neighbour');
  const modest = await neighbour.make('gateway/neighbour', 'cnt', { mni: 1 });
  const cameras = await Promise.all(range(6).map((index) => pair.container(`camera${index}`, { mni: 1 })));
  pair.link.cut();
  for (const con of range(100)) await neighbour.make(modest.ri, 'cin', { con });
  for (const round of range(5))
    for (const camera of cameras) await pair.post(camera, `${round}`.padEnd(4000));
  await pair.restart('gateway');

  const { outbox, gaps } = await statusOf(pair.gateway);
  const lost = gaps.reduce((sum, { count }) => sum + count, 0);
  t.ok(lost > 0 && outbox.bytes <= 65536);
  t.match(
    outbox,
    { backlog: 130 - lost, dropped: lost, droppedBy: { overflow: lost } },
    'also after a restart',
  );
  const metrics = await (await fetch(new URL('/_/metrics', pair.gateway.url('http')))).text();
  t.match(metrics, `postern_outbox_messages ${130 - lost}\n`);
  t.match(metrics, `postern_outbox_dropped_total{reason="overflow"} ${lost}\n`);
  pair.link.restore();
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, modest.at[0]), range(100), 'though its container was the largest');
  for (const { ri, at } of cameras) {
    const { count = 0 } = gaps.find(({ id }) => id === ri) ?? {};
    t.same((await contentsAt(pair.cloud, at[0])).map(Number), range(5).slice(count), 'the oldest go');
  }
  t.same(
    (await statusOf(pair.cloud)).gaps.toSorted(byId),
    gaps.map((gap) => ({ gateway: '/mn-1', ...gap })).toSorted(byId),
  );
  await pair.gateway.close();
  t.same(checkInSubprocess(pair.gateway.settings.dataDir, '//example.org/mn-1').faults, []);
});

function byId(first, second) {
  return first.id.localeCompare(second.id);
}

await t.test('the budget gives way to a disk that runs low, but gives up nothing for its sake', async (t) => {
  const MEGABYTE = 2 ** 20;
  const limitWith = (used, spare) => {
    const budget = new OutboxBudget(1024 * MEGABYTE, () => spare * MEGABYTE);
    Object.assign(budget.used, used);
    return budget.limitFor('readings') / MEGABYTE;
  };
  t.equal(limitWith({}, 5000), 1024);
  t.equal(limitWith({}, 300), 300);
  t.equal(limitWith({ readings: 200 * MEGABYTE }, -50), 200);
  t.equal(limitWith({ messages: 100 * MEGABYTE }, 5000), 924);
  t.equal(limitWith({ messages: 1000 * MEGABYTE }, 5000), 512);
});

await t.test('what cannot arrive is a gap with its reason, and holds nothing up', async (t) => {
  const time = movableTime();
  const pair = await startPair(t, {
    cloud: { limits: { payloadBytes: 4096 } },
    times: { gateway: time, cloud: time },
  });
  const [data, hidden, doomed] = [
    await pair.container('data'),
    await pair.container('hidden', { mni: 1 }),
    await pair.container('doomed', { mni: 1 }),
  ];
  await drained(pair.gateway);
  pair.link.cut();
  await unlinked(pair.gateway);
  await pair.plant().make(data.ri, 'cin', { con: 'brief', et: formatTimestamp(time.wall() + 60_000) });
  const large = randomBytes(1200).toString('hex');
  await pair.post(data, 1, randomBytes(8000).toString('hex'), large, 2, 'deleted');
  await pair.plant().delete(`${data.ri}/la`);
  await pair.plant().update(hidden.ri, 'cnt', { disr: true });
  await pair.post(hidden, 'secret', 'secret');
  await pair.plant().update(hidden.ri, 'cnt', { disr: false });
  await pair.post(doomed, 1, 2, 3);
  await pair.plant().delete(doomed.ri);
  time.pass(120_000);
  pair.link.restore();
  await drained(pair.gateway);
  t.same(await contentsAt(pair.cloud, data.at[0]), [1, large, 2]);
  t.same(await contentsAt(pair.cloud, hidden.at[0]), [], 'what was stored under disr never becomes readable');
  t.match((await statusOf(pair.gateway)).outbox, {
    bytes: 0,
    droppedBy: { expired: 1, refused: 1, withdrawn: 5 },
  });
});

await t.test("readings wait while the IN-CSE's quota for the gateway is used up", async (t) => {
  const cloud = { storage: { quotas: [{ originators: ['/mn-1'], bytes: 20_000 }] }, limits: { nesting: 12 } };
  const pair = await startPair(t, { cloud });
  const data = await pair.container('data', { mni: 1 });
  const values = range(8).map((index) => `${index}`.padEnd(5000));
  await pair.post(
    data,
    range(20).reduce((inner) => [inner], 'too deep'),
    ...values,
  );
  const lastError = async () =>
    (await callControl(pair.gateway.settings.dataDir, 'outbox.list')).targets[0]?.lastError;
  await until(async () => /quota/.test(await lastError()), 'the refusal');
  t.ok((await contentsAt(pair.cloud, data.at[0])).length < 4);
  await pair.restart('cloud', undefined, { storage: {} });
  await until(async () => (await contentsAt(pair.cloud, data.at[0])).length === values.length, 'the rest');
  t.same(await contentsAt(pair.cloud, data.at[0]), values);
  await drained(pair.gateway);
  t.match((await statusOf(pair.gateway)).outbox, { dropped: 1, droppedBy: { refused: 1 } });
});
