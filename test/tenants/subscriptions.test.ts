// The places for recipients on a resource, its owner's view of them, and the passwords in their URLs.
import { callControl } from '../../src/admin/control-client.js';
import { mqttReceiver, ON_CREATE, site, SUB } from '../subscriptions/support.js';
import { runGateway } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runGateway(t, { coap: false });
const READ = Privilege.create | Privilege.retrieve | Privilege.discover;
const readers = await Promise.all(
  [1, 2, 3, 4, 5].map(async (number) => {
    const reader = gateway.as(`Creader${number}`);
    await reader.register(`reader${number}`);
    return reader;
  }),
);

/** A subscriber's own ID needs no verification. */
const subscribe = async (by, path, places = 16) =>
  (await by.create(path, 'sub', { nu: Array(places).fill(by.from), enc: ON_CREATE }, SUB)).rsc;
async function takeAll(by, path) {
  let places = 0;
  while ((await subscribe(by, path)) === Status.created) places += 16;
  return places;
}

t.test('each subscriber has a share of the recipient places, and a revoked one frees them', async (t) => {
  const { owner, path, share } = await site(gateway);
  const replace = await share({ acor: ['Creader*'], acop: READ });
  const taken = [];
  for (const reader of readers) taken.push(await takeAll(reader, path));
  t.same(taken, [64, 64, 64, 64, 0]);
  await replace({ acor: readers.slice(1).map(({ from }) => from), acop: READ });
  t.equal(await takeAll(readers[4], path), 64);
  t.equal(await takeAll(owner, path), 64, 'the owner has its share on a full resource');
  t.equal(await takeAll(owner, (await owner.make(path, 'cnt', {})).ri), 256, 'and all of an empty one');
});

t.test('the owner sees and deletes what is subscribed to its resource, and nobody else does', async (t) => {
  const { owner, path, share, watch } = await site(gateway);
  await share({ acor: ['Creader*'], acop: READ | Privilege.delete });
  const [subscriber, neighbour] = readers;
  const own = await subscriber.policy('gateway/reader1', []);
  const [first, second] = [
    await watch(subscriber.from, { acpi: [own.ri] }, { by: subscriber }),
    await watch(subscriber.from, {}, { by: subscriber }),
  ];
  const listed = async (by) => (await by.discover(path, { ty: [ResourceType.subscription] })).body.length;
  t.same([await listed(owner), await listed(neighbour)], [2, 0]);
  t.same((await owner.retrieve(first.ri)).body.nu, [subscriber.from]);
  t.equal((await owner.update(first.ri, 'sub', { lbl: [] })).rsc, Status.noPrivilege);
  t.equal((await neighbour.delete(first.ri)).rsc, Status.noPrivilege);
  const query = { from: owner.from, operation: 'delete', to: first.ri };
  t.match(await callControl(gateway.settings.dataDir, 'explain', query), {
    permitted: true,
    accesses: [{ governedBy: /watched resource/ }],
  });
  t.equal((await owner.delete(first.ri)).rsc, Status.deleted);

  const handedOver = await neighbour.policy('gateway/reader2', []);
  await owner.update(path, 'cnt', { acpi: [handedOver.ri] });
  t.equal((await owner.retrieve(second.ri)).rsc, Status.noPrivilege, 'nor does a former owner');
});

t.test('the password in a URL is used, and never shown', async (t) => {
  const broker = await runGateway(t, { coap: false, http: false });
  const { secret } = await callControl(broker.settings.dataDir, 'credential.add', { id: 'Cpanel' });
  const receiver = await mqttReceiver(t, broker.url('mqtt'), 'alarms');
  const sender = await runGateway(t, { coap: false, mqtt: false });
  const { owner, path, watch, write } = await site(sender);
  const [url, masked] = [secret, '***'].map(
    (password) => `mqtt://Cpanel:${password}@${broker.url('mqtt').host}/alarms`,
  );
  const created = await watch(url, { su: url, nse: true });
  t.same([created.nu, created.su], [[masked], masked]);
  t.equal((await owner.update(created.ri, 'sub', { nu: created.nu })).rsc, Status.updated);
  await write('fire');
  await receiver.hears('fire');
  const shown = [
    receiver.arrivals,
    await owner.retrieve(created.ri),
    await callControl(sender.settings.dataDir, 'policy.who', { to: path }),
    await owner.update(owner.from, 'ae', { poa: [url] }),
    await owner.create(path, 'sub', { nu: [url.replace('Cpanel', 'Cx')] }, SUB),
  ];
  for (const each of shown) t.notMatch(JSON.stringify(each), secret);
  t.equal(shown[1].body.nsi[0].tg, masked);
  t.same((await owner.discover(path, { atr: [{ nm: 'nu', val: `*${secret}*` }] })).body, []);
});
