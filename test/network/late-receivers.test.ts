// Messages whose receiver is asleep, is not set up yet, or has answered in vain.
import { setTimeout as sleep } from 'node:timers/promises';
import { connectAsync } from 'mqtt';
import { callControl } from '../../src/admin/control-client.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { movableTime, runGateway, until } from '../support/gateway.js';
import { ALL, EventCategory, Privilege, ResultContent, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { httpReceiver, mqttReceiver, site } from '../subscriptions/support.js';
import { box, cloudSettings, gatewaySettings, join, linked, runCloud, unlinked } from './support.js';
import t from '../support/tap.js';

const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];
const BEST_EFFORT = { ec: EventCategory.bestEffort };
const OPEN = [{ acor: ['all'], acop: Privilege.create | Privilege.delete }];

const outboxOf = ({ settings }) => callControl(settings.dataDir, 'outbox.list');
const retry = ({ settings }) => callControl(settings.dataDir, 'outbox.retry');
const emptied = (gateway) => until(async () => (await retry(gateway)).length === 0, 'an empty outbox');
const failsWith = (gateway, pattern, count = 1) =>
  until(
    async () =>
      (await retry(gateway)).filter(({ lastError = '' }) => pattern.test(lastError)).length >= count,
    `${pattern}`,
  );
const contentsOf = async ({ admin }, path) =>
  ((await admin.retrieve(path, { rcn: ResultContent.children })).body['m2m:cin'] ?? []).map(({ con }) => con);

/** Fails often enough that the next attempt is over 10 s away. */
async function lengthenPause(gateway) {
  for (let attempt = 0; attempt < 10; attempt++) await retry(gateway).then(() => sleep(20));
}

t.test('messages wait for the applications of a wiped IN-CSE, but not for ever', async (t) => {
  const [receiver, time] = [await httpReceiver(t), movableTime()];
  const register = (cloud) => cloud.as('Capp').register('app', { rr: true, poa: [receiver.url] });
  const admit = async (cloud) => {
    const app = cloud.as('Capp');
    const { ri } = await app.policy('cloud/app', [
      { acor: ['Capp'], acop: ALL },
      { acor: ['/mn-1', '/mn-1/*'], acop: Privilege.notify },
    ]);
    await app.update('cloud/app', 'ae', { acpi: [ri] });
  };
  const [first, wiped] = await Promise.all([runCloud(t), runCloud(t)]);
  await register(first).then(() => admit(first));
  const proxy = await startProxy(t, first.url('mqtt'));
  const gateway = await runGateway(t, gatewaySettings('/mn-1', proxy.url), { time });
  await linked(gateway);
  const { owner, watch, write } = await site({ as: gateway.direct });
  await watch('/in-1/Capp');
  await first.close();
  await unlinked(gateway);
  const readings = Array.from({ length: 50 }, (_, index) => `reading ${index}`);
  await write(...readings);
  const post = (to, con) => owner.create(`/in-1/cloud/${to}`, 'cin', { con }, BEST_EFFORT);
  for (const [to, con] of [
    ['inbox', 'a'],
    ['nowhere', 'b'],
    ['inbox', 'c'],
  ])
    await post(to, con);

  proxy.retarget(wiped.url('mqtt'));
  await failsWith(gateway, /no resource|4004/, 2);
  await register(wiped);
  await failsWith(gateway, /privilege|4103/);
  await admit(wiped);
  await box(wiped.admin, 'inbox', OPEN);
  await until(async () => (await retry(gateway), receiver.contents().length >= 50), 'the notifications');
  t.same(receiver.contents(), readings);
  await until(
    async () => (await retry(gateway), (await contentsOf(wiped, 'cloud/inbox')).length > 0),
    'the first write',
  );
  t.same([await contentsOf(wiped, 'cloud/inbox'), (await outboxOf(gateway)).droppedBy.refused], [['a'], 0]);

  time.pass(11 * MINUTE);
  await wiped.as('Capp').update('cloud/app', 'ae', { acpi: null });
  await write('revoked', 'revoked too');
  await emptied(gateway);
  t.same(
    [await contentsOf(wiped, 'cloud/inbox'), (await outboxOf(gateway)).droppedBy.refused],
    [['a', 'c'], 3],
  );
  t.same(receiver.contents(), readings);
});

