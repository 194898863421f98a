// Plain MQTT in front of the real core, on the embedded broker and on another one.
import { once } from 'node:events';
import { createServer } from 'node:net';
import { Aedes } from 'aedes';
import { ExternalPlainMqtt } from '../../../bindings/mqtt/plain/external.js';
import { parseSettings } from '../../../src/config/parse.js';
import { commandFor } from '../../admin/support.js';
import { ALL, runGateway, until } from '../../support/gateway.js';
import { Privilege, ResourceType, Status } from '../../support/names.js';
import { RawClient, REFUSED } from './support.js';
import t from '../../support/tap.js';

const PLAIN = { port: 0, plainPrefix: 'postern', discoveryPrefix: 'homeassistant' };
const FLOW = 'gateway/boiler/flow';
const LOCKED = { requireAuthentication: true, admin: { trustLoopback: false } };
const textOf = ({ topic, payload, retain }) => `${topic} ${payload}${retain ? ' (retained)' : ''}`;
const heard = async (client) => (await client.heard()).map(textOf);
const next = async (client) => textOf(await client.next('publish'));
const reads = (more = {}) => ({ acor: ['Cpanel'], acop: Privilege.retrieve, ...more });

/** `Cboiler` has `flow`, whose policy adds `rules`. The second tenant `Cdoor` has `lock`. */
async function plant(t, rules, settings = {}) {
  const site = await runGateway(t, { coap: false, mqtt: PLAIN, ...settings });
  const [boiler, door] = [site.direct('Cboiler'), site.direct('Cdoor')];
  await Promise.all([
    boiler.register('boiler'),
    door.register('door'),
    site.direct('Cpanel').register('panel'),
  ]);
  const own = { acor: ['Cboiler'], acop: ALL };
  const { ri } = await boiler.policy('gateway/boiler', [own, ...rules]);
  await boiler.make('gateway/boiler', 'cnt', { rn: 'flow', acpi: [ri], lbl: ['unit:°C'] });
  await door.make('gateway/door', 'cnt', { rn: 'lock' });
  await door.make('gateway/door/lock', 'cin', { con: 'shut' });
  const add = (con) => boiler.make(FLOW, 'cin', { con });
  await add(20);
  const join = (options) => RawClient.join(t, Number(site.url('mqtt').port), options);
  const command = commandFor(site.settings);
  const login = async (username, options = {}) => {
    const { secret } = await command.json('credential', 'add', username);
    return join({ username, password: Buffer.from(secret), ...options });
  };
  const allow = (acr) => boiler.update(ri, 'acp', { pv: { acr: [own, ...acr] } });
  const flow = async () => ({
    ...(await boiler.retrieve(FLOW)).body,
    ...(await boiler.retrieve(`${FLOW}/la`)).body,
  });
  return { site, boiler, door, policy: ri, add, join, login, allow, flow, cli: command.cli };
}

t.test('a subscriber gets the newest value, then each reading that it may read', async (t) => {
  const { add, door, login, allow } = await plant(t, [reads()], LOCKED);
  const panel = await login('Cpanel');
  t.same(await panel.subscribe('postern/#', '#'), [1, REFUSED]);
  t.equal(await next(panel), 'postern/boiler/flow 20 (retained)');
  await panel.subscribe('postern/+/lock', 'postern/door/lock');
  await door.make('gateway/door/lock', 'cin', { con: 'open' });
  await Promise.all(['on', { a: [1] }, false].map(add));
  t.same(
    await heard(panel),
    ['on', '{"a":[1]}', 'false'].map((it) => `postern/boiler/flow ${it}`),
  );
  await allow([]);
  await add(22);
  await panel.subscribe('postern/+/flow');
  t.same(await heard(panel), [], 'nothing after the right has ended');
  await allow([reads({ aca: ['ct'] })]);
  await add(23);
  await panel.subscribe('postern/+/flow');
  t.same(await heard(panel), [], 'nor if aca leaves out con');
  await allow([reads({ aca: ['con'] })]);
  await add(24);
  t.same(await heard(panel), ['postern/boiler/flow 24']);
});

t.test('each value sent uses up a limit once, and a blocked ID gets none', async (t) => {
  const { site, add, join, allow, cli, flow } = await plant(t, [reads({ acco: [{ acl: 2 }] })]);
  const panel = await join({ clientId: 'A::Cpanel' });
  await panel.subscribe('postern/boiler/flow');
  t.equal(await next(panel), 'postern/boiler/flow 20 (retained)');
  await add(21);
  t.equal(await next(panel), 'postern/boiler/flow 21');
  await add(22);
  t.match(await site.direct('Cpanel').retrieve(`${FLOW}/la`), { rsc: Status.noPrivilege });
  t.same(await heard(panel), []);
  await allow([reads({ acop: ALL })]);
  await add(23);
  t.equal(await next(panel), 'postern/boiler/flow 23');
  await cli('device', 'block', 'Cpanel');
  await add(24);
  await panel.publish('postern/boiler/flow/set', 99);
  t.same(await heard(panel), []);
  t.match(await flow(), { con: 24 });
});

