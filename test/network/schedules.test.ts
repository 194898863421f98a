import { setTimeout as sleep } from 'node:timers/promises';
import { callControl } from '../../src/admin/control-client.js';
import { movableTime, runGateway, until } from '../support/gateway.js';
import { ALL, EventCategory, ResourceType, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { AT, box, eventually, gatewaySettings, linked, runCloud } from './support.js';
import t from '../support/tap.js';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const SCHEDULE = { ty: ResourceType.schedule };
const AT_NIGHT = { se: { sce: ['* * 3 * * * *'] } };
/** In the past, so that nothing is dated ahead of the IN-CSE's clock. */
const NOON = Math.floor(Date.now() / DAY) * DAY - 36 * HOUR;
const OPENING = NOON + 15 * HOUR;

const statusOf = ({ settings }) => callControl(settings.dataDir, 'status');
const waitingAt = async ({ settings }) => (await callControl(settings.dataDir, 'outbox.list')).targets;

t.test("the CSEBase's schedule limits when the uplink is used", async (t) => {
  const cloud = await runCloud(t);
  const story = async (via) => {
    const time = movableTime(NOON);
    const proxy = await startProxy(t, cloud.url(via));
    const settings = gatewaySettings(`/mn-${via}`, proxy.url, { upstream: { checkInterval: 1 } });
    let gateway = await runGateway(t, settings, { time });
    await linked(gateway);
    const inbox = `/in-1/${(await box(cloud.admin, via, [{ acor: ['all'], acop: ALL }])).ri}`;
    const { owner, home } = await site(gateway);
    const { ri, at } = await owner.make(home, 'cnt', { at: AT });
    t.equal((await owner.create('gateway', 'sch', AT_NIGHT, SCHEDULE)).rsc, Status.noPrivilege);
    const schedule = await gateway.admin.make('gateway', 'sch', AT_NIGHT, SCHEDULE);
    t.match(await statusOf(gateway), {
      health: { status: 'ok' },
      uplink: { state: 'paused', cause: new Date(OPENING).toISOString().slice(0, 19) },
    });

    await gateway.close();
    const before = { ...proxy.traffic };
    gateway = await runGateway(t, gateway.settings, { time });
    const sensor = gateway.as(owner.from);
    const post = async (con, ec) => (await sensor.create(inbox, 'cin', { con }, { ec })).rsc;
    await sensor.make(ri, 'cin', { con: 'reading', at: AT, aa: ['con'] });
    t.same(
      [await post('plain'), await post('later', EventCategory.bestEffort)],
      [Status.unreachable, Status.accepted],
    );
    // Longer than the interval of the checks. Nothing shows that they have rightly not been made.
    await sleep(1200);
    t.same(proxy.traffic.connections, before.connections, `${via}: nothing connects, even after a restart`);

    t.equal(await post('alarm', EventCategory.immediate), Status.created, 'an immediate request goes');
    t.equal(await post('plain'), Status.unreachable, 'and takes no other with it');
    t.equal((await cloud.admin.retrieve(inbox)).body.cni, 1);
    t.equal((await cloud.admin.retrieve(`${at[0]}/la`)).rsc, Status.notFound);

    time.pass(15 * HOUR);
    t.equal((await eventually(cloud.admin, `${at[0]}/la`)).con, 'reading');
    await until(
      async () => (await cloud.admin.retrieve(`${inbox}/la`)).body.con === 'later',
      'the write that waited',
    );
    time.pass(HOUR);
    await until(async () => (await statusOf(gateway)).uplink.state === 'paused', 'the end of the window');
    await gateway.admin.delete(schedule.ri);
    await until(async () => (await post('plain')) === Status.created, 'the uplink');
  };
  await Promise.all(['mqtt', 'http', 'coap'].map(story));
});

t.test("a subscription's schedule limits when it notifies", async (t) => {
  const time = movableTime(NOON);
  let gateway = await runGateway(t, {}, { time });
  const receiver = await httpReceiver(t);
  const subscribe = async (attributes, schedule) => {
    const place = await site(gateway);
    const { ri } = await place.watch(receiver.url, attributes);
    return { ...place, ri, schedule: schedule && (await place.owner.make(ri, 'sch', schedule, SCHEDULE)) };
  };
  const all = await subscribe({}, AT_NIGHT);
  const latest = await subscribe({ pn: 1 }, AT_NIGHT);
  const ending = await subscribe({ exc: 1 }, AT_NIGHT);
  const lifted = await subscribe({}, AT_NIGHT);
  const urgent = await subscribe({ nec: EventCategory.immediate }, AT_NIGHT);
  const plain = await subscribe({});
  const stranger = (await site(gateway)).owner;
  t.equal((await stranger.create(plain.ri, 'sch', AT_NIGHT, SCHEDULE)).rsc, Status.noPrivilege);
  await all.write('all 1', 'all 2');
  await latest.write('latest 1', 'latest 2');
  await ending.write('ending');
  await lifted.write('lifted 1');
  await urgent.write('urgent');
  await plain.write('plain');
  await Promise.all([receiver.hears('urgent'), receiver.hears('plain')]);
  await until(
    async () => (await waitingAt(gateway)).filter(({ state }) => state === 'scheduled').length === 4,
    'four held queues',
  );
  t.same([receiver.contents().length, (await statusOf(gateway)).outbox.failingTargets], [2, 0]);

  await lifted.owner.delete(lifted.schedule.ri);
  await lifted.write('lifted 2');
  await receiver.hears('lifted 2');
  t.same(receiver.contents().slice(2), ['lifted 1', 'lifted 2']);

  await gateway.close();
  time.pass(OPENING - 1500 - time.wall());
  gateway = await runGateway(t, gateway.settings, { time });
  await receiver.count(5);
  t.ok(time.wall() >= OPENING, 'not before the opening');
  await until(async () => (await waitingAt(gateway)).length === 0, 'an empty outbox');
  const heard = receiver.contents().slice(4);
  t.same(
    heard.toSorted((first, second) => first.localeCompare(second)),
    ['all 1', 'all 2', 'ending', 'latest 2'],
  );
  t.ok(heard.indexOf('all 1') < heard.indexOf('all 2'));
});