t.test('a bestEffort write whose answer is lost acts once, across a restart', async (t) => {
  const story = async (via) => {
    const toGateway = await startProxy(t, `${via}://127.0.0.1:1`);
    const downlinks = via === 'mqtt' ? [] : [{ id: '/mn-1', url: toGateway.url }];
    const cloud = await runGateway(t, cloudSettings({ routing: { timeout: 1, downlinks } }));
    const toCloud = await startProxy(t, cloud.url(via));
    let gateway = await join(t, '/mn-1', toCloud.url);
    toGateway.retarget(gateway.url(via));
    await box(gateway.admin, 'valve', OPEN);
    await cloud.as('Capp').register('app');
    const app = cloud.direct('Capp');
    const loseAnswer = async (send, count) => {
      if (via === 'mqtt') toCloud.drop('up', { oneWay: true });
      else toGateway.drop('down');
      t.equal((await send()).rsc, Status.accepted);
      await until(
        async () => (await contentsOf(gateway, 'gateway/valve')).length === count,
        'the first attempt',
      );
      await gateway.close();
      gateway = await runGateway(t, gateway.settings);
      toGateway.retarget(gateway.url(via));
      for (const proxy of [toCloud, toGateway]) proxy.restore();
      await emptied(cloud);
      return contentsOf(gateway, 'gateway/valve');
    };
    const open = () =>
      app.create('/mn-1/gateway/valve', 'cin', { con: 'open' }, { ...BEST_EFFORT, rqi: 'always' });
    t.same(await loseAnswer(open, 1), ['open'], via);
    t.equal((await open()).rsc, Status.created);
    t.same(
      await contentsOf(gateway, 'gateway/valve'),
      ['open', 'open'],
      'a new write with the same ID is no repeat',
    );
    t.same(await loseAnswer(() => app.delete('/mn-1/gateway/valve/la', BEST_EFFORT), 1), ['open']);
    t.equal((await outboxOf(cloud)).droppedBy.refused, 0);
  };
  await Promise.all(['mqtt', 'http', 'coap'].map(story));
});

t.test("a write's relative deadline survives the setting of the clock", async (t) => {
  const [cloud, time] = [await runCloud(t), movableTime(Date.now() - 6 * DAY - 26 * HOUR)];
  await box(cloud.admin, 'inbox', OPEN);
  const proxy = await startProxy(t, cloud.url('http'));
  proxy.cut();
  const gateway = await runGateway(t, gatewaySettings('/mn-1', proxy.url), { time });
  const { owner } = await site(gateway);
  const deadlines = {
    none: undefined,
    later: 2 * DAY,
    over: DAY,
    dated: formatTimestamp(time.wall() + 2 * DAY),
  };
  for (const [con, rqet] of Object.entries(deadlines))
    await owner.create('/in-1/cloud/inbox', 'cin', { con }, { ...BEST_EFFORT, rqet });
  time.pass(26 * HOUR);
  time.jumpTo(Date.now());
  proxy.restore();
  await emptied(gateway);
  t.same(await contentsOf(cloud, 'cloud/inbox'), ['none', 'later']);
});

t.test('a sleeping device', async (t) => {
  const time = movableTime();
  const gateway = await runGateway(t, { delivery: { timeout: 300 } }, { time });
  const broker = gateway.url('mqtt');
  const soon = (probe, what) => until(probe, what, 8000);
  /** A device that has subscribed to its commands, and gone to sleep. */
  const device = async (topicOf = (id) => `/oneM2M/req/+/${id}/#`, nuOf = (id) => id) => {
    const place = await site(gateway);
    const wake = () => mqttReceiver(t, broker, topicOf(place.owner.from));
    const awake = await wake();
    await place.watch(nuOf(place.owner.from));
    await awake.leave();
    return { ...place, wake };
  };

  await t.test('gets its commands as soon as it subscribes, except those past their et', async (t) => {
    const devices = [
      await device(),
      await device(
        (id) => `${id}/in`,
        (id) => `mqtt://${broker.host}/${id}/in`,
      ),
    ];
    for (const { owner, path, write } of devices) {
      await owner.update(path, 'cnt', { mia: 60 });
      await write('past mia');
      for (const [con, lifetime] of [
        ['stale', MINUTE],
        ['current', HOUR],
      ])
        await owner.make(path, 'cin', { con, et: formatTimestamp(time.wall() + lifetime) });
    }
    time.pass(2 * MINUTE);
    await lengthenPause(gateway);
    for (const { wake } of devices) {
      const awake = await wake();
      await soon(() => awake.contents().includes('current'), 'the command');
      t.same(awake.contents(), ['past mia', 'current']);
    }
    t.equal((await outboxOf(gateway)).droppedBy.expired, 2);
  });

  await t.test('gets a command that went to the connection that it left open', async (t) => {
    const { owner, write, wake } = await device();
    const left = await connectAsync(broker.href, { reconnectPeriod: 0 });
    t.teardown(() => left.endAsync(true));
    await left.subscribeAsync(`/oneM2M/req/+/${owner.from}/#`, { qos: 1 });
    await Promise.all([new Promise((resolve) => left.once('message', resolve)), write('open')]);
    const awake = await wake();
    t.ok(await soon(() => awake.contents().includes('open'), 'the command'));
  });

  await t.test('gets its commands as soon as it sends a request', async (t) => {
    const receiver = await httpReceiver(t);
    const { owner, home, watch, write } = await site(gateway, { rr: true, poa: [receiver.url] });
    await watch(owner.from);
    receiver.answer = 'hang up';
    await write('open');
    await until(async () => (await retry(gateway), receiver.failed.length > 8), 'a long pause');
    await failsWith(gateway, /cannot/).then(() => sleep(300));
    receiver.answer = Status.ok;
    await owner.retrieve(home);
    t.ok(await soon(() => receiver.contents().includes('open'), 'the command'));
  });
});
