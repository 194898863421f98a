// Notifications and bestEffort writes on their way to an IN-CSE, through a link that fails.
import { callControl } from '../../src/admin/control-client.js';
import { Receipts } from '../../src/cse/receipts.js';
import { Store } from '../../src/store/store.js';
import { runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { ALL, EventCategory, Privilege, ResultContent, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { httpReceiver, site, SUB } from '../subscriptions/support.js';
import t from '../support/tap.js';

const BEST_EFFORT = { ec: EventCategory.bestEffort };
const INBOX = '/in-1/cloud/inbox';

async function network(t, overrides = {}, run = runGateway) {
  const cse = { role: 'in', id: '/in-1', name: 'cloud' };
  const cloud = await runGateway(t, { cse, registration: { cses: ['/mn-1'] } });
  const proxy = await startProxy(t, cloud.url('mqtt'));
  const gateway = await run(t, { upstream: { url: proxy.url, id: '/in-1', name: 'cloud' }, ...overrides });
  const open = await cloud.admin.policy('cloud', [
    { acor: ['/mn-1/C*'], acop: Privilege.create | Privilege.retrieve },
  ]);
  await cloud.admin.make('cloud', 'cnt', { rn: 'inbox', acpi: [open.ri] });
  const place = await site(gateway);
  await until(async () => (await place.owner.retrieve(INBOX)).rsc === Status.ok, 'the uplink');
  const arrived = async () =>
    (await cloud.admin.retrieve('cloud/inbox', { rcn: ResultContent.children })).body['m2m:cin'] ?? [];
  return { cloud, proxy, gateway, arrived, ...place };
}

t.test('a bestEffort write waits for the link, through kill -9, and keeps its From', async (t) => {
  const { proxy, gateway, owner, arrived } = await network(t, {}, spawnGateway);
  const write = async (con, extra) => (await owner.create(INBOX, 'cin', { con, cr: null }, extra)).rsc;
  t.equal(await write('at once', BEST_EFFORT), Status.created);
  proxy.cut();
  t.equal(await write('ordinary'), Status.unreachable);
  t.equal((await owner.retrieve(INBOX, BEST_EFFORT)).rsc, Status.unreachable);
  t.equal(
    (await gateway.as('Cnobody').create(INBOX, 'cin', { con: 'x' }, BEST_EFFORT)).rsc,
    Status.noPrivilege,
  );
  t.equal(await write('first', BEST_EFFORT), Status.accepted);
  t.equal(await write('stale', { ...BEST_EFFORT, rqet: 100 }), 1000);
  t.equal(await write('second', BEST_EFFORT), Status.accepted);
  await gateway.kill();
  proxy.restore();
  await spawnGateway(t, gateway.settings);
  await until(async () => (await arrived()).at(-1).con === 'second');
  t.same(
    (await arrived()).map(({ con, cr }) => [con, cr]),
    ['at once', 'first', 'second'].map((con) => [con, `/mn-1/${owner.from}`]),
  );
});

t.test("a stored write is dropped with its sender's standing, and no other", async (t) => {
  const { proxy, gateway, arrived } = await network(t);
  const control = (name, id, more) => callControl(gateway.settings.dataDir, name, { id, ...more });
  const changes = {
    blocked: (id) => control('device.block', id),
    'given a credential': (id) => control('credential.add', id),
    deregistered: (id) => gateway.admin.delete(id),
    kept: (id) => control('credential.add', id, { keepSubscriptions: true }),
    untouched: () => {},
  };
  proxy.cut();
  await until(
    async () => (await gateway.admin.retrieve(INBOX)).rsc === Status.unreachable,
    'the link to fall',
  );
  for (const [con, change] of Object.entries(changes)) {
    const { owner } = await site(gateway);
    t.equal((await owner.create(INBOX, 'cin', { con }, BEST_EFFORT)).rsc, Status.accepted);
    await change(owner.from);
  }
  proxy.restore();
  await until(async () => (await control('status')).outbox.backlog === 0, 'an empty outbox');
  t.same(new Set((await arrived()).map(({ con }) => con)), new Set(['kept', 'untouched']));
  t.match((await control('status')).outbox.droppedBy, { withdrawn: 3 });
});

t.test('unproved devices fill only their own part of the outbox', async (t) => {
  const { proxy, gateway, owner, arrived } = await network(t, { delivery: { outboxBytes: 400_000 } });
  proxy.cut();
  const fill = async (device) => {
    let stored = 0;
    while (
      (await device.create(INBOX, 'cin', { con: 'x'.repeat(5000) }, BEST_EFFORT)).rsc === Status.accepted
    )
      stored++;
    return stored;
  };
  const counts = [await fill(owner)];
  for (let more = 0; more < 5; more++) counts.push(await fill((await site(gateway)).owner));
  t.same(counts, [3, 3, 3, 3, 0, 0]);
  t.equal((await gateway.admin.create(INBOX, 'cin', { con: 'proved' }, BEST_EFFORT)).rsc, Status.accepted);
  proxy.restore();
  await until(async () => (await arrived()).length === 13, 'all that was accepted');
});

t.test('an AE of the IN-CSE is notified only with its consent, and catches up', async (t) => {
  const { cloud, proxy, owner, path, watch, write } = await network(t);
  const receiver = await httpReceiver(t);
  const app = cloud.as('Capp');
  await app.register('app', { rr: true, poa: [receiver.url] });
  const rules = (...acor) => [
    { acor: ['Capp'], acop: ALL },
    { acor, acop: Privilege.notify },
  ];
  const policy = await app.policy('cloud/app', rules('/mn-1'));
  await app.update('cloud/app', 'ae', { acpi: [policy.ri] });
  const subscribe = (nu) => owner.create(path, 'sub', { nu: [nu] }, SUB);
  t.match(
    await subscribe('/in-1/Capp'),
    { rsc: Status.verificationFailed, cause: /4101/ },
    "the gateway's privilege is not lent",
  );
  t.equal(
    (await subscribe(`${proxy.url}/oneM2M/req/mn-1/in-1/json`)).rsc,
    Status.noPrivilege,
    'nor its standing, by a URL',
  );
  t.equal((await subscribe('/in-1')).rsc, Status.noPrivilege);
  t.same(receiver.arrivals, []);

  await app.update(policy.ri, 'acp', { pv: { acr: rules('/mn-1', `/mn-1/${owner.from}`) } });
  await watch('/in-1/Capp');
  proxy.cut();
  await write('a', 'b', 'c');
  proxy.restore();
  await receiver.hears('c');
  t.same(receiver.contents(), ['a', 'b', 'c']);
  t.match(receiver.arrivals[1], { fr: '/mn-1', pc: { 'm2m:sgn': { cr: `/mn-1/${owner.from}` } } });
});

t.test("one tenant's pictures do not push out a neighbour's notifications", async (t) => {
  const gateway = await runGateway(t, { delivery: { outboxBytes: 1 << 20 } });
  const receiver = await httpReceiver(t);
  const [neighbour, camera] = [await site(gateway), await site(gateway)];
  for (const { watch } of [neighbour, camera]) await watch(receiver.url, {}, { by: gateway.admin });
  receiver.answer = 'hang up';
  const readings = Array.from({ length: 20 }, (_, index) => `reading ${index}`);
  await neighbour.write(...readings);
  await camera.write(...Array.from({ length: 6 }, (_, index) => String(index).repeat(200_000)));
  await neighbour.write('last');
  receiver.answer = Status.ok;
  await callControl(gateway.settings.dataDir, 'outbox.retry');
  await receiver.hears('last');
  t.same(
    receiver.contents().map((con) => (con.length > 100 ? con[0] : con)),
    [...readings, '1', '2', '3', '4', '5', 'last'],
  );
});

t.test('only the latest receipts are kept', async (t) => {
  const store = await Store.open(scratch(), '//example.org/mn-1');
  t.teardown(() => store.close());
  const receipts = new Receipts(store, 300);
  const callOf = (n, id = 'Capp') => ({
    request: { id: `fwd1-${String(n).padStart(22, '0')}.once`, operation: 'create', primitive: BEST_EFFORT },
    caller: { originator: { id } },
  });
  await store.write(() => Array.from({ length: 301 }, (_, n) => receipts.record(callOf(n))));
  const answers = [callOf(0), callOf(1), callOf(1, 'Cother')].map(
    (call) => receipts.answerIfRepeated(call)?.rsc,
  );
  t.same(answers, [undefined, Status.created, undefined]);
  await t.rejects(
    store.write(() => receipts.record(callOf(1))),
    { status: Status.requestTimeout },
  );
});
