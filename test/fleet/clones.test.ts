// Two gateways with one ID.
import { execFileSync } from 'node:child_process';
import t from 'tap';
import { isCopyOf } from '../../src/services/announcements/reading-names.js';
import { CloneArbiter } from '../../src/services/fleet/roster/clone-arbiter.js';
import { contentsAt, drained, PLANT, startPair, statusOf } from '../announcements/support.js';
import { cloudSettings, credentialFor } from '../network/support.js';
import { movableTime, runGateway, scratch, until } from '../support/gateway.js';
import { ALL, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { awaited, command, fleetOf, listed, pageOf } from './watching.js';

t.setTimeout(240_000);

const healthOf = async (host) => JSON.parse(await pageOf(host, 'health'));
const cloneIs = (host, wanted) =>
  awaited(async () => (await healthOf(host)).clone === wanted, `clone: ${wanted}`);

/** The data directory as a copy of the card would have it. */
function copyOf({ settings }) {
  const dataDir = scratch();
  execFileSync('cp', ['-a', `${settings.dataDir}/.`, dataDir]);
  return dataDir;
}

async function post(gateway, { ri }, ...values) {
  for (const con of values) await gateway.as('Cplant').make(ri, 'cin', { con });
}

/** A second gateway with the same settings, on a link of its own. */
async function startTwin(t, pair, via, dataDir) {
  const link = await startProxy(t, pair.cloud.url(via));
  const { settings } = pair.gateway;
  return {
    link,
    twin: await runGateway(t, { ...settings, dataDir, upstream: { ...settings.upstream, url: link.url } }),
  };
}

for (const via of ['mqtt', 'http'])
  await t.test(`a cloned card over ${via}`, async (t) => {
    const dataDir = scratch();
    const [secret, newSecret] = [
      await credentialFor('/mn-1', cloudSettings({ dataDir })),
      await credentialFor('/mn-2', cloudSettings({ dataDir })),
    ];
    const upstream = { secret, checkInterval: via === 'mqtt' ? 600 : 1 };
    const pair = await startPair(t, { via, cloud: { dataDir }, gateway: { upstream } });
    const { cloud, gateway } = pair;
    const shared = await pair.container('shared', { mni: 2 });
    const rules = await pair.plant().policy(PLANT, [{ acor: ['/mn-1/Cplant', '/in-1/*'], acop: ALL }]);
    const door = await pair.container('door', { acpi: [rules.ri] });
    await pair.post(shared, 'old 1', 'old 2', 'old 3');
    await drained(gateway);
    const copy = copyOf(gateway);
    const later = await pair.container('later');
    await pair.post(later, 'only A');
    await drained(gateway);

    const { twin } = await startTwin(t, pair, via, copy);
    const own = await twin.as('Cplant').make(PLANT, 'cnt', { rn: 'own' });
    await post(twin, own, 'only B');
    await post(twin, shared, 'B1', 'B2', 'B3', 'B4');
    await pair.post(shared, 'A1', 'A2');
    await Promise.all([cloneIs(gateway, 'active'), cloneIs(twin, 'standby'), cloneIs(cloud, 'fleet')]);
    for (const end of [gateway, twin, cloud])
      t.match(await statusOf(end), { health: { status: 'degraded' }, clones: [/the same ID, \/mn-1/] });
    t.match(await pageOf(twin, 'metrics'), 'postern_uplink_clone 1');
    t.match(await pageOf(cloud, 'metrics'), 'postern_fleet_gateway_clones{gateway="/mn-1"} 1');
    t.match(
      (await command(cloud.settings, 'fleet', 'list')).stdout,
      /online, CLONED[^]*\/mn-1 has a clone at 127.0.0.1/,
    );

    await drained(gateway);
    const connections = pair.link.traffic.connections;
    const open = async (con) =>
      (await cloud.admin.create(`/mn-1/${door.ri}`, 'cin', { con })).rsc === Status.created;
    await until(() => open('first'), 'a command');
    for (let count = 0; count < 10; count++) t.ok(await open(count));
    const counts = [gateway, twin].map(async (end) => (await end.admin.retrieve(door.ri)).body.cni);
    t.same(await Promise.all(counts), [11, 0], 'commands go to the first alone');
    t.match(await twin.as('/in-1/CAdmin').create(door.ri, 'cin', { con: 'stray' }), {
      rsc: Status.unreachable,
      cause: /another gateway has the same ID/,
    });
    if (via === 'mqtt') t.equal(pair.link.traffic.connections, connections, 'nobody is evicted any more');
    t.same(await contentsAt(cloud, shared.at[0]), ['old 1', 'old 2', 'old 3', 'A1', 'A2']);
    t.notMatch((await cloud.admin.retrieve(later.at[0])).body.lbl ?? [], ['postern:orphan']);

    await twin.close();
    await Promise.all([cloneIs(gateway, undefined), cloneIs(cloud, undefined)]);
    const settings = {
      ...twin.settings,
      cse: { id: '/mn-2' },
      upstream: { ...upstream, ...twin.settings.upstream, secret: newSecret },
    };
    t.match(await command(twin.settings, 'store', 'rename'), { code: 1, stderr: /first set cse.id/ });
    t.match(await command(settings, 'store', 'rename'), {
      code: 0,
      stdout: /now belongs to \/\/example.org\/mn-2/,
    });
    if (via === 'mqtt') t.match(await command(settings, 'store', 'check'), { code: 0 });
    const renamed = await runGateway(t, settings);
    await post(renamed, shared, 'B5');
    await post(renamed, door, 'its own rules follow it');
    await drained(renamed);
    const moved = ({ at }) => at[0].replace('mn-1_Annc', 'mn-2_Annc');
    t.same(
      await contentsAt(cloud, moved(shared)),
      ['B1', 'B2', 'B3', 'B4', 'B5'],
      'also those that mni had hidden',
    );
    t.same(await contentsAt(cloud, moved(own)), ['only B']);
    t.same(await contentsAt(cloud, later.at[0]), ['only A']);
    t.match(await fleetOf(cloud), [
      { id: '/mn-1', online: true, gaps: 0, clones: undefined },
      { id: '/mn-2', online: true, gaps: 0, clones: undefined },
    ]);
  });

await t.test(
  'of two new stores, the second stands in while the first is away, and retires nothing',
  async (t) => {
    const times = { cloud: movableTime() };
    const pair = await startPair(t, { times });
    const { cloud, gateway } = pair;
    const first = await pair.container('first');
    await pair.post(first, 'A1');
    await drained(gateway);
    const { twin, link } = await startTwin(t, pair, 'mqtt', scratch());
    await twin.as('Cplant').register('plant');
    const second = await twin.as('Cplant').make(PLANT, 'cnt', { rn: 'second' });
    await post(twin, second, 'B1');
    await cloneIs(twin, 'standby');

    pair.link.cut();
    await pair.post(first, 'A2');
    // In steps, since a clone that is silent for long counts as gone. Its backlog shows that it has greeted.
    for (const con of ['B2', 'B3']) {
      const { backlog } = (await listed(cloud, '/mn-1', ({ clones }) => clones)).clones[0];
      times.cloud.pass(14_000);
      await post(twin, second, con);
      await listed(cloud, '/mn-1', ({ clones }) => clones?.[0].backlog > backlog);
    }
    t.same(await contentsAt(cloud, second.at[0]), [], 'not while the first may be rebooting');
    times.cloud.pass(14_000);
    await cloneIs(twin, undefined);
    await drained(twin);
    t.same(await contentsAt(cloud, second.at[0]), ['B1', 'B2', 'B3']);
    t.match((await cloud.admin.retrieve(first.at[0])).body, { acpi: [String] });

    pair.link.restore();
    await Promise.all([cloneIs(gateway, 'active'), cloneIs(twin, 'standby')]);
    await drained(gateway);
    t.same(await contentsAt(cloud, first.at[0]), ['A1', 'A2']);
    t.same(await contentsAt(cloud, second.at[0]), ['B1', 'B2', 'B3']);

    link.cut();
    await until(
      async () => (times.cloud.pass(2000), (await healthOf(cloud)).status === 'ok'),
      'the warning to end',
    );
    await cloneIs(gateway, undefined);
  },
);

await t.test('a restart, a reconnection, a restore and a replacement are no clones', async (t) => {
  const errors = [];
  const logger = { debug() {}, info() {}, warn() {}, error: (...line) => errors.push(line) };
  const time = movableTime();
  const pair = await startPair(t);
  await pair.cloud.close();
  pair.cloud = await runGateway(t, pair.cloud.settings, { logger, time });
  pair.link.retarget(pair.cloud.url('mqtt'));
  const data = await pair.container('data');
  await drained(pair.gateway);
  const backup = copyOf(pair.gateway);
  /** With the link cut first, the IN-CSE is not told of the stop, as after a crash. */
  const crashInto = async (dataDir) => {
    pair.link.cut();
    await pair.gateway.close();
    pair.link.restore();
    pair.gateway = await runGateway(t, { ...pair.gateway.settings, dataDir });
  };
  pair.link.cut();
  pair.link.restore();
  await pair.post(data, 1);
  await drained(pair.gateway);
  await crashInto(pair.gateway.settings.dataDir);
  await pair.post(data, 2);
  await drained(pair.gateway);
  for (const dataDir of [backup, scratch()]) {
    await crashInto(dataDir);
    await until(async () => {
      time.pass(100);
      const { uplink, clones } = await statusOf(pair.gateway);
      if (clones) errors.push(clones);
      return uplink.synchronized;
    }, 'a session');
  }
  t.same(await contentsAt(pair.cloud, data.at[0]), [1, 2]);
  t.same(errors, []);
  t.match(await healthOf(pair.cloud), { status: 'ok', clone: undefined });
});

await t.test('two that have both been named as clones do not take the ID from each other', async (t) => {
  let now = 0;
  const record = { active: { place: 'A', isBrokered: false }, clones: ['A', 'B'] };
  const arbiter = new CloneArbiter(
    { clock: { runningTime: () => now }, logger: { warn() {} } },
    { entries: new Map([['/mn-1', { record, session: { heardAt: 0 } }]]) },
    {},
  );
  const isServed = (place) => arbiter.admit('/mn-1', { place, status: {} }, { via: 'http' }).isActive;
  t.notOk(isServed('B'));
  now += 45_000;
  t.ok(isServed('B'), 'it stands in while A is silent');
  t.same(['A', 'B', 'A', 'B'].map(isServed), [true, false, true, false]);
});

await t.test("a clone's reading is no duplicate of one with the same number and time", async (t) => {
  const copy = { rn: 'cnt1.7', ct: '19700101T000001', con: 20 };
  t.notOk(isCopyOf(copy, { epoch: 5, time: 1000, content: { con: 21 } }));
  t.ok(isCopyOf(copy, { epoch: 5, time: 1000, content: { con: 20 } }));
});
