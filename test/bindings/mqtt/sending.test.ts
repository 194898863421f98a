import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { Aedes } from 'aedes';
import { createMqttClient } from '../../../bindings/mqtt/client.js';
import { MAX_CONNECTIONS } from '../../../bindings/mqtt/connection-pool.js';
import { dialUplink } from '../../../bindings/mqtt/uplink.js';
import { bindingContext, home, limits } from '../../support/binding.js';
import { testAuthority } from '../../support/certificates.js';
import { Operation, ResourceType, Status } from '../../support/names.js';
import { create, freePort, gateway, PATIENT, RawClient, retrieve, until } from './support.js';
import t from '../../support/tap.js';

const BRIEFLY = { serialization: 'json', timeoutMs: 50 };
const CLOUD = { spId: home.spId, id: '/in-1', name: 'cloud' };
const notify = (rqi, more = {}) => ({
  op: Operation.notify,
  fr: '/mn-1',
  to: 'Cpump',
  rqi,
  rvi: '3',
  pc: { n: 1 },
  ...more,
});

async function listening(t, onSocket) {
  const sockets = new Set();
  const server = createServer({ noDelay: true }, (socket) => {
    sockets.add(socket.on('error', () => socket.destroy()).on('close', () => sockets.delete(socket)));
    onSocket(socket);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const cut = () => sockets.forEach((socket) => socket.destroy());
  t.teardown(() => void server.close(cut()));
  const { port } = server.address();
  return { port, url: `mqtt://127.0.0.1:${port}`, sockets, cut };
}

/** A broker that lets anybody do anything. */
async function openBroker(t) {
  const broker = await Aedes.createBroker();
  t.teardown(() => broker.close());
  const listener = await listening(t, (socket) => broker.handle(socket));
  return { ...listener, join: (options) => RawClient.join(t, listener.port, options) };
}

/** While `frozen`, it swallows all that the dialler sends, and hides the far end's hang-up. */
async function proxyTo(t, port) {
  const proxy = await listening(t, (near) => {
    const far = connect({ port, host: '127.0.0.1', noDelay: true }).on('error', () => far.destroy());
    near.on('data', (bytes) => proxy.frozen || far.write(bytes)).on('close', () => far.destroy());
    far.on('data', (bytes) => near.write(bytes)).on('close', () => proxy.frozen || near.destroy());
  });
  return proxy;
}

function uplinkTo(t, url, settings = {}) {
  const [context, states, causes] = [bindingContext(), [], []];
  const uplink = dialUplink({ url, upstreamId: '/in-1', ...settings }, context, (up, cause) => {
    states.push(up);
    if (!up) causes.push(cause);
  });
  t.teardown(() => uplink.close());
  return { ...context, uplink, states, causes };
}

function clientFor(t) {
  const client = createMqttClient(home, limits);
  t.teardown(() => client.close());
  return client;
}

t.test('the gateway sends to a listener, and believes only its answer', async (t) => {
  const { join, binding } = await gateway(t);
  await t.rejects(binding.send('Cpump', notify('n'), PATIENT), {
    status: Status.unreachable,
    message: /nobody is subscribed/,
  });
  for (const level of ['mn-1:Cpump', 'Cpump']) {
    const [pump, other] = [await join(), await join()];
    await pump.subscribe(`/oneM2M/req/+/${level}/#`);
    const answer = binding.send('//example.org/mn-1/Cpump', notify(level), PATIENT);
    t.same(await pump.message().then(({ topic, value }) => [topic, value]), [
      `/oneM2M/req/mn-1/${level}/json`,
      notify(level),
    ]);
    await other.publish('/oneM2M/resp/mn-1/Cother/json', { rsc: Status.badRequest, rqi: level });
    for (const wrong of [Buffer.from('{'), { rqi: level }, { rsc: Status.badRequest, rqi: 'other' }])
      await pump.publish(`/oneM2M/resp/mn-1/${level}/json`, wrong);
    await pump.publish(`/oneM2M/resp/mn-1/${level}/json`, { 'm2m:rsp': { rsc: Status.ok, rqi: level } });
    t.same(await answer, { rsc: Status.ok, rqi: level });
  }
  await t.rejects(binding.send('Cpump', notify('silence'), BRIEFLY), { status: Status.requestTimeout });
  const stopped = t.rejects(binding.send('Cpump', notify('last'), PATIENT), { status: Status.unreachable });
  await binding.close();
  await stopped;
});

t.test('a request that failed is not delivered later to a stored session', async (t) => {
  const { join, binding } = await gateway(t);
  const session = { clientId: 'pump', clean: false };
  const pump = await join(session);
  await pump.subscribe('/oneM2M/req/+/Cpump/#');
  pump.acknowledges = false;
  await t.rejects(binding.send('Cpump', notify('unanswered'), BRIEFLY), { status: Status.requestTimeout });
  await pump.leave();
  await until(() =>
    binding.send('Cpump', notify('away'), BRIEFLY).catch(({ status }) => status === Status.unreachable),
  );
  t.same(await (await join(session)).heard(), []);
});

t.test('requests that share an ID get their own answers, and a retry keeps its ID', async (t) => {
  const { join, binding } = await gateway(t);
  const pump = await join();
  await pump.subscribe('/oneM2M/req/+/Cpump/#');
  const respond = ({ value }) =>
    pump.publish('/oneM2M/resp/mn-1/Cpump/json', { rsc: Status.ok, rqi: value.rqi, pc: value.fr });
  await t.rejects(binding.send('Cpump', notify('1', { fr: 'Clate' }), BRIEFLY), {
    status: Status.requestTimeout,
  });
  await t.rejects(binding.send('Cpump', notify('1', { fr: 'Clate' }), BRIEFLY), {
    status: Status.requestTimeout,
  });
  const answers = ['Ca', 'Cb'].map((fr) => binding.send('Cpump', notify('1', { fr }), PATIENT));
  const [late, retry, a, b] = [
    await pump.message(),
    await pump.message(),
    await pump.message(),
    await pump.message(),
  ];
  t.same([late.value.rqi, retry.value.rqi], ['1', '1']);
  for (const message of [late, b, a]) await respond(message);
  t.same(
    await Promise.all(answers),
    ['Ca', 'Cb'].map((pc) => ({ rsc: Status.ok, rqi: '1', pc })),
  );
});

t.test('a notification URI may name a topic, but not to speak for or to somebody else', async (t) => {
  const { join, binding } = await gateway(t);
  const send = (topic) => binding.send('Cpump', notify('n'), { ...PATIENT, topic });
  await t.rejects(send('alarms/boiler'), { status: Status.unreachable });
  const display = await join();
  await display.subscribe('alarms/#', '/oneM2M/req/+/Cdoor/#', '/oneM2M/resp/Cdoor/#');
  t.match(await send('alarms/boiler'), { rsc: Status.ok, rqi: 'n' });
  t.match(await display.message(), { topic: 'alarms/boiler', value: notify('n') });
  const forged = [
    '/oneM2M/req/mn-1/Cdoor/json',
    '/oneM2M/resp/Cdoor/mn-1/json',
    '/oneM2M/req/CAdmin/Cpump/json',
  ];
  for (const topic of [...forged, 'alarms/#', '$SYS/x', 'alarms/\0', ''])
    await t.rejects(send(topic), { status: Status.badRequest }, JSON.stringify(topic));
  t.same(await display.heard(), []);
});

t.test('the client speaks as any originator, with or without a login', async (t) => {
  const pki = await testAuthority();
  const { binding, calls, enrol } = await gateway(t, { certificates: pki.server }, { tlsPort: 0 });
  const [plain, secure] = binding.urls.map((url) => new URL(url));
  const client = clientFor(t);
  enrol('Cdoor');
  const bytes = Uint8Array.of(1, 2, 3);
  const echoed = await client.send(plain, create('c', bytes, { fr: 'Cpump' }), {
    ...PATIENT,
    serialization: 'cbor',
  });
  t.same([...echoed.pc['m2m:cin'].con], [1, 2, 3]);
  t.match(await client.send(plain, create('hello', 1, { ty: ResourceType.ae, fr: 'C' }), PATIENT), {
    rsc: Status.ok,
  });
  t.same(
    calls.map(({ peer }) => peer.sender),
    ['Cpump', undefined],
  );
  const asDoor = (url, security) =>
    client.send(url, retrieve('r', { fr: 'Cdoor' }), { ...PATIENT, security });
  const login = { identity: 'Cdoor', secret: 'secret of Cdoor' };
  for (const security of [{ ...login, ca: pki.ca }, await pki.client('Cdoor')]) {
    await asDoor(secure, security);
    t.equal(calls.pop().peer.identity, '//example.org/mn-1/Cdoor');
  }
  await t.rejects(asDoor(secure, login), { status: Status.unreachable, message: /certificate/ });
  await t.rejects(asDoor(plain, { ...login, secret: 'guess' }), {
    status: Status.unreachable,
    message: /password/,
  });
  await t.rejects(asDoor(plain, undefined), { status: Status.unreachable, message: /subscribing/ });
});

t.test('the client takes its topic from the URL, the options or To', async (t) => {
  const { url, join, sockets } = await openBroker(t);
  const [client, listener] = [clientFor(t), await join()];
  await listener.subscribe('/oneM2M/req/#', 'my topic/#');
  for (const { path = '', request, options, tail } of [
    { request: notify('1', { to: '/in-1/cloud' }), tail: 'mn-1/in-1' },
    { path: '/', request: notify('2'), options: { receiver: '/mn-1/Cpump' }, tail: 'mn-1/Cpump' },
    { request: notify('3', { fr: 'Cpump', to: '/in-1' }), options: { sender: '/mn-1' }, tail: 'mn-1/in-1' },
    { path: '/oneM2M/req/mn-1/Cx/json', request: notify('4'), tail: 'mn-1/Cx' },
  ]) {
    const answer = client.send(new URL(url + path), request, { ...PATIENT, ...options });
    t.equal((await listener.message()).topic, `/oneM2M/req/${tail}/json`);
    await listener.publish(`/oneM2M/resp/${tail}/json`, { rsc: Status.ok, rqi: request.rqi });
    t.match(await answer, { rsc: Status.ok });
  }
  t.equal(sockets.size, 2, 'over one connection');
  t.match(await client.send(new URL(`${url}/my topic/a`), notify('5'), PATIENT), { rsc: Status.ok });
  t.equal((await listener.message()).topic, 'my topic/a');
  for (const path of ['/oneM2M/req/CAdmin/mn-1/json', '/%ff', '/a/%23'])
    await t.rejects(client.send(new URL(url + path), notify('6'), PATIENT), { status: Status.badRequest });
  await t.rejects(client.send(new URL(url), notify('7'), BRIEFLY), { status: Status.requestTimeout });
  const forbidding = { ...PATIENT, mayConnect: () => false };
  await t.rejects(
    client.send(new URL(url), notify('8'), forbidding),
    { status: Status.unreachable },
    'even when connected',
  );
  await client.close();
  await t.resolves(until(() => sockets.size === 1));
});

t.test('the client gives up on a broker that is absent, silent or forbidden', async (t) => {
  const [client, silent] = [clientFor(t), await listening(t, (socket) => socket.resume())];
  const send = (url, options) => client.send(new URL(url), notify('n'), options);
  await t.rejects(send(silent.url, { ...PATIENT, mayConnect: () => false }), {
    status: Status.unreachable,
    message: /not allowed/,
  });
  t.equal(silent.sockets.size, 0);
  await t.rejects(send(silent.url, BRIEFLY), { status: Status.unreachable, message: /no connection within/ });
  await t.rejects(send(`mqtt://127.0.0.1:${await freePort()}`, PATIENT), {
    status: Status.unreachable,
    message: /ECONNREFUSED/,
  });
});

t.test('the client keeps a bounded number of connections', async (t) => {
  const { port } = await gateway(t);
  const [client, proxy] = [clientFor(t), await proxyTo(t, port)];
  for (let n = 0; n < MAX_CONNECTIONS + 5; n++)
    await client.send(new URL(proxy.url), retrieve('r', { fr: `C${n}` }), PATIENT);
  await t.resolves(until(() => proxy.sockets.size === MAX_CONNECTIONS));
});

t.test("one receiver's silent brokers leave a connection for another", async (t) => {
  const [client, silent, broker] = [clientFor(t), await listening(t, () => {}), await openBroker(t)];
  const send = (url, receiver) =>
    client.send(new URL(`${url}/alarms`), notify('n'), { ...PATIENT, receiver });
  const flood = (n) => send(silent.url.replace('//', `//user${n}@`), 'Cflood');
  for (let n = 0; n < MAX_CONNECTIONS; n++) flood(n).catch(() => {});
  await until(() => silent.sockets.size === MAX_CONNECTIONS);
  await t.rejects(flood(MAX_CONNECTIONS), { message: /too many MQTT brokers/ });
  t.match(await send(broker.url, 'Cneighbour'), { rsc: Status.ok });
});

t.test('the uplink carries requests both ways, and comes back after a cut', async (t) => {
  const cloud = await gateway(t, { home: CLOUD, authenticator: cloudAuthenticator() });
  const proxy = await proxyTo(t, cloud.port);
  const { uplink, states, calls } = uplinkTo(t, proxy.url, { security: { identity: '/mn-1', secret: 's' } });
  await t.rejects(uplink.send(create('early'), PATIENT), { status: Status.unreachable });
  await until(() => states.length === 1);
  t.match(await uplink.send(create('up'), { ...PATIENT, serialization: 'cbor' }), {
    rsc: Status.ok,
    rqi: 'up',
  });
  t.match(cloud.calls[0].peer, { identity: '//example.org/mn-1', sender: '/mn-1' });
  t.match(await cloud.binding.send('/mn-1', retrieve('down'), PATIENT), { rsc: Status.ok, rqi: 'down' });
  t.match(calls[0].peer, { via: 'uplink', identity: '//example.org/in-1', sender: '/in-1' });
  await uplink.send(create('up'), { ...PATIENT, serialization: 'cbor' });
  t.equal(cloud.calls.length, 2, 'a forwarded request that reuses an ID is not taken for a redelivery');
  proxy.frozen = true;
  await t.rejects(uplink.send(create('timed-out'), BRIEFLY), { status: Status.requestTimeout });
  const cut = t.rejects(uplink.send(create('cut'), PATIENT), { status: Status.unreachable });
  proxy.cut();
  proxy.frozen = false;
  await cut;
  await until(() => states.length === 3);
  t.same(states, [true, false, true]);
  await uplink.send(create('after'), PATIENT);
  t.same(
    cloud.calls.slice(2).map(({ request }) => request.rqi),
    ['after'],
    'nothing that failed is sent later',
  );
});

function cloudAuthenticator() {
  const { authenticator } = bindingContext();
  authenticator.set('/mn-1', 's');
  return authenticator;
}

t.test('the uplink hears the IN alone, and survives a huge packet', async (t) => {
  const broker = await openBroker(t);
  const other = await broker.join();
  await other.subscribe('/oneM2M/resp/#');
  await other.publish('/oneM2M/req/in-1/mn-1/json', create('retained'), { retain: true });
  const { states, calls } = uplinkTo(t, broker.url);
  await until(() => states.length === 1);
  await other.publish('/oneM2M/req/mn-2/mn-1/json', create('stranger', 1, { fr: '/in-1' }));
  await other.publish('/oneM2M/req/in-1/mn-1/json', Buffer.alloc(2 << 20));
  t.match((await other.message()).value, { rsc: Status.badRequest, pc: { 'm2m:dbg': /over the limit/ } });
  await other.publish('/oneM2M/req/in-1/mn-1/json', create('real'));
  t.match((await other.message()).value, { rqi: 'real' });
  t.equal(calls.length, 1);
  t.same(states, [true]);
});

t.test('the uplink verifies a TLS broker, and redials when it falls silent', async (t) => {
  const pki = await testAuthority();
  const around = { home: CLOUD, authenticator: cloudAuthenticator(), certificates: pki.server };
  const cloud = await gateway(t, around, { tlsPort: 0 });
  const proxy = await proxyTo(t, Number(new URL(cloud.binding.urls[1]).port));
  const url = `mqtts://localhost:${proxy.port}`;
  const login = { identity: '/mn-1', secret: 's' };
  const unverified = uplinkTo(t, url, { security: { ...login, ca: (await testAuthority()).ca } });
  await until(() => unverified.causes.length > 0);
  t.match(unverified.causes[0], /certificate/);
  await unverified.uplink.close();
  const { uplink, states } = uplinkTo(t, url, { security: { ...login, ca: pki.ca }, keepAliveSeconds: 1 });
  await until(() => states.at(-1));
  proxy.frozen = true;
  await until(() => !states.at(-1));
  proxy.frozen = false;
  await until(() => states.at(-1));
  t.match(await uplink.send(create('up'), PATIENT), { rsc: Status.ok });
  t.notOk(unverified.states.includes(true));
});

t.test('attempts to connect are spread out', async (t) => {
  let attempts = 0;
  const { url } = await listening(t, (socket) => {
    attempts++;
    socket.destroy();
  });
  const { logs, states } = uplinkTo(t, url.replace('//', '//user:hidden@'));
  await until(() => attempts >= 3);
  t.same(new Set(states), new Set([false]));
  t.match(logs[0], { level: 'warn', details: { broker: url } });
  t.notMatch(JSON.stringify(logs), /hidden/);
});
