import { connect } from 'node:net';
import { MAX_HALF_RECEIVED } from '../../../bindings/mqtt/broker/persistence.js';
import { MAX_RETAINED_BYTES } from '../../../bindings/mqtt/broker/retained.js';
import { SESSION_LIMITS } from '../../../bindings/mqtt/broker/sessions.js';
import { MemoryAuthenticator } from '../../support/binding.js';
import { testAuthority } from '../../support/certificates.js';
import { Status } from '../../support/names.js';
import { create, gateway, PATIENT, REFUSED, retrieve, until } from './support.js';
import t from '../../support/tap.js';

t.setTimeout(120_000);

const DOOR = '//example.org/mn-1/Cdoor';
const DOOR_SPELLINGS = ['Cdoor', 'mn-1:Cdoor', ':example.org:mn-1:Cdoor', ':EXAMPLE.org:mn-1:Cdoor'];
const ODD_DOOR_SPELLINGS = [':Cdoor', ':mn-1:Cdoor', 'example.org:mn-1:Cdoor', '::example.org:mn-1:Cdoor'];
const filtersOf = (id) => [
  `/oneM2M/resp/${id}/+/#`,
  `/oneM2M/resp/${id}/#`,
  `/oneM2M/resp/${id}/mn-1/json`,
  `/oneM2M/req/+/${id}/#`,
  `/oneM2M/reg_resp/${id}/+/#`,
  `${id}/alarms/#`,
];
const ACROSS = ['#', '+/#', '/#', '/+/#', '+/oneM2M/resp/Cpump/#', '/+/resp/Cpump/#', '/oneM2M/#']
  .concat(['/oneM2M/+/Cpump/#', '/oneM2M/resp/#', '/oneM2M/resp/+/Cpump/#', '/oneM2M/reg_resp/+/mn-1/#'])
  .concat(['/oneM2M/req/Cpump/#', '/oneM2M/req/Cpump/+/#', '/oneM2M/req/+/mn-1/#', '/oneM2M/resp/mn-1/#'])
  .concat(['/oneM2M/req/Cpump/mn-1/json', '/oneM2M/reg_req/+/:example.org:mn-1/#', '+/alarms']);
const RESERVED = ['$SYS/#', '$share/g//oneM2M/resp/Cpump/#'];
const all = (filters, granted) => filters.map(() => granted);
const texts = (messages) => messages.map(({ payload }) => payload.toString());

t.test('a client subscribes only to what is addressed to an ID that it may use', async (t) => {
  const { join, login, enrol } = await gateway(t);
  enrol('Cdoor', 'CAdmin', '/Cloud');
  const [anonymous, door, admin] = [await join(), await login('Cdoor'), await login('CAdmin')];
  const check = async (client, filters, granted) =>
    t.same(await client.subscribe(...filters), all(filters, granted), `${granted} for ${filters[0]} …`);
  await check(anonymous, ['Cpump', 'Sapp', 'mn-2'].flatMap(filtersOf), 1);
  await check(
    anonymous,
    [...DOOR_SPELLINGS, ...ODD_DOOR_SPELLINGS, 'CAdmin', 'Cloud'].flatMap(filtersOf),
    REFUSED,
  );
  await check(door, [...DOOR_SPELLINGS.flatMap(filtersOf), 'alarms/#'], 1);
  await check(door, filtersOf('Cpump').slice(0, -1), REFUSED);
  await check(await login('/Cloud'), filtersOf('Cloud'), 1);
  for (const client of [anonymous, door]) await check(client, [...ACROSS, ...RESERVED], REFUSED);
  await check(admin, ACROSS, 1);
  await check(admin, RESERVED, REFUSED);
});

t.test('a client publishes only as itself, and under /oneM2M only to the gateway', async (t) => {
  const { join, login, enrol, calls, logs } = await gateway(t);
  enrol('Cdoor', 'CAdmin');
  const admin = await login('CAdmin');
  await admin.subscribe('#');
  const asGateway = ['mn-1', ':mn-1', ':example.org:mn-1'].flatMap((own) => [
    `/oneM2M/req/${own}/Cpump/json`,
    `/oneM2M/req/${own}/mn-1/json`,
    `/oneM2M/resp/Cpump/${own}/json`,
    `/oneM2M/reg_resp/Cpump/${own}/json`,
    `${own}/status`,
  ]);
  const asDoor = [...DOOR_SPELLINGS, ...ODD_DOOR_SPELLINGS].flatMap((id) => [
    `/oneM2M/req/${id}/mn-1/json`,
    `/oneM2M/reg_req/${id}/mn-1/json`,
    `/oneM2M/resp/mn-1/${id}/json`,
    `/${id}/alarms`,
  ]);
  const stray = ['/oneM2M/req/Cpump/Cdoor/json', '/oneM2M/other', '/oneM2M/req/Cpump/mn-1/json/x', '$SYS/x'];
  const attempts = [
    ...[...asGateway, ...asDoor, ...stray].map((topic) => [join, topic]),
    ...asGateway.map((topic) => [() => login('CAdmin'), topic]),
    [() => login('Cdoor'), '/oneM2M/req/Cpump/mn-1/json'],
    [() => login('Cdoor'), '/oneM2M/resp/mn-1/Cpump/json'],
  ];
  const taken = await Promise.all(
    attempts.map(
      async ([open, topic]) => (await (await open()).publish(topic, create('x'), { retain: true })) && topic,
    ),
  );
  t.same(taken.filter(Boolean), []);
  t.same(await admin.heard(), []);
  t.same(calls, []);
  t.equal(logs.filter(({ level }) => level === 'warn').length, 3, 'one warning for each peer');
  t.match(await (await login('Cdoor')).ask('mn-1:Cdoor', retrieve('own')), { rsc: Status.ok });
  t.equal(calls[0].peer.identity, DOOR);
});

