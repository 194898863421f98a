// Devices come and go for years, and the store must not fill with their traces.
import { Store } from '../../src/store/store.js';
import { startFleet } from '../rollout/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { runGateway, until } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

/** Each has a fixed size of its own. */
const BOUNDED = ['audit', 'audit-authors', 'audit-heads', 'audit-shares', 'outbox-dropped'];

const drained = (gateway) =>
  until(async () => {
    const metrics = await (await fetch(new URL('/_/metrics', gateway.url('http')))).text();
    return /^postern_outbox_messages 0$/m.test(metrics);
  }, 'an empty outbox');

async function visit(gateway, receiver) {
  const { owner, home, path, write, watch, share } = await site(gateway);
  await share({ acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 5 }] });
  await watch(receiver.url, { nse: true, su: receiver.url });
  await watch(receiver.url, { bn: { num: 5 } });
  await watch(receiver.url, { enc: { om: [{ ops: 2 }] } });
  await owner.make(home, 'grp', { mnm: 5, mid: [path] });
  const series = await owner.make(
    home,
    'ts',
    { pei: 60_000, mdd: true, mdt: 60_000 },
    { ty: ResourceType.timeSeries },
  );
  await owner.make(
    series.ri,
    'tsi',
    { dgt: '20990101T000000', con: 1 },
    { ty: ResourceType.timeSeriesInstance },
  );
  await owner.make(path, 'cin', { rn: 'named', lbl: ['kept'], et: '20990101T000000', con: 1 });
  await write('plain');
  await gateway.as('Cguest').retrieve(path);
  await owner.delete(home);
}

async function rowsAfter(t, visits, settings) {
  const receiver = await httpReceiver(t);
  const gateway = await runGateway(t, settings);
  await Promise.all(Array.from({ length: visits }, () => visit(gateway, receiver)));
  await drained(gateway);
  // What waited for the outbox is cleared by later departures.
  await Promise.all(Array.from({ length: visits }, () => visit(gateway, receiver)));
  await drained(gateway);
  await gateway.close();
  const store = await Store.inspect(gateway.settings.dataDir, '//example.org/mn-1');
  const names = store.tableNames.filter((name) => !BOUNDED.includes(name));
  const rows = Object.fromEntries(names.map((name) => [name, store.table(name).count()]));
  await store.close();
  return rows;
}

t.test('devices that have left take no room', async (t) => {
  const { 'subscription-rights': frozen, ...rows } = await rowsAfter(t, 4);
  const { 'subscription-rights': _, ...unused } = await rowsAfter(t, 0);
  t.strictSame(rows, unused);
  t.ok(frozen <= 4 * 3, `${frozen} subscriptions' rights, those of the last devices at most`);
});

t.test(
  'an IN-CSE keeps a bounded number of policy files, and no report of a gateway that has left',
  async (t) => {
    const fleet = await startFleet(t);
    const { gateway } = await fleet.add('/mn-1');
    await gateway.close();
    await fleet.cloud.admin.delete('cloud/mn-1');
    await fleet.publish([], ['/mn-7']);
    await Promise.all(Array.from({ length: 110 }, () => fleet.publish([], ['/mn-8'])));
    await fleet.cloud.close();
    const store = await Store.inspect(fleet.cloud.settings.dataDir, '//example.org/in-1');
    const rows = ['reports', 'versions', 'files'].map((name) => store.table(`rollout-${name}`).count());
    await store.close();
    t.same(rows, [0, 101, 101], 'the latest 100, and the one that is still for /mn-7');
  },
);

t.test("other departures leave a deleted resource's waiting notifications alone", async (t) => {
  const [away, present] = [await httpReceiver(t), await httpReceiver(t)];
  const gateway = await runGateway(t);
  const { owner, path, write, watch } = await site(gateway);
  await watch(away.url);
  away.answer = 'hang up';
  await write('last words');
  await owner.delete(path);
  for (const round of [1, 2]) {
    await visit(gateway, present);
    await until(() => present.notifications().filter(({ sud }) => sud).length === round);
  }
  away.answer = Status.ok;
  await away.hears('last words');
  t.same(away.contents(), ['last words']);
});