t.test('a claimed ID with a credential gets nothing, and a stored session holds no value', async (t) => {
  const { add, join, login, allow } = await plant(t, [reads()]);
  const stored = { clientId: 'wall', clean: false, username: 'Cpanel' };
  const first = await join(stored);
  await first.subscribe('postern/#');
  await first.leave();
  await add(21);
  await add(22);
  const second = await join(stored);
  t.same(await heard(second), ['postern/boiler/flow 22 (retained)']);
  await second.leave();
  await add(23);
  await allow([]);
  const third = await join(stored);
  t.same(await heard(third), []);
  await allow([reads()]);
  await login('Cpanel');
  await add(24);
  t.same(await heard(third), []);
});

t.test('/set adds a reading as its publisher, and nothing else can be published there', async (t) => {
  const { site, boiler, door, join, flow } = await plant(t, [reads()]);
  const [device, admin] = [await join({ username: 'Cboiler' }), await join({ username: 'CAdmin' })];
  await admin.subscribe('#');
  await until(() => admin.packets.filter(({ retain }) => retain).length === 4, 'values and announcements');
  await admin.heard();
  const bytes = Buffer.from([0xff, 1]);
  for (const [sent, con, out = sent] of [
    ['21.0', 21],
    ['{"on":true}', { on: true }],
    ['"7"', '7', '7'],
    ['007', '007'],
    ['{half', '{half'],
    [bytes, bytes],
  ]) {
    await device.publish('postern/boiler/flow/set', Buffer.from(sent), { retain: true });
    t.match(await admin.next('publish'), { topic: 'postern/boiler/flow', retain: false });
    const stored = (await flow()).con;
    t.strictSame(stored instanceof Uint8Array ? Buffer.from(stored) : stored, con);
    await device.subscribe('postern/boiler/flow');
    t.same((await device.heard()).at(-1).payload, Buffer.from(out));
  }
  const will = { topic: 'postern/boiler/flow/set', payload: 'gone', qos: 0, retain: true };
  (await join({ username: 'Cboiler', will })).socket.destroy();
  await device.publish('postern/boiler/flow/set', Buffer.alloc(0));
  await device.publish('postern/door/lock/set', 'open');
  for (const topic of ['postern/boiler/flow', 'postern/new', 'homeassistant/sensor/postern_mn-1/a/config'])
    t.notOk(await (await join({ username: 'CAdmin' })).publish(topic, 1, { retain: true }), topic);
  const nu = [`${site.url('mqtt')}/postern/door/lock`];
  t.match(await boiler.create(FLOW, 'sub', { nu }, { ty: ResourceType.subscription }), {
    rsc: Status.verificationFailed,
  });
  await admin.subscribe('postern/+/+/set');
  t.same(await heard(admin), [], 'no /set is passed on or retained');
  t.match(await flow(), { cni: 7 });
  t.match(await door.retrieve('gateway/door/lock'), { body: { cni: 1 } });
});

t.test('Home Assistant is told of the containers that it may read', async (t) => {
  const { login, allow } = await plant(t, [reads()], LOCKED);
  const assistant = await login('Cpanel');
  await assistant.subscribe('homeassistant/sensor/+/+/config');
  const { topic, retain, value } = await assistant.message();
  t.match(topic, /^homeassistant\/sensor\/postern_mn-1\/\w+\/config$/);
  t.ok(retain);
  t.match(value, {
    name: 'flow',
    state_topic: 'postern/boiler/flow',
    unit_of_measurement: '°C',
    device: { name: 'boiler' },
  });
  t.ok(await assistant.publish('homeassistant/status', 'online'));
  t.same(await heard(assistant), []);
  await allow([]);
  t.equal(await next(assistant), `${topic} `, 'it is withdrawn with the right');
  await allow([reads({ aca: ['con'] })]);
  t.notOk((await assistant.message()).value.unit_of_measurement, 'the label needs a right of its own');
});

