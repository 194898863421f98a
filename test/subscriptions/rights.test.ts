import { runGateway } from '../support/gateway.js';
import { ALL, EventType, Operation, Privilege, ResourceType, Status } from '../support/names.js';
import { httpReceiver, mqttReceiver, site, SUB } from './support.js';
import t from '../support/tap.js';

const gateway = await runGateway(t);
const guest = gateway.as('Cguest');
const READ = { acor: ['Cguest'], acop: Privilege.create | Privilege.retrieve };
const SUB_ATTRIBUTES = ['nu', 'enc', 'nct'];

/** The owner's later subscription shares the receiver, so its notification shows that the guest's turn is over. */
async function watched(t, rules, terms) {
  const place = await site(gateway);
  const receiver = await httpReceiver(t);
  const change = await place.share(...rules);
  await place.watch(receiver.url, terms, { by: guest });
  const marker = await place.owner.make(place.home, 'cnt', {});
  await place.watch(receiver.url, {}, { on: marker.ri });
  const settled = async () => {
    receiver.answer = Status.ok;
    await place.owner.make(marker.ri, 'cin', { con: 'marker' });
    await receiver.hears('marker');
    return receiver.bodies().slice(0, -1);
  };
  return { ...place, receiver, change, settled };
}

t.test('subscribing needs a lasting RETRIEVE', async (t) => {
  const { path, share } = await site(gateway);
  const receiver = await httpReceiver(t);
  const subscribe = async () => (await guest.create(path, 'sub', { nu: [receiver.url] }, SUB)).rsc;
  const change = await share({ ...READ, acop: Privilege.create });
  t.equal(await subscribe(), Status.noPrivilege);
  await change({ ...READ, acco: [{ acl: 5 }] });
  t.equal(await subscribe(), Status.noPrivilege, 'a limit does not count');
  t.same(receiver.arrivals, []);
  await change({ ...READ, acco: [{ acip: { ipv4: ['127.0.0.0/8'] } }] });
  t.equal(await subscribe(), Status.created, "the subscriber's address is remembered");
});

t.test('notifications stop on revocation, and resume with the right', async (t) => {
  const { write, change, settled, receiver } = await watched(t, [READ]);
  await write('before');
  await receiver.hears('before');
  await change();
  await write('revoked');
  await change({ ...READ, acco: [{ acl: 5 }] });
  await write('limited');
  await change(READ);
  await write('again');
  t.same(
    (await settled()).map(({ con }) => con),
    ['before', 'again'],
  );
});

for (const alsoDeleted of [false, true]) {
  t.test(
    `revocation stops what is queued${alsoDeleted ? ', though the container is gone' : ''}`,
    async (t) => {
      const { owner, path, write, change, settled, receiver } = await watched(t, [READ]);
      receiver.answer = Status.internalError;
      await write('a', 'b');
      await receiver.fails(2);
      await change();
      if (alsoDeleted) await owner.delete(path);
      t.same(await settled(), []);
    },
  );
}

t.test('what is queued is narrowed with the right, and outlives its instance', async (t) => {
  const { owner, path, write, change, settled, receiver } = await watched(t, [READ]);
  await owner.update(path, 'cnt', { mni: 1 });
  receiver.answer = Status.internalError;
  await write('a', 'bb');
  await receiver.fails(2);
  await change({ ...READ, aca: ['cs', 'ty'] });
  t.same(await settled(), [
    { ty: ResourceType.contentInstance, cs: 1 },
    { ty: ResourceType.contentInstance, cs: 2 },
  ]);
});

t.test('hidden attributes are neither shown nor probed', async (t) => {
  const rules = [{ ...READ, aca: [...SUB_ATTRIBUTES, 'lbl', 'lt', 'con'] }];
  const shown = await watched(t, rules, {
    enc: { net: [EventType.updated, EventType.childCreated], chty: [ResourceType.contentInstance] },
  });
  await shown.write('a');
  await shown.owner.update(shown.path, 'cnt', { mni: 7 });
  await shown.owner.update(shown.path, 'cnt', { mni: 8, lbl: ['x'] });
  t.same(
    (await shown.settled()).map((body) => Object.keys(body).sort()),
    [
      ['con', 'lt'],
      ['lbl', 'lt'],
    ],
  );
  for (const terms of [
    { enc: { net: [EventType.childCreated], sza: 1 } },
    { enc: { atr: ['mni'] } },
    { nct: 3 },
  ]) {
    const { owner, path, write, settled } = await watched(t, rules, terms);
    await write('secret');
    await owner.update(path, 'cnt', { mni: 8, lbl: ['x'] });
    t.same(await settled(), [], JSON.stringify(terms));
  }
});

t.test('a child with rules of its own, and a sealed container, stay hidden', async (t) => {
  const { owner, home, path, write, settled } = await watched(t, [READ]);
  const own = await owner.policy(home, [{ acor: [owner.from], acop: ALL }]);
  await owner.make(path, 'cnt', { rn: 'private', acpi: [own.ri] });
  await owner.make(path, 'cnt', { rn: 'open' });
  await owner.update(path, 'cnt', { disr: true });
  await write('sealed');
  t.same(
    (await settled()).map(({ rn }) => rn),
    ['open'],
  );
});

