// Subscriptions, queued notifications and `acec` rules work only while their author's right, credential and standing do.
import { runSite } from '../admin/support.js';
import { device as coapDevice, FR } from '../bindings/coap/support.js';
import { scriptedServer } from '../delegation/support.js';
import { httpReceiver, site, SUB } from '../subscriptions/support.js';
import { until } from '../support/gateway.js';
import { ALL, EventType, Privilege, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runSite(t);
const READ = Privilege.create | Privilege.retrieve;
let devices = 0;

/** A registered device with a credential. `change` runs a command on it, and logs in with any new secret. */
async function newDevice() {
  const id = `Cdevice${++devices}`;
  const device = { id, client: gateway.as(id) };
  device.change = async (command, input) => {
    const result = await gateway.control(command, { id, ...input });
    if (command.startsWith('credential'))
      device.client = gateway.as(id, { security: result.secret && result });
  };
  await device.change('credential.add');
  await device.client.register(id.slice(1));
  return device;
}

/** A device and the container's owner subscribe one receiver. `heard` writes a reading, and tells if the device got it. */
async function subscribed(t, terms) {
  const [place, device, receiver] = [await site(gateway), await newDevice(), await httpReceiver(t)];
  await place.share({ acor: [device.id], acop: READ });
  const { ri } = await place.watch(receiver.url, terms, { by: device.client });
  // Messages for one URL keep their order, so the owner's shows that the device's turn is over.
  const own = await place.watch(receiver.url);
  const got = (by, con) =>
    receiver.notifications().some(({ sur, nev }) => sur.endsWith(by) && nev?.rep['m2m:cin'].con === con);
  let readings = 0;
  const heard = async (con) => {
    if (con === undefined) await place.write((con = `reading ${++readings}`));
    await until(() => got(own.ri, con), "the owner's notification");
    return got(ri, con);
  };
  return { ...place, device, receiver, ri, heard };
}

t.test('each change of credential suspends a subscription, until its subscriber updates it', async (t) => {
  const { device, ri, heard } = await subscribed(t);
  t.ok(await heard());
  for (const command of ['credential.rotate', 'credential.remove', 'credential.add']) {
    await device.change(command);
    t.notOk(await heard(), command);
    await gateway.admin.update(ri, 'sub', { lbl: ['seen'] });
    t.notOk(await heard(), "another's Update does not resume it");
    t.equal((await device.client.update(ri, 'sub', { lbl: ['mine'] })).rsc, Status.updated);
    t.ok(await heard());
  }
});

t.test('--keep-subscriptions keeps what works, and revives nothing', async (t) => {
  const { device, heard } = await subscribed(t);
  t.match(await gateway.cli('credential', 'rotate', device.id, '--keep-subscriptions'), { code: 0 });
  t.ok(await heard());
  t.match(await gateway.cli('credential', 'rotate', device.id), { stdout: /suspended/ });
  await device.change('credential.rotate', { keepSubscriptions: true });
  t.notOk(await heard());
});

t.test('a block ends it, and only the operator can have it resume', async (t) => {
  const { device, heard } = await subscribed(t);
  await device.change('device.block');
  t.notOk(await heard());
  await device.change('device.unblock', { keepSubscriptions: true });
  t.ok(await heard());
  await device.change('device.block');
  await device.change('device.unblock');
  t.notOk(await heard());
});

t.test('it pauses while the AE is not registered', async (t) => {
  const { device, heard } = await subscribed(t);
  await gateway.admin.delete(device.id);
  t.notOk(await heard());
  await device.client.register('another-name');
  t.ok(await heard());
});

for (const [name, revoke] of Object.entries({
  rotation: (device) => device.change('credential.rotate'),
  block: (device) => device.change('device.block'),
  deregistration: (device) => gateway.admin.delete(device.id),
})) {
  t.test(`a ${name} stops what is queued, though the container is gone`, async (t) => {
    const { owner, path, device, receiver, write, heard } = await subscribed(t);
    receiver.answer = Status.internalError;
    await write('queued');
    await receiver.fails();
    await owner.delete(path);
    await revoke(device);
    const attempts = receiver.failed.length;
    await receiver.fails(attempts + 1);
    receiver.answer = Status.ok;
    t.notOk(await heard('queued'));
  });
}

t.test('a subscription whose verification outlasts the credential is refused', async (t) => {
  const [{ path, share }, device] = [await site(gateway), await newDevice()];
  await share({ acor: [device.id], acop: READ });
  const server = await scriptedServer(t);
  server.reply = () => gateway.control('credential.rotate', { id: device.id }).then(() => ({ pc: {} }));
  await device.client.create(path, 'sub', { nu: [server.url] }, SUB).catch(() => undefined);
  await until(() => server.asked.length > 0);
  await gateway.admin.make(path, 'cnt', {});
  t.same((await gateway.admin.discover(path, SUB)).body, []);
});

t.test('an AE that deregisters still hears of the end of its own resources', async (t) => {
  const { owner, home, watch } = await site(gateway);
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { enc: { net: [EventType.deleted] }, su: receiver.url });
  await owner.delete(home);
  await receiver.hearsOfEnd();
  t.match(receiver.events(), [{ net: EventType.deleted }]);
});

