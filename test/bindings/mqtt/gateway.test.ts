// The binding in front of the real core.
import { ALL, runGateway } from '../../support/gateway.js';
import { Privilege, ResourceType, Status } from '../../support/names.js';
import { create, RawClient, REFUSED, retrieve } from './support.js';
import t from '../../support/tap.js';

t.test('a device registers on reg_req, and its redelivered reading is stored once', async (t) => {
  const site = await runGateway(t, { admin: { trustLoopback: false } });
  const device = await RawClient.join(t, Number(site.url('mqtt').port));
  t.same(await device.subscribe('/oneM2M/reg_resp/serial-7/+/#', '#', 'CAdmin/#'), [1, REFUSED, REFUSED]);
  const pc = { 'm2m:ae': { rn: 'pump', api: 'Npump', rr: false, srv: ['3'] } };
  await device.publish(
    '/oneM2M/reg_req/serial-7/mn-1/json',
    create('1', 0, { to: 'gateway', ty: ResourceType.ae, fr: 'C', pc }),
  );
  const { aei } = (await device.message()).value.pc['m2m:ae'];
  await site.as(aei, { via: 'mqtt', serialization: 'cbor' }).make('gateway/pump', 'cnt', { rn: 'flow' });
  await device.heard();
  const reading = create('2', '21.5', { to: 'gateway/pump/flow', fr: aei });
  const stored = await device.ask(aei, reading, { messageId: 40 });
  t.match(stored, { rsc: Status.created });
  t.same(await device.ask(aei, reading, { messageId: 40, dup: true }), stored);
  t.match(await site.as(aei).retrieve('gateway/pump/flow'), { body: { cni: 1 } });
});

t.test('a redelivered Retrieve spends an access limit once, and a fresh one spends again', async (t) => {
  const site = await runGateway(t);
  const owner = site.as('Cowner', { via: 'mqtt' });
  await owner.register('owner');
  await site.as('Cguest').register('guest');
  const rules = [
    { acor: ['Cowner'], acop: ALL },
    { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 2 }] },
  ];
  await owner.make('gateway/owner', 'cnt', {
    rn: 'key',
    acpi: [(await owner.policy('gateway/owner', rules)).ri],
  });
  const guest = await RawClient.join(t, Number(site.url('mqtt').port));
  const codes = [];
  for (const dup of [false, true, false, false]) {
    const request = retrieve('same', { to: 'gateway/owner/key', fr: 'Cguest' });
    codes.push((await guest.ask('Cguest', request, { messageId: 40, dup })).rsc);
  }
  t.same(codes, [Status.ok, Status.ok, Status.ok, Status.noPrivilege]);
});
