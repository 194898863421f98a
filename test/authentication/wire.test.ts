// The check of From and the credentials, through a running gateway and each of its bindings.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:https';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { callControl } from '../../src/admin/control-client.js';
import { needsAddon } from '../bindings/coap/support.js';
import { testAuthority } from '../support/certificates.js';
import { ALL, scratch, spawnGateway, until } from '../support/gateway.js';
import { Operation, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const authority = await testAuthority();
const { ca } = authority;
const tls = { identities: { 'valve 7': 'Cvalve' } };
for (const [name, pem] of Object.entries(authority.server))
  writeFileSync((tls[name] = join(scratch(), name)), pem);

const gateway = await spawnGateway(t, {
  admin: { trustLoopback: false },
  coap: { port: 0, dtlsPort: needsAddon.skip ? undefined : 0 },
  mqtt: { port: 0, tlsPort: 0 },
  http: { port: 0, tlsPort: 0 },
  tls,
  registration: { cses: ['/mn-2'] },
  log: { level: 'debug' },
});
const { dataDir } = gateway.settings;

const secrets = [];
async function credential(action, id) {
  const issued = await callControl(dataDir, `credential.${action}`, { id });
  if (issued.secret) secrets.push(issued.secret);
  return { ...issued, ca };
}

const admin = gateway.as('CAdmin', { security: await credential('add', 'CAdmin') });
for (const [rn, acaf] of Object.entries({ open: false, proved: true })) {
  const { ri } = await admin.policy('-', [{ acor: ['all'], acop: ALL, acaf }]);
  await admin.make('-', 'cnt', { rn, acpi: [ri] });
}
const read = async (from, options, name = 'open') =>
  (await gateway.as(from, options).retrieve(`gateway/${name}`)).rsc;

/** A client that listens and publishes on its own topic, whatever From says. */
async function onTopic(t, level, { identity, secret } = {}) {
  const client = await connectAsync(gateway.url('mqtt').href, {
    username: identity,
    password: secret,
    reconnectPeriod: 0,
  });
  t.teardown(() => client.endAsync(true));
  await client.subscribeAsync(`/oneM2M/resp/${level}/mn-1/json`);
  let count = 0;
  const ask = async (fr, name = 'open') => {
    const request = { op: Operation.retrieve, to: `gateway/${name}`, fr, rqi: `r${count++}`, rvi: '3' };
    client.publish(`/oneM2M/req/${level}/mn-1/json`, JSON.stringify(request));
    return JSON.parse((await once(client, 'message'))[1]).rsc;
  };
  return { client, ask };
}

for (const via of ['coap', 'http']) {
  t.test(`${via}: an ID is refused from the moment it has a credential`, async (t) => {
    const id = `Cplain-${via}`;
    t.strictSame(
      [await read(id, { via }), await read(id, { via }, 'proved')],
      [Status.ok, Status.noPrivilege],
    );
    await credential('add', id);
    for (const from of [
      id,
      `/mn-1/${id}`,
      `//EXAMPLE.org/mn-1/${id}`,
      'CAdmin',
      '/mn-1/CAdmin',
      '/mn-1',
      'Cvalve',
    ]) {
      t.equal(await read(from, { via }), Status.securityAssociationRequired, from);
    }
    await credential('remove', id);
    t.equal(await read(id, { via }), Status.ok);
  });
}

t.test('mqtt: From must agree with the topic', async (t) => {
  const { ask } = await onTopic(t, 'Cfree');
  t.strictSame(
    [await ask('Cfree'), await ask('/mn-1/Cfree'), await ask('Cfree', 'proved')],
    [Status.ok, Status.ok, Status.noPrivilege],
  );
  t.strictSame(
    [await ask('Cother'), await ask('CAdmin'), await ask('/mn-1')],
    [Status.notAuthenticated, Status.securityAssociationRequired, Status.securityAssociationRequired],
  );
  const proved = await onTopic(t, 'Ctopic', await credential('add', 'Ctopic'));
  t.strictSame(
    [await proved.ask(undefined, 'proved'), await proved.ask('Cfree'), await proved.ask('CAdmin')],
    [Status.ok, Status.notAuthenticated, Status.notAuthenticated],
  );
  await t.rejects(onTopic(t, 'Ctopic'), { message: /Subscribe error/ }, 'its topic is closed to others');
});

for (const via of ['coaps', 'mqtts', 'https']) {
  t.test(
    `${via}: a secret proves its ID until it is rotated`,
    via === 'coaps' ? needsAddon : {},
    async (t) => {
      const id = `Csecure-${via}`;
      const security = await credential('add', id);
      for (const from of [id, `//example.org/mn-1/${id}`, undefined])
        t.equal(await read(from, { via, security }, 'proved'), Status.ok);
      // On MQTT the broker refuses another's topic before From is ever read.
      for (const from of via === 'mqtts' ? [] : ['Cother', 'CAdmin'])
        t.equal(await read(from, { via, security }), Status.notAuthenticated);
      const rotated = await credential('rotate', id);
      const stale = await read(id, { via, security, timeoutMs: 500 }).catch((error) => error.status);
      t.ok(
        [Status.notAuthenticated, Status.requestTimeout, Status.unreachable].includes(stale),
        `the old secret gets ${stale}`,
      );
      t.equal(await read(id, { via, security: rotated }, 'proved'), Status.ok);
    },
  );
}

t.test('a client certificate proves the ID that it maps to', async (t) => {
  const security = await authority.client('valve 7');
  for (const via of ['mqtts', 'https']) t.equal(await read('Cvalve', { via, security }, 'proved'), Status.ok);
  t.equal(await read('Cother', { via: 'https', security }), Status.notAuthenticated);
  const forged = { ...(await (await testAuthority()).client('valve 7')), ca };
  t.equal(await read('Cvalve', { via: 'https', security: forged }), Status.securityAssociationRequired);
});

t.test('only a proved and registered CSE relays, and proves nobody', async (t) => {
  const security = await credential('add', '/mn-2');
  t.equal(await read('/mn-2/Cfar', { security }), Status.notAuthenticated);
  await gateway
    .as('/mn-2', { security })
    .make(
      '-',
      'csr',
      { csi: '/mn-2', cb: '/mn-2/edge', rr: false, srv: ['3'] },
      { ty: ResourceType.remoteCse },
    );
  await gateway.as('Slocal').register('local');
  const { ask } = await onTopic(t, 'mn-2', security);
  for (const relay of [ask, (from, name) => read(from, { security }, name)]) {
    t.strictSame(
      [await relay('/mn-2/Cfar'), await relay('/mn-2/Cfar', 'proved')],
      [Status.ok, Status.noPrivilege],
    );
    for (const from of ['CAdmin', '/mn-1/Cfree', '/Slocal', '/mn-1'])
      t.equal(await relay(from), Status.notAuthenticated, from);
  }
  t.equal(await read('/mn-2/Cfar', { via: 'coap' }), Status.securityAssociationRequired);
});

t.test('removing a credential ends its live connections, and no others', async (t) => {
  const security = await credential('add', 'Cleaving');
  const [leaving, staying] = [
    await onTopic(t, 'Cleaving', security),
    await onTopic(t, 'Cstaying', await credential('add', 'Cstaying')),
  ];
  const agent = new Agent({ keepAlive: true });
  t.teardown(() => agent.destroy());
  const request = get(new URL('/gateway/proved', gateway.url('https')), {
    agent,
    headers: { 'x-m2m-ri': 'r', 'x-m2m-rvi': '3' },
    pskCallback: () => ({ identity: security.identity, psk: Buffer.from(security.secret) }),
    checkServerIdentity: () => undefined,
  });
  const [response] = await once(request, 'response');
  const { socket } = response;
  t.equal(response.headers['x-m2m-rsc'], '2000');
  await once(response.resume(), 'end');

  await credential('remove', 'Cleaving');
  // Sooner than the keep-alive time-out, which would close it anyway.
  await until(() => !leaving.client.connected && socket.destroyed, 'both connections to end', 4000);
  t.equal(await staying.ask('Cstaying', 'proved'), Status.ok);
  await t.rejects(onTopic(t, 'Cleaving', security), { message: /Connection refused/ });
});

t.test('no secret reaches the log or the store', async (t) => {
  t.equal(
    await read('Cfree', { security: { identity: secrets[0], secret: secrets[1] } }),
    Status.notAuthenticated,
  );
  await gateway.close();
  t.match(gateway.output(), 'credential rotated', 'the log was on');
  const kept = gateway.output() + readFileSync(join(dataDir, 'data.mdb'), 'latin1');
  t.strictSame(
    secrets.filter((secret) => kept.includes(secret)),
    [],
  );
});