t.test('on an external broker, it acts as the named ID', async (t) => {
  const broker = await Aedes.createBroker();
  const server = createServer(broker.handle).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  t.teardown(() => (server.close(), new Promise((done) => broker.close(done))));
  const mqtt = { ...PLAIN, url: `mqtt://127.0.0.1:${port}`, plainOriginator: 'Cpanel' };
  const rules = [reads({ acop: Privilege.retrieve | Privilege.create })];
  const { site, boiler, door, policy, flow } = await plant(t, rules, { mqtt });
  const retained = async () => {
    const visitor = await RawClient.join(t, port);
    await visitor.subscribe('postern/+/+', 'homeassistant/#');
    return (await heard(visitor))
      .map((line) => line.replace(/^homeassistant.*"state_topic":"(.*?)".*/, 'for $1'))
      .sort();
  };
  const shows = (...lines) => until(async () => String(await retained()) === String(lines), String(lines));
  await shows('for postern/boiler/flow', 'postern/boiler/flow 20 (retained)');
  const client = await RawClient.join(t, port);
  await client.publish('postern/door/lock/set', 'open');
  await client.publish('postern/boiler/flow/set', 21, { retain: true });
  await shows('for postern/boiler/flow', 'postern/boiler/flow 21 (retained)');
  t.match(await door.retrieve('gateway/door/lock'), { body: { cni: 1 } });

  const nu = [`${mqtt.url}/postern/boiler/flow/set`];
  t.match(await door.create('gateway/door/lock', 'sub', { nu }, { ty: ResourceType.subscription }), {
    cause: /reserved/,
  });
  await boiler.make(FLOW, 'cnt', { rn: 'set', acpi: [policy] });
  await boiler.make(`${FLOW}/set`, 'cin', { con: 'no command' });
  await client.publish('postern/boiler/flow/set', 22, { retain: true });
  await until(async () => (await flow()).con === 22);
  await site.close();

  await client.publish('postern/boiler/flow/set', 'while it was down');
  await client.publish('postern/boiler/flow', Buffer.alloc(0), { retain: true });
  const owner = (await runGateway(t, site.settings)).direct('Cboiler');
  await shows('for postern/boiler/flow', 'postern/boiler/flow 22 (retained)');
  await client.publish('postern/boiler/flow/set', 23);
  await shows('for postern/boiler/flow', 'postern/boiler/flow 23 (retained)');
  t.match(await owner.retrieve(FLOW), { body: { cni: 4 } }, 'no /set was replayed');
  await owner.delete(`${FLOW}/la`);
  await shows('for postern/boiler/flow');
  await owner.make(FLOW, 'cin', { con: 24 });
  await shows('for postern/boiler/flow', 'postern/boiler/flow 24 (retained)');
  await owner.update(policy, 'acp', { pv: { acr: [] } });
  await shows();
});

t.test('after an outage of the broker, only what it was given is cleared', async (t) => {
  let [paths, walks, listener] = [['old'], 0, undefined];
  const values = {
    watch: (given) => ((listener = given), () => {}),
    containers: () => (walks++, paths),
    describe: (path) => (paths.includes(path) ? {} : undefined),
    readNewest: () => 1,
  };
  const plain = new ExternalPlainMqtt(
    { plainPrefix: 'postern', plainOriginator: 'Cpanel', values },
    { home: { spId: '//example.org', id: '/mn-1' }, authenticator: { onCredentialChange: () => () => {} } },
  );
  t.teardown(() => plain.close());
  plain.start();
  const session = async (last) => {
    const retained = [];
    let end;
    const ended = new Promise((resolve) => (end = resolve));
    const retain = async (topic, payload) => void retained.push(`${topic}=${payload}`);
    plain.onConnected({ ended, retain, subscribe: async () => {} });
    await until(() => retained.includes(last));
    end();
    await ended;
    return retained;
  };
  const changeTo = (...wanted) => {
    const before = walks;
    paths = wanted;
    listener.onTreeChange();
    return until(() => walks > before);
  };
  t.same(await session('postern/old=1'), ['postern/old=1']);
  await changeTo('brief');
  await changeTo('new');
  t.same(await session('postern/new=1'), ['postern/old=', 'postern/new=1']);
});

t.test('settings that cannot work are refused', async (t) => {
  for (const [mqtt, message] of [
    [{ plainPrefix: 'postern/#' }, /plainPrefix must be a topic/],
    [{ plainPrefix: 'postern', url: 'mqtt://127.0.0.1' }, /needs mqtt.plainOriginator/],
    [{ plainPrefix: 'postern', plainOriginator: 'Cpanel' }, /is for an external broker/],
    [{ discoveryPrefix: 'homeassistant' }, /needs mqtt.plainPrefix/],
    [{ plainPrefix: 'home/postern', discoveryPrefix: 'home' }, /must differ/],
  ])
    t.throws(() => parseSettings({ mqtt }), message);
});
