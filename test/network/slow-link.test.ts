// Links that are slow, quiet or dead.
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { connectAsync } from 'mqtt';
import { parseSettings } from '../../src/config/parse.js';
import { runGateway, until } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { AT, box, eventually, join, runCloud } from './support.js';
import t from '../support/tap.js';

const OPEN = [{ acor: ['all'], acop: Privilege.create | Privilege.retrieve }];
/** At 64 kbit/s, twice the time-out. */
const PICTURE = 'x'.repeat(32_000);
const IMPATIENT = { routing: { timeout: 2 }, delivery: { timeout: 2 } };
const TEST_TIMEOUT = { timeout: 120_000 };

async function slowSite(t, cloud, name, via) {
  const proxy = await startProxy(t, cloud.url(via));
  const gateway = await join(t, `/mn-${name}`, proxy.url, { ...IMPATIENT, upstream: { checkInterval: 1 } });
  await box(cloud.admin, name, OPEN);
  proxy.throttle(64_000);
  return { proxy, gateway, inbox: `/in-1/cloud/${name}` };
}

/** Sends `large`, and a small request while that is under way. */
async function withSmallBehind(proxy, direction, large, small) {
  const before = proxy.traffic[direction];
  const first = large();
  await until(() => proxy.traffic[direction] > before + 2000, 'the large message');
  return (await Promise.all([first, small()])).map(({ rsc }) => rsc);
}

const NO_CONTENT = { rcn: 0 };

async function upload(t, cloud, via) {
  const { proxy, gateway, inbox } = await slowSite(t, cloud, `up-${via}`, via);
  const post = (con) => () => gateway.admin.create(inbox, 'cin', { con }, NO_CONTENT);
  t.same(
    await withSmallBehind(proxy, 'up', post(PICTURE), post('21')),
    [Status.created, Status.created],
    `${via}: up`,
  );
  t.ok(proxy.traffic.up < 2 * PICTURE.length, 'at the first attempt');
}

async function download(t, cloud, via) {
  const { proxy, gateway, inbox } = await slowSite(t, cloud, `down-${via}`, via);
  await cloud.admin.make(inbox, 'cin', { con: PICTURE });
  const get = (to) => () => gateway.admin.retrieve(to);
  t.same(
    await withSmallBehind(proxy, 'down', get(`${inbox}/la`), get(inbox)),
    [Status.ok, Status.ok],
    `${via}: down`,
  );
}

async function announce(t, cloud, via) {
  const { proxy, gateway } = await slowSite(t, cloud, `copy-${via}`, via);
  const { ri, at } = await gateway.admin.make('gateway', 'cnt', { at: AT });
  await eventually(cloud.admin, at[0]);
  // Random, so that it does not shrink in a batch.
  const picture = randomBytes(PICTURE.length).toString('base64');
  for (const con of [picture, '21']) await gateway.admin.make(ri, 'cin', { con, at: AT, aa: ['con'] });
  await until(async () => (await cloud.admin.retrieve(at[0])).body.cni === 2, 'both readings');
  t.ok(proxy.traffic.up < 2 * PICTURE.length, `${via}: an announced picture arrives at the first attempt`);
}

async function command(t, cloud) {
  const { proxy, gateway } = await slowSite(t, cloud, 'command', 'mqtt');
  await box(gateway.admin, 'firmware', OPEN);
  const post = (con) => () => cloud.admin.create('/mn-command/gateway/firmware', 'cin', { con }, NO_CONTENT);
  t.same(
    await withSmallBehind(proxy, 'down', post(PICTURE), post('go')),
    [Status.created, Status.created],
    'from the IN-CSE',
  );
}

async function deadline(t, cloud) {
  const { gateway, inbox } = await slowSite(t, cloud, 'deadline', 'mqtt');
  const { rsc } = await gateway.admin.create(inbox, 'cin', { con: PICTURE }, { rqet: 1000, ...NO_CONTENT });
  t.equal(rsc, Status.requestTimeout, 'a deadline is not stretched');
}

async function notification(t) {
  const receiver = await httpReceiver(t);
  const proxy = await startProxy(t, receiver.url);
  const { watch, write } = await site(await runGateway(t, IMPATIENT));
  await watch(`${proxy.url}/inbox`);
  proxy.throttle(64_000);
  await write(PICTURE, '21');
  await receiver.hears('21');
  t.same(receiver.contents(), [PICTURE, '21'], 'a notification is sent once');
}

async function deviceKeepAlive(t, cloud) {
  const proxy = await startProxy(t, cloud.url('mqtt'));
  const neverPing = { set: () => 0, clear() {} };
  const device = await connectAsync(proxy.url, { keepalive: 2, reconnectPeriod: 0, timerVariant: neverPing });
  t.teardown(() => device.endAsync(true));
  const closed = once(device, 'close').then(() => 'closed');
  proxy.throttle(64_000);
  const published = device.publishAsync('camera/picture', PICTURE, { qos: 1 }).then(() => 'published');
  t.equal(
    await Promise.race([published, closed]),
    'published',
    'the broker waits for a packet that is arriving',
  );
  t.equal(await closed, 'closed', 'but not for a silent device');
}

t.test('only lack of progress ends a request or a connection', TEST_TIMEOUT, async (t) => {
  const cloud = await runCloud(t, IMPATIENT);
  const ways = ['mqtt', 'http', 'coap'].flatMap((via) =>
    [upload, download, announce].map((story) => story(t, cloud, via)),
  );
  await Promise.all([
    ...ways,
    command(t, cloud),
    deadline(t, cloud),
    notification(t),
    deviceKeepAlive(t, cloud),
  ]);
});

t.test('a gateway that rarely checks is told when its registration is deleted', async (t) => {
  const cloud = await runCloud(t);
  const { settings } = await join(t, '/mn-1', cloud.url('mqtt'));
  t.equal(parseSettings(settings).upstream.checkInterval, 600);
  t.equal((await cloud.admin.delete('cloud/mn-1')).rsc, Status.deleted);
  t.match(await eventually(cloud.admin, 'cloud/mn-1'), { csi: '/mn-1' });
});