t.test('a will obeys the same rules, and is never a request', async (t) => {
  const { join, login, enrol, authenticator, calls } = await gateway(t);
  enrol('CAdmin', 'Cdoor', 'Cgone');
  const admin = await login('CAdmin');
  await admin.subscribe('#');
  const willOn = (topic) => ({ will: { topic, payload: JSON.stringify(create('will')), qos: 1 } });
  const forbidden = [
    '/oneM2M/req/mn-1/Cpump/json',
    '/oneM2M/req/Cpump/mn-1/json',
    'Cdoor/x',
    'a/#',
    '$SYS/x',
  ];
  for (const topic of forbidden) (await join(willOn(topic))).socket.destroy();
  const gone = await login('Cgone', willOn('Cgone/status'));
  authenticator.remove('Cgone');
  await until(() => gone.closed);
  (await join(willOn('status/pump'))).socket.destroy();
  t.equal((await admin.message()).topic, 'status/pump');
  t.same(await admin.heard(), []);
  t.same(calls, []);
});

t.test('a credential that is added later cuts off an anonymous listener, connected or not', async (t) => {
  const { join, login, enrol, authenticator, binding } = await gateway(t);
  const [live, away] = [await join(), await join({ clientId: 'away', clean: false })];
  for (const client of [live, away]) await client.subscribe(...filtersOf('Cdoor'));
  await away.leave();
  enrol('Cdoor');
  t.match(await (await login('Cdoor')).ask('Cdoor', retrieve('secret')), { rsc: Status.ok });
  await t.rejects(binding.send('Cdoor', create('n'), PATIENT), { status: Status.unreachable });
  t.same(await live.heard(), []);
  authenticator.remove('Cdoor');
  t.same(await (await join({ clientId: 'away', clean: false })).heard(), []);
});

t.test('a client ID belongs to its identity', async (t) => {
  const { join, login, enrol } = await gateway(t);
  enrol('Cdoor', 'Cother');
  const session = { clientId: 'A::Cdoor', clean: false };
  const door = await login('Cdoor', session);
  await door.subscribe('Cdoor/#');
  for (const clientId of ['A::Cdoor', `${DOOR} A::Cdoor`]) {
    t.match((await join({ clientId, clean: false })).connack, { returnCode: 0, sessionPresent: false });
    await join({ clientId, clean: true });
  }
  t.match((await login('Cother', session)).connack, { sessionPresent: false });
  t.ok(await door.publish('Cdoor/alive', 1), 'the proved client is still there');
  const successor = await login('Cdoor', session);
  t.match(successor.connack, { sessionPresent: true });
  await t.resolves(
    until(() => door.closed),
    'but gives way to itself',
  );
  await successor.heard();
  await successor.publish('Cdoor/alive', 2);
  t.equal((await successor.message()).value, 2, 'which inherits the subscription');
  t.match((await join({ clientId: 'x'.repeat(513) })).connack, { returnCode: 2 });
});

t.test('a changed credential ends its connections and sessions', async (t) => {
  const { join, login, enrol, authenticator } = await gateway(t);
  const session = { clientId: 'door', clean: false };
  for (const change of [() => authenticator.set('Cdoor', 'new'), () => authenticator.remove('Cdoor')]) {
    enrol('Cdoor', 'Cother');
    const [door, other] = [await login('Cdoor', session), await login('Cother')];
    t.match(door.connack, { returnCode: 0, sessionPresent: false });
    await door.subscribe('Cdoor/#');
    change();
    await until(() => door.closed);
    t.match((await login('Cdoor')).connack, { returnCode: 4 });
    t.ok(await other.publish('Cother/alive', 1));
  }
  t.match((await join({ username: 'Cpump' })).connack, { returnCode: 0 }, 'a name alone is anonymous');
});

