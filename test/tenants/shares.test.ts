// One originator may reach a cap on what is in progress, and another is still served.
import { codes, DOOR, fleetSite, granting, scriptedSite, times } from '../delegation/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { runGateway, until } from '../support/gateway.js';
import { EventType, Operation, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const quiet = { coap: false, mqtt: false };
const count = (statuses, status) => statuses.filter((each) => each === status).length;

t.test('writes that wait for the disk', async (t) => {
  const gateway = await runGateway(t, { ...quiet, limits: { pendingWrites: 16 } });
  const [flood, sensor] = [await site(gateway), await site(gateway)];
  const post = ({ owner, path }) => gateway.direct(owner.from).create(path, 'cin', { con: 1 });
  const statuses = await codes(...times(40, () => post(flood)), post(sensor));
  t.equal(statuses.pop(), Status.created);
  t.equal(count(statuses, Status.created), 16);
});

t.test('group requests', async (t) => {
  const gateway = await runGateway(t, quiet);
  const fanOutOf = async ({ owner, home, path }) => {
    const { ri } = await owner.make(home, 'grp', { mnm: 1, mid: [path] });
    return () => gateway.direct(owner.from).retrieve(`${ri}/fopt`);
  };
  const [flood, neighbour] = [await fanOutOf(await site(gateway)), await fanOutOf(await site(gateway))];
  const statuses = await codes(...times(50, flood), neighbour());
  t.equal(statuses.pop(), Status.ok);
  t.equal(count(statuses, Status.ok), 32);
  t.equal((await flood()).rsc, Status.ok, 'the places are given back');
});

t.test('notifications on their way to one AE', async (t) => {
  const gateway = await runGateway(t, quiet);
  const receiver = await httpReceiver(t);
  const { owner, home } = await site(gateway, { rr: true, poa: [receiver.url] });
  const policy = await owner.policy(home, [{ acor: ['all'], acop: Privilege.notify }]);
  await owner.update(home, 'ae', { acpi: [policy.ri] });
  const notify = (from, size) =>
    gateway
      .direct(from)
      .send({ op: Operation.notify, to: home, pc: { 'm2m:sgn': { sur: 'x'.repeat(size) } } });
  const statuses = await codes(...times(20, () => notify('Cflood', 60_000)), notify('Calarm', 10));
  t.equal(statuses.pop(), Status.ok);
  t.ok(count(statuses, Status.internalError) > 0);
});

t.test('updates that wait for a subscriber, and monitored operations', async (t) => {
  const gateway = await runGateway(t, quiet);
  const [approver, monitor] = [await httpReceiver(t), await httpReceiver(t)];
  const { owner, path, share, watch } = await site(gateway, { rr: true, poa: [approver.url] });
  await share({ acor: ['all'], acop: Privilege.update });
  await watch(owner.from, { enc: { net: [EventType.blockingUpdate] } });
  await watch(monitor.url, { enc: { om: [{ ops: Privilege.delete }] } });
  const update = (from) => gateway.direct(from).update(path, 'cnt', { lbl: [from] });
  const statuses = await codes(...times(12, () => update('Cflood')), update('Cfitter'));
  t.equal(statuses.pop(), Status.updated);
  t.equal(count(statuses, Status.updated), 8);

  await codes(
    ...[...times(30, () => 'Cflood'), 'Cintruder'].map((from) => gateway.direct(from).delete(path)),
  );
  await t.resolves(until(() => monitor.events().some(({ om }) => om.or === 'Cintruder')));
});

t.test('requests forwarded to one CSE', async (t) => {
  const { gateway } = await fleetSite(t, { below: { routing: { inFlight: 4 } } });
  const [flood, neighbour] = [await site(gateway), await site(gateway)];
  const ask = ({ owner }) => gateway.direct(owner.from).retrieve('/in-1/cloud/missing');
  const statuses = await codes(...times(10, () => ask(flood)), ask(neighbour));
  t.equal(statuses.pop(), Status.notFound);
  t.equal(count(statuses, Status.notFound), 4);
});

t.test('stored grants', async (t) => {
  const { gateway, owner, server, grants } = await scriptedSite(t, { maxGrants: 8 });
  server.reply = () => granting([{ acor: ['all'], acop: Privilege.retrieve }]);
  for (let made = 0; made < 9; made++)
    await gateway.as('Cflood').retrieve((await owner.make('gateway/site', 'cnt', {})).ri);
  t.equal((await grants()).length, 6);
  await gateway.as('Cfitter').retrieve('gateway/site/door');
  t.equal((await grants()).length, 7);
});

t.test('requests that wait to be polled', async (t) => {
  const gateway = await runGateway(t, { ...quiet, delivery: { timeout: 1 } });
  const { owner, home } = await site(gateway);
  const policy = await owner.policy(home, [{ acor: ['all'], acop: Privilege.notify }]);
  await owner.make(home, 'pch', {}, { ty: ResourceType.pollingChannel });
  await owner.update(home, 'ae', { acpi: [policy.ri] });
  const notify = (from, size) =>
    gateway
      .direct(from)
      .send({ op: Operation.notify, to: home, pc: { 'm2m:sgn': { sur: 'x'.repeat(size) } } });
  const statuses = await codes(...times(8, () => notify('Cflood', 220_000)), notify('Calarm', 10));
  t.equal(statuses.pop(), Status.requestTimeout, 'it was queued, and nobody polled');
  t.ok(count(statuses, Status.requestTimeout) < 8);
});

t.test('copies of upstream policies', async (t) => {
  const below = { authorization: { questionsPerSecond: 10_000 } };
  const { gateway, cloud, owner, fitter, cut } = await fleetSite(t, { below });
  const pvs = { acr: [{ acor: ['/mn-1'], acop: Privilege.retrieve }] };
  await cloud.admin.policy('cloud', [{ acor: ['/mn-1/*'], acop: Privilege.retrieve }], { rn: 'open', pvs });
  await owner.update(DOOR, 'cnt', { acpi: ['/in-1/cloud/open'] });
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok);
  const flood = await site(gateway);
  const spelling = (bits) =>
    'example.org'.replace(/\w/g, (letter, at) => ((bits >> at) & 1 ? letter.toUpperCase() : letter));
  const links = [...new Set(times(2048, (bits) => `//${spelling(bits)}/in-1/cloud/open`))];
  for (let start = 0; start < 320; start += 64) {
    const { ri } = await flood.owner.make(flood.home, 'cnt', { acpi: links.slice(start, start + 64) });
    await until(async () => (await flood.owner.retrieve(ri)).rsc === Status.ok, 'the copies');
  }
  await cut();
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok, 'the door works offline');
});