t.test('whoever changes nu or enc must have the rights from then on', async (t) => {
  const { owner, home, watch, write, share } = await site(gateway);
  const [first, second] = [await httpReceiver(t), await httpReceiver(t)];
  const change = await share();
  const open = await owner.policy(home, [{ acor: [owner.from, 'Cguest'], acop: ALL }]);
  const { ri } = await watch(first.url, { acpi: [open.ri] });
  t.equal((await guest.update(ri, 'sub', { nu: [second.url] })).rsc, Status.noPrivilege);
  t.equal((await guest.update(ri, 'sub', { enc: { net: [EventType.updated] } })).rsc, Status.noPrivilege);
  t.equal((await guest.update(ri, 'sub', { lbl: ['harmless'] })).rsc, Status.updated);
  await change({ ...READ, aca: ['rn', 'con'] });
  t.equal((await guest.update(ri, 'sub', { nu: [second.url] })).rsc, Status.updated);
  await write('a');
  await second.hears('a');
  t.same(Object.keys(second.bodies()[0]), ['rn', 'con']);
});

t.test("another's AE needs NOTIFY, for nu, for su and for a Notify request", async (t) => {
  const receiver = await httpReceiver(t);
  const app = await site(gateway, { rr: true, poa: [receiver.url] });
  const { owner, path, watch, write } = await site(gateway);
  const notify = (from, pc = { 'm2m:sgn': { sur: 'x' } }) =>
    from.send({ op: Operation.notify, to: app.home, pc });
  t.equal((await owner.create(path, 'sub', { nu: [app.owner.from] }, SUB)).rsc, Status.noPrivilege);
  t.equal((await owner.create(path, 'sub', { nu: [owner.from], su: app.home }, SUB)).rsc, Status.noPrivilege);
  t.equal((await notify(owner)).rsc, Status.noPrivilege);
  t.same(receiver.arrivals, []);

  const all = { acor: [app.owner.from], acop: ALL };
  const policy = await app.owner.policy(app.home, [all, { acor: [owner.from], acop: Privilege.notify }]);
  await app.owner.update(app.home, 'ae', { acpi: [policy.ri] });
  t.equal((await notify(owner)).rsc, Status.ok);
  t.match(receiver.arrivals, [{ fr: owner.from, pc: { 'm2m:sgn': { sur: 'x' } } }]);
  t.equal(
    (await notify(owner, { 'm2m:sgn': { vrq: true, sur: 'x', cr: 'Cguest' } })).rsc,
    Status.subscriptionCreatorHasNoPrivilege,
  );
  t.equal((await watch(app.owner.from)).cr, owner.from);
  await write('allowed');
  await receiver.hears('allowed');

  await app.owner.update(policy.ri, 'acp', { pv: { acr: [all] } });
  await write('revoked');
  await app.watch(app.owner.from);
  await app.write('marker');
  await receiver.hears('marker');
  t.same(receiver.contents(), ['allowed', 'marker']);
  receiver.answer = 'hang up';
  t.equal((await notify(app.owner)).rsc, Status.unreachable);
});

t.test("no URL leads back into the gateway, or onto another's topics", async (t) => {
  const { owner, path, watch, write } = await site(gateway);
  const [http, broker] = [gateway.url('http'), gateway.url('mqtt')];
  const victim = await mqttReceiver(t, broker, '/oneM2M/req/+/Cdoor/#');
  const foreign = ['req/mn-1/Cdoor/json', 'req/CAdmin/mn-1/json', `resp/${owner.from}/mn-1/json`].map(
    (topic) => `/oneM2M/${topic}`,
  );
  const urls = [
    `${http.href}gateway`,
    `http://localhost:${http.port}/gateway`,
    `http://127.1:${http.port}/gateway`,
    `${gateway.url('coap').href}/gateway`,
    ...[...foreign, `/${foreign[0]}`, '/%6fneM2M/req/mn-1/Cdoor/json', '/CAdmin/orders'].map(
      (topic) => broker.href + topic,
    ),
    `mqtt://localhost:${broker.port}${foreign[0]}`,
  ];
  for (const url of urls)
    t.equal((await owner.create(path, 'sub', { nu: [url] }, SUB)).rsc, Status.noPrivilege, url);

  for (const poa of [`${http.href}gateway`, broker.href + foreign[0]]) {
    const app = await site(gateway, { rr: true, poa: [poa] });
    t.match(
      await app.owner.send({ op: Operation.notify, to: app.home, pc: {} }),
      { rsc: Status.unreachable, cause: /not allowed|somebody else's/ },
      poa,
    );
  }
  const own = await mqttReceiver(t, broker, `/oneM2M/req/+/${owner.from}/#`);
  await watch(`${broker.href}/oneM2M/req/mn-1/${owner.from}/json`);
  await write('mine');
  await own.hears('mine');
  t.same(victim.arrivals, []);
});

t.test("the operator's limits bind subscriptions that were made before them", async (t) => {
  const receiver = await httpReceiver(t);
  const before = await runGateway(t);
  const { owner, path, home, watch } = await site(before, { rr: true, poa: [receiver.url] });
  await watch(receiver.url);
  await before.close();
  const after = await runGateway(t, { ...before.settings, delivery: { deny: ['127.0.0.0/8'] } });
  const again = after.as(owner.from);
  await again.make(path, 'cin', { con: 'a' });
  t.match(await again.create(path, 'sub', { nu: [receiver.url] }, SUB), {
    rsc: Status.noPrivilege,
    cause: /delivery.deny/,
  });
  t.equal((await again.send({ op: Operation.notify, to: home, pc: {} })).rsc, Status.unreachable);
  await after.close();
  t.equal(receiver.arrivals.length, 1);
});