t.test('a login does not outlive a change that comes while it is checked', async (t) => {
  class Overtaken extends MemoryAuthenticator {
    async login(...args) {
      const identity = await super.login(...args);
      this.remove('Cdoor');
      return identity;
    }
  }
  const { login, enrol } = await gateway(t, { authenticator: new Overtaken() });
  enrol('Cdoor');
  t.match((await login('Cdoor')).connack, { returnCode: 4 });
});

t.test('TLS proves an identity by key, certificate or password', async (t) => {
  const pki = await testAuthority();
  const site = await gateway(t, { certificates: pki.server }, { tlsPort: 0 });
  site.enrol('Cdoor', 'Cother');
  const keyed = (secret, maxVersion) => ({
    maxVersion,
    ciphers: 'TLS_AES_128_GCM_SHA256:PSK-AES128-GCM-SHA256',
    checkServerIdentity: () => undefined,
    pskCallback: () => ({ identity: 'Cdoor', psk: Buffer.from(secret) }),
  });
  const proved = [
    await site.join({ tls: keyed('secret of Cdoor', 'TLSv1.2') }),
    await site.join({ tls: keyed('secret of Cdoor', 'TLSv1.3') }),
    await site.join({ tls: await pki.client('Cdoor') }),
    await site.login('Cdoor', { tls: { ca: pki.ca } }),
  ];
  for (const client of proved) {
    await client.heard();
    t.match(await client.ask('Cdoor', retrieve('r')), { rsc: Status.ok });
  }
  t.same(
    site.calls.map(({ peer }) => peer.identity),
    all(proved, DOOR),
  );
  t.ok((await site.join({ tls: keyed('guess', 'TLSv1.2') })).closed);
  t.same(await (await site.join({ tls: { ca: pki.ca } })).subscribe('Cdoor/#'), [REFUSED]);
  t.match((await site.login('Cother', { tls: await pki.client('Cdoor') })).connack, { returnCode: 4 });
  site.authenticator.remove('Cdoor');
  await t.resolves(until(() => proved.every(({ closed }) => closed)));
});

t.test('connections are capped for each peer', async (t) => {
  const { join } = await gateway(t, { limits: { connectionsPerPeer: 2, includeLoopback: true } });
  const clients = [await join(), await join(), await join(), await join({ localAddress: '127.0.0.2' })];
  t.same(
    clients.map(({ connack }) => connack?.returnCode),
    [0, 0, undefined, 0],
  );
});

t.test(
  'a stored session gets the newest messages that it missed, and those it did not acknowledge',
  async (t) => {
    const { join } = await gateway(t);
    const session = { clientId: 'display', clean: false };
    const [first, source] = [await join(session), await join()];
    await first.subscribe('news/#', 'news/+', 'dropped');
    first.write({ cmd: 'unsubscribe', messageId: 99, unsubscriptions: ['dropped'] });
    await first.next('unsuback');
    first.acknowledges = false;
    await source.publish('news/a', 'unacknowledged');
    const { messageId } = await first.message();
    await first.leave();
    await source.publish('dropped', 0);
    const second = await join(session);
    t.match(await second.message(), { value: 'unacknowledged', dup: true, messageId });
    t.same(await second.heard(), []);
    await second.leave();
    const numbers = Array.from({ length: SESSION_LIMITS.queuedMessages + 10 }, (_, n) => String(n));
    source.write(...numbers.map((n) => source.packet('news/a', Buffer.from(n))));
    await source.heard();
    const third = await join(session);
    await until(() => third.packets.length >= SESSION_LIMITS.queuedMessages);
    t.same(texts(await third.heard()), numbers.slice(10));
    await third.leave();
    await (await join({ clientId: 'display', clean: true })).leave();
    t.match((await join(session)).connack, { sessionPresent: false });
  },
);

t.test('QoS 2 delivers once, and half-done messages are bounded', async (t) => {
  const { join, calls } = await gateway(t);
  const pump = await join();
  const packet = pump.packet('/oneM2M/req/Cpump/mn-1/json', retrieve('two'), { qos: 2 });
  for (const dup of [false, true]) {
    pump.write({ ...packet, dup });
    await pump.next('pubrec');
  }
  pump.write({ cmd: 'pubrel', messageId: packet.messageId });
  t.ok(await pump.next('pubcomp'));
  t.equal(calls.length, 1);
  pump.write(...Array.from({ length: MAX_HALF_RECEIVED + 1 }, () => pump.packet('news', 1, { qos: 2 })));
  await t.resolves(until(() => pump.closed));
});

