// Real processes on both sides of a link that fails.
import { callControl } from '../../src/admin/control-client.js';
import { spawnGateway, until } from '../support/gateway.js';
import { Privilege, ResultContent, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import {
  AT,
  box,
  cloudSettings,
  eventually,
  gatewaySettings,
  join,
  linked,
  runCloud,
  unlinked,
} from '../network/support.js';
import { drained } from './support.js';
import t from '../support/tap.js';

const log = { level: 'warn' };

t.test('the IN catches up after an outage, kill -9, lost answers and the loss of its store', async (t) => {
  let cloud = await spawnGateway(t, cloudSettings({ log }));
  const proxy = await startProxy(t, cloud.url('http'));
  const options = { upstream: { checkInterval: 1 }, routing: { timeout: 1 }, mqtt: false, coap: false, log };
  let gateway = await spawnGateway(t, gatewaySettings('/mn-1', proxy.url, options));
  await linked(gateway);
  const pump = () => gateway.as('Cpump');
  const make = (rn, attributes) => pump().make('gateway/pump', 'cnt', { rn, at: AT, ...attributes });
  const write = async (...values) => {
    for (const con of values) await pump().make('gateway/pump/data', 'cin', { con, at: AT, aa: ['con'] });
  };
  await pump().register('pump', { at: AT });
  const [data, doomed, withdrawn] = [
    await make('data', { mni: 3 }),
    await make('doomed'),
    await make('withdrawn'),
  ];
  const arrived = async (last) => {
    await until(
      async () => (await cloud.admin.retrieve(`${data.at[0]}/la`)).body?.con === last,
      `reading ${last}`,
    );
    const { body } = await cloud.admin.retrieve(data.at[0], { rcn: ResultContent.attributesAndChildren });
    return body['m2m:cinA'].map(({ con }) => con);
  };
  await write(1);
  await arrived(1);

  proxy.cut();
  await unlinked(gateway);
  const { uplink } = await callControl(gateway.settings.dataDir, 'status');
  t.match(uplink, {
    configured: true,
    url: proxy.url,
    state: 'down',
    since: /^\d{4}-/,
    cause: /cannot reach/,
  });
  await write(2, 3, 4, 5, 6);
  await pump().update(data.ri, 'cnt', { lbl: ['offline'] });
  await pump().delete(doomed.ri);
  await pump().update(withdrawn.ri, 'cnt', { at: null });
  const fresh = await make('fresh');
  await gateway.kill();
  gateway = await spawnGateway(t, gateway.settings);
  proxy.restore();
  proxy.delay(5);
  t.same(await arrived(6), [1, 2, 3, 4, 5, 6], 'even the readings that the gateway no longer holds');
  await eventually(cloud.admin, fresh.at[0]);
  t.same((await cloud.admin.retrieve(data.at[0])).body.lbl, ['offline']);
  for (const gone of [doomed, withdrawn]) await eventually(cloud.admin, gone.at[0], Status.notFound);

  await until(
    async () => (await gateway.admin.retrieve('/in-1/cloud/none')).rsc === Status.notFound,
    'a quiet link',
  );
  proxy.drop('down');
  await write(7);
  await unlinked(gateway);
  await write(8);
  proxy.restore();
  t.same(await arrived(8), [1, 2, 3, 4, 5, 6, 7, 8], 'what is sent twice is stored once');

  await cloud.kill();
  await write(9);
  cloud = await spawnGateway(t, cloudSettings({ log }));
  proxy.retarget(cloud.url('http'));
  t.same(await arrived(9), [7, 8, 9], 'an IN that knows nothing gets what the gateway has, in order');
  await eventually(cloud.admin, fresh.at[0]);

  await cloud.admin.delete('cloud/mn-1');
  t.same(await arrived(9), [7, 8, 9], 'and so does one that forgets the gateway while nothing changes');
});

t.test('what a full outbox loses does not leave copies wrong', async (t) => {
  const cloud = await runCloud(t);
  const proxy = await startProxy(t, cloud.url('mqtt'));
  const gateway = await join(t, '/mn-1', proxy.url, { delivery: { outboxBytes: 65536 } });
  const { admin } = gateway;
  const app = cloud.as('Capp');
  const write = (holder, con) => admin.make(holder.ri, 'cin', { con, at: AT, aa: ['con'] });
  const shared = (rn) => box(admin, rn, [{ acor: ['/in-1/Capp'], acop: Privilege.retrieve }], { at: AT });
  const [revoked, doomed, renewed, busy] = await Promise.all(
    ['revoked', 'doomed', 'renewed', 'busy'].map(shared),
  );
  await admin.update(busy.ri, 'cnt', { mni: 1 });
  const erased = await write(renewed, 'erased');
  await eventually(app, erased.at[0]);

  proxy.cut();
  await unlinked(gateway);
  await admin.update(revoked.acpi[0], 'acp', { pv: { acr: [] } });
  await admin.delete(doomed.ri);
  await admin.update(renewed.ri, 'cnt', { at: null });
  await admin.delete(erased.ri);
  await admin.update(renewed.ri, 'cnt', { at: AT });
  const flood = await Promise.all(Array.from({ length: 12 }, () => write(busy, 'x'.repeat(8000))));
  proxy.restore();
  await eventually(app, revoked.at[0], Status.noPrivilege);
  await eventually(cloud.admin, doomed.at[0], Status.notFound);
  await eventually(cloud.admin, erased.at[0], Status.notFound);
  await drained(gateway);
  t.equal((await eventually(app, renewed.at[0])).cni, 0, 'a copy that was withdrawn meanwhile starts afresh');
  const { cni } = await eventually(app, busy.at[0]);
  t.ok(cni > 0 && cni < flood.length, 'the outbox did overflow');
});

t.test('what the IN cannot take holds nothing up, and leaves no reader behind', async (t) => {
  const cloud = await runCloud(t, { limits: { payloadBytes: 4096, rulesPerPolicy: 3 } });
  const { admin } = await join(t, '/mn-1', cloud.url('mqtt'), { limits: { payloadBytes: 4096 } });
  const reader = (id) => ({ acor: [`/in-1/${id}`], acop: Privilege.retrieve });
  const policy = await admin.policy('gateway', [reader('Capp')]);
  const { ri, at } = await admin.make('gateway', 'cnt', { at: AT, acpi: [policy.ri] });
  for (const con of ['x'.repeat(4000), 'small']) await admin.make(ri, 'cin', { con, at: AT, aa: ['con'] });
  const newest = async () => (await eventually(cloud.as('Capp'), `${at[0]}/la`)).con;
  // Compressed, the large reading may fit a batch, and then arrives first.
  await until(async () => (await newest()).length < 4000, 'the reading behind the large one');
  t.equal(await newest(), 'small');
  await admin.update(policy.ri, 'acp', { pv: { acr: ['Ca', 'Cb', 'Cc'].map(reader) } });
  await eventually(cloud.as('Capp'), at[0], Status.noPrivilege);
});
