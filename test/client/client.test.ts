// The typed client, on each binding and in an embedding program.
import { connect, RequestError, ResourceType, Status } from '../../src/client/index.js';
import { startGateway } from '../../src/index.js';
import { commandFor } from '../admin/support.js';
import { ALL, runGateway, settingsWith, until } from '../support/gateway.js';
import { Privilege } from '../support/names.js';
import t from '../support/tap.js';

const next = async (iterator) => (await iterator.next()).value;
const iterate = (stream) => stream[Symbol.asyncIterator]();

async function exercise(t, client, name) {
  const [own, flow] = [`gateway/${name}`, `gateway/${name}/flow`];
  await t.rejects(client.readings('gateway'), { message: /must register/ });
  const { id } = await client.register(name);
  t.match(await client.register(name), { id, name });
  await client.create(own, 'container', { rn: 'flow', lbl: ['a'] });
  t.equal(await client.latest(flow), undefined);
  await t.rejects(client.latest(`${own}/none`), { status: Status.notFound });
  t.type(await client.retrieve('gateway/other/secret').catch((error) => error), RequestError);

  const [readings, updates] = await Promise.all([client.readings(flow), client.subscribe(flow, ['updated'])]);
  const values = [21.5, 'on', { open: true }];
  for (const value of values) await client.write(flow, value);
  await client.update(flow, 'container', { mni: 9, lbl: null });
  t.match(await next(iterate(updates)), { event: 'updated', resource: { attributes: { mni: 9 } } });
  const seen = [];
  for await (const { value } of readings) if (seen.push(value) === values.length) break;
  t.strictSame(seen, values);
  t.match(await client.latest(flow), { value: { open: true }, created: Date });
  t.equal(
    (await client.discover(own, { ty: [ResourceType.contentInstance] })).length,
    3,
    'over several parts',
  );
  await updates.close();
  t.same(await client.discover(own, { ty: [ResourceType.subscription, ResourceType.pollingChannel] }), []);
  await client.delete(flow);
}

t.test('it reads, writes and subscribes on each binding', async (t) => {
  const site = await runGateway(t, { limits: { results: 2 } });
  await site.direct('Cother').register('other');
  await site.direct('Cother').make('gateway/other', 'cnt', { rn: 'secret' });
  for (const scheme of ['http', 'mqtt', 'coap']) {
    const id = `C${scheme}`;
    const { secret } = scheme === 'coap' ? {} : await commandFor(site.settings).json('credential', 'add', id);
    const client = connect(site.url(scheme), { id, secret });
    await exercise(t, client, scheme).finally(() => client.close());
  }
  t.throws(() => connect('ftp://127.0.0.1', { id: 'Ca' }), /scheme/);
  t.throws(() => connect(site.url('coap'), { id: 'Ca', secret: 'unused' }), /coaps/);
});

t.test('an embedding program gets the same, and closing the gateway ends its loops', async (t) => {
  const settings = settingsWith({ coap: false, mqtt: false, http: false });
  const gateway = await startGateway(settings);
  t.teardown(() => gateway.close());
  const [admin, client] = await Promise.all([gateway.client(), gateway.client('Capp')]);
  await admin.create('gateway', 'container', { rn: 'private' });
  await t.rejects(client.write('gateway/private', 1), { status: Status.noPrivilege });
  await exercise(t, client, 'app');
  await client.create('gateway/app', 'container', { rn: 'burst' });
  const burst = await client.readings('gateway/app/burst');
  const sent = Array.from({ length: 270 }, (_, index) => index);
  for (let at = 0; at < sent.length; at += 30)
    await Promise.all(sent.slice(at, at + 30).map((value) => client.write('gateway/app/burst', value)));
  const outbox = async () => JSON.stringify(await commandFor(settings).json('outbox'));
  await until(async () => /"backlog":14\b/.test(await outbox()), 'all but 256 to wait at the gateway');
  const seen = [];
  for await (const { value } of burst) if (seen.push(value) === sent.length) break;
  t.same(seen, sent, 'a program that falls behind loses nothing');

  const abandoned = await client.readings('gateway/app/burst');
  const updates = iterate(await client.subscribe('gateway/app', ['updated']));
  await Promise.all([1, 2, 3].map((value) => client.write('gateway/app/burst', value)));
  await abandoned.close();
  await client.update('gateway/app', 'ae', { apn: 'new' });
  t.match(await next(updates), { event: 'updated' }, 'a closed stream holds up no other');

  const waiting = updates.next();
  await gateway.close();
  t.match(await waiting, { done: true });
});

t.test('a subscription outlasts a restart, obeys revocation, and reports its end', async (t) => {
  const first = await runGateway(t, { coap: false, mqtt: false });
  const client = connect(first.url('http'), { id: 'Cpanel', timeoutMs: 2000 });
  t.teardown(() => client.close());
  let owner = first.direct('Cboiler');
  await owner.register('boiler');
  await client.register('panel');
  const own = { acor: ['Cboiler'], acop: ALL };
  const rules = [own, { acor: ['Cpanel'], acop: Privilege.retrieve | Privilege.create }];
  const { ri } = await owner.policy('gateway/boiler', rules);
  const flow = 'gateway/boiler/flow';
  await owner.make('gateway/boiler', 'cnt', { rn: 'flow', acpi: [ri] });
  const readings = iterate(await client.readings(flow));
  await first.close();
  const http = { port: Number(first.url('http').port) };
  owner = (await runGateway(t, { ...first.settings, http })).direct('Cboiler');
  await owner.make(flow, 'cin', { con: 1 });
  t.match(await next(readings), { value: 1 });
  await owner.update(ri, 'acp', { pv: { acr: [own] } });
  await owner.make(flow, 'cin', { con: 2 });
  await owner.delete(flow);
  await t.rejects(readings.next(), { status: Status.notFound });
});