t.test('subscriptions and retained messages are bounded', async (t) => {
  const { join } = await gateway(t);
  const client = await join();
  const filters = Array.from({ length: SESSION_LIMITS.subscriptions + 1 }, (_, n) => `many/${n}`);
  t.same(await client.subscribe(...filters), [...all(filters.slice(1), 1), REFUSED]);
  t.same(await (await join()).subscribe('x'.repeat(1025), 'a/'.repeat(20)), [REFUSED, REFUSED]);
  const size = MAX_RETAINED_BYTES / 4 - 1000;
  for (const n of [1, 2, 3, 4, 5, 6]) await client.publish(`kept/${n}`, Buffer.alloc(size), { retain: true });
  await client.publish('kept/4', Buffer.alloc(0), { retain: true });
  await client.heard();
  const late = await join();
  await late.subscribe('kept/#');
  await until(() => late.packets.length >= 3);
  t.same(
    (await late.heard()).map(({ topic }) => topic),
    ['kept/3', 'kept/5', 'kept/6'],
  );
});

t.test("a flood of retained or queued messages pushes out nobody else's", async (t) => {
  const authenticator = new MemoryAuthenticator();
  authenticator.set('Cdoor', 'secret');
  const { join } = await gateway(t, { authenticator });
  const [door, flood] = [await join({ username: 'Cdoor', password: 'secret' }), await join()];
  for (const [clientId, topic] of [
    ['display', 'state'],
    ['sink', 'junk/#'],
  ]) {
    const away = await join({ clientId, clean: false });
    await away.subscribe(topic);
    await away.leave();
  }
  await door.publish('state', 'shut', { retain: true });
  for (let n = 0; n < 12; n++) await flood.publish(`junk/${n}`, Buffer.alloc(200_000), { retain: true });
  await flood.heard();
  const late = await join();
  await late.subscribe('state');
  t.match(await late.message(), { value: 'shut' });
  t.match(await (await join({ clientId: 'display', clean: false })).message(), { value: 'shut' });
});

t.test('a subscriber that stops reading is cut off, and delays nobody', async (t) => {
  const { join } = await gateway(t);
  const [stuck, reader] = [await join(), await join()];
  await stuck.subscribe('/oneM2M/resp/Cpump/+/#');
  stuck.socket.pause();
  const requests = 120;
  for (let n = 0; n < requests; n++) await reader.ask('Cpump', create(`r${n}`, 'x'.repeat(200_000)));
  t.notOk(reader.closed);
  stuck.socket.resume();
  await until(() => stuck.closed);
  t.ok(stuck.packets.length < requests);
});

t.test('unread output is bounded for all subscribers together', async (t) => {
  const pc = 'x'.repeat(12 << 20);
  const { join } = await gateway(t, { answer: ({ rqi }) => ({ rsc: Status.ok, rqi, pc }) });
  const stuck = [];
  for (let n = 0; n < 7; n++) {
    const client = await join();
    await client.subscribe(`/oneM2M/resp/C${n}/+/#`);
    client.socket.pause();
    client.write(client.packet(`/oneM2M/req/C${n}/mn-1/json`, retrieve('r')));
    stuck.push(client);
  }
  t.ok((await (await join()).ask('Cpump', retrieve('r'))).pc === pc, 'a client that reads is served');
  for (const { socket } of stuck) socket.resume();
  const served = (client) => client.packets.some(({ cmd }) => cmd === 'publish');
  await until(() => stuck.every((client) => client.closed || served(client)));
  t.same(stuck.map(served), [false, false, false, true, true, true, true]);
});

t.test('bytes that are no MQTT end their own connection alone', async (t) => {
  const { join, port } = await gateway(t);
  for (const bytes of ['GET / HTTP/1.1\r\n\r\n'.repeat(9), '\x10\xff\xff\xff\xff\xff', '\x30\x03\x00\x01a']) {
    const socket = connect(port, '127.0.0.1').on('error', () => socket.destroy());
    socket.resume().write(bytes, 'latin1');
    await t.resolves(until(() => socket.destroyed));
  }

  t.match(await (await join()).ask('Cpump', retrieve('r')), { rsc: Status.ok });
});

t.test('a filter named like a member of Object is an ordinary topic', async (t) => {
  const { join } = await gateway(t);
  const client = await join();
  const topics = ['news', '__proto__', 'constructor'];
  t.same(await client.subscribe(...topics, '$x', '1'), [1, 1, 1, REFUSED, 1]);
  for (const topic of topics) {
    await client.publish(topic, 1);
    t.equal((await client.message()).topic, topic);
  }
});

t.test('the log says why an MQTT 5 client is turned away', async (t) => {
  const { join, logs } = await gateway(t);
  for (const clientId of ['panel', 'panel'])
    t.match((await join({ protocolVersion: 5, clientId })).connack, { returnCode: 1 });
  const warnings = logs.filter(({ level }) => level === 'warn');
  t.equal(warnings.length, 1);
  t.match(warnings[0], { details: { address: '127.0.0.1' }, message: /MQTT 5 client "panel".*3\.1\.1/ });
});
