// The binding in front of the real core.
import { callControl } from '../../../src/admin/control-client.js';
import { Privilege } from '../../../src/policy/types.js';
import { ResourceType } from '../../../src/protocol/resource-types.js';
import { Status } from '../../../src/protocol/status.js';
import { ALL, runGateway } from '../../support/gateway.js';
import { datagram, device, dtlsDevice, FR, needsAddon, TY, until } from './support.js';
import t from '../../support/tap.js';

t.test('a plain sensor writes, and an application observes until its right is taken away', async (t) => {
  const gateway = await runGateway(t, { mqtt: false, http: false });
  const owner = gateway.as('Cpump', { via: 'coap', serialization: 'cbor' });
  await owner.register('pump');
  const own = { acor: ['Cpump'], acop: ALL };
  const policy = await owner.policy('-/pump', [own, { acor: ['Capp'], acop: Privilege.retrieve }]);
  await owner.make('-/pump', 'cnt', { rn: 'data', acpi: [policy.ri] });
  await gateway.as('Capp', { via: 'coap' }).register('app');
  const con = 'x'.repeat(50_000);
  await owner.make('-/pump/data', 'cin', { con });
  t.ok((await owner.retrieve('-/pump/data/la')).body.con === con, 'in blocks both ways');

  const port = Number(gateway.url('coap').port);
  const [sensor, app] = [await device(t, port), await device(t, port)];
  const reading = (con) =>
    datagram({
      code: 'POST',
      path: '-/pump/data',
      options: { [FR]: 'Cpump', [TY]: ResourceType.contentInstance },
      payload: JSON.stringify({ 'm2m:cin': { con } }),
    });
  const first = reading('20');
  const created = await sensor.call(first);
  t.strictSame((await sensor.call(first)).payload, created.payload);
  t.equal((await owner.retrieve('-/pump/data')).body.cni, 2, 'the duplicate added nothing');
  t.equal((await owner.retrieve(created.texts('Location-Path').join('/'))).body.con, '20');

  const observe = (from) => app.call({ path: '-/pump/data/la', options: { [FR]: from, Observe: 0 } });
  t.equal((await observe('Cstranger')).code, '4.03');
  t.match((await observe('Capp')).json(), { 'm2m:cin': { con: '20' } });
  await sensor.call(reading('21'));
  const notification = await app.next();
  t.match(notification.json(), { 'm2m:cin': { con: '21' } });
  app.confirm(notification);
  t.equal((await owner.update(policy.ri, 'acp', { pv: { acr: [own] } })).rsc, Status.updated);
  await sensor.call(reading('22'));
  t.equal((await app.next()).code, '4.03');
});

t.test('a duplicate Retrieve consumes no access limit, however many reads come between', async (t) => {
  const gateway = await runGateway(t, { mqtt: false, http: false });
  const owner = gateway.as('Cdoor', { via: 'coap' });
  await owner.register('door');
  const twice = { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 2 }] };
  const policy = await owner.policy('-/door', [{ acor: ['Cdoor'], acop: ALL }, twice]);
  await owner.make('-/door', 'cnt', { rn: 'code', acpi: [policy.ri], lbl: ['x'.repeat(700)] });
  const { call } = await device(t, Number(gateway.url('coap').port));
  const retrieve = (from) => datagram({ path: '-/door/code', options: { [FR]: from } });
  const first = retrieve('Cguest');
  const codeOf = async (request) => (await call(request)).code;
  t.equal(await codeOf(first), '2.05');
  for (let i = 0; i < 700; i++) await call(retrieve('Cdoor'));
  t.equal(await codeOf(first), '2.05');
  t.strictSame([await codeOf(retrieve('Cguest')), await codeOf(retrieve('Cguest'))], ['2.05', '4.03']);
});

t.test('rotating or removing a credential ends its live DTLS connection alone', needsAddon, async (t) => {
  const gateway = await runGateway(t, { coap: { port: 0, dtlsPort: 0 }, mqtt: false, http: false });
  const credential = (action, id) => callControl(gateway.settings.dataDir, `credential.${action}`, { id });
  const dial = async ({ identity, secret }) => {
    const connection = await dtlsDevice(t, Number(gateway.url('coaps').port), identity, secret);
    await until(() => connection.established || connection.ended);
    return connection;
  };
  const admin = await dial(await credential('add', 'CAdmin'));
  const first = await dial(await credential('add', 'Cdoor'));
  const payload = JSON.stringify({ 'm2m:ae': { rn: 'door', api: 'Ndoor', rr: false, srv: ['3'] } });
  t.equal((await first.call({ code: 'POST', options: { [TY]: ResourceType.ae }, payload })).code, '2.01');

  const rotated = await credential('rotate', '/mn-1/Cdoor');
  await t.resolves(until(() => first.ended));
  const second = await dial(rotated);
  t.match((await second.call({ path: '-/door' })).json(), { 'm2m:ae': { aei: 'Cdoor' } });

  await credential('remove', 'Cdoor');
  await t.resolves(until(() => second.ended));
  t.match(await dial(rotated), { established: false });
  t.equal((await admin.call({ path: '-/door' })).code, '2.05');
});