t.test("an observation ends with its observer's standing, and no other", async (t) => {
  const { path, share, write } = await site(gateway);
  await share({ acor: ['all'], acop: Privilege.retrieve });
  await write('first');
  const changes = {
    Cdeleted: () => gateway.admin.delete('Cdeleted'),
    Cblocked: () => gateway.control('device.block', { id: 'Cblocked' }),
    Csecured: () => gateway.control('credential.add', { id: 'Csecured' }),
    Cuntouched: () => {},
  };
  const observers = [];
  for (const [id, change] of Object.entries(changes)) {
    await gateway.as(id).register(id.slice(1));
    const observer = await coapDevice(t, Number(gateway.url('coap').port));
    t.equal((await observer.call({ path: `${path}/la`, options: { [FR]: id, Observe: 0 } })).code, '2.05');
    observers.push(observer);
    await change();
  }
  await write('second');
  const answers = await Promise.all(observers.map((observer) => observer.next()));
  t.same(
    answers.map(({ code }) => code),
    ['4.03', '4.03', '4.03', '2.05'],
  );
});

/** A device that may read a code opens its own box to a friend while that code is 42. */
async function probing() {
  const [place, device] = [await site(gateway), await newDevice()];
  const change = await place.share({ acor: [device.id], acop: READ });
  await place.write(42);
  const acec = { sri: `${place.path}/la`, sbjt: 'con', optr: 1, thld: 42 };
  const acr = [{ acor: ['Cfriend'], acop: ALL, acco: [{ acec }] }];
  const policy = await device.client.policy('gateway', acr);
  const box = await device.client.make('gateway', 'cnt', { acpi: [policy.ri] });
  const opens = async () => (await gateway.as('Cfriend').retrieve(box.ri)).rsc === Status.ok;
  const why = async () =>
    (
      await gateway.control('explain', { from: 'Cfriend', operation: 'retrieve', to: box.ri })
    ).accesses[0].reasons.join('\n');
  return { ...place, device, change, policy, acr, opens, why };
}

t.test("an acec needs its author's right at each use", async (t) => {
  const { owner, path, device, change, opens, why } = await probing();
  t.ok(await opens());
  await change();
  t.notOk(await opens());
  t.match(await why(), /Cdevice\d+ wrote it, and cannot retrieve it now/);
  for (const narrower of [{ aca: ['lbl'] }, { acco: [{ acl: 5 }] }]) {
    await change({ acor: [device.id], acop: READ, ...narrower });
    t.notOk(await opens(), JSON.stringify(narrower));
  }
  await change({ acor: [device.id], acop: READ });
  t.ok(await opens());
  await owner.update(path, 'cnt', { disr: true });
  t.notOk(await opens(), 'retrieval is turned off');
});

t.test("and its author's credential and standing", async (t) => {
  const { device, policy, acr, opens, why } = await probing();
  await device.change('credential.rotate', { keepSubscriptions: true });
  t.ok(await opens());
  await device.change('credential.rotate');
  t.notOk(await opens());
  await device.client.update(policy.ri, 'acp', { pv: { acr } });
  t.ok(await opens());
  await device.client.delete(device.id);
  t.notOk(await opens());
  t.match(await why(), /is no longer registered/);
  await gateway.admin.update(policy.ri, 'acp', { pv: { acr } });
  t.ok(await opens(), 'whoever writes the list last is its author');
});

t.test('a right that rests only on its own acec ends', async (t) => {
  const { owner, home, path, write } = await site(gateway);
  const device = await newDevice();
  await write(42);
  const acco = [{ acec: { sri: `${path}/la`, sbjt: 'con', optr: 1, thld: 42 } }];
  const lent = await owner.policy(home, [{ acor: [device.id], acop: READ, acco }]);
  await owner.update(path, 'cnt', {
    acpi: [(await owner.policy(home, [{ acor: [owner.from], acop: ALL }])).ri, lent.ri],
  });
  const own = await device.client.policy('gateway', [{ acor: [device.id], acop: READ, acco }]);
  t.equal((await device.client.retrieve(path)).rsc, Status.ok, "it may rest on another's");
  await gateway.admin.update(path, 'cnt', { acpi: [own.ri] });
  t.equal((await device.client.retrieve(path)).rsc, Status.noPrivilege);
});
