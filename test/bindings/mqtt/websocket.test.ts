import { once } from 'node:events';
import { createWebSocketStream, WebSocket } from 'ws';
import { callControl } from '../../../src/admin/control-client.js';
import { testAuthority } from '../../support/certificates.js';
import { runGateway } from '../../support/gateway.js';
import { Status } from '../../support/names.js';
import { create, gateway, RawClient, REFUSED, retrieve, until } from './support.js';
import t from '../../support/tap.js';

const DASHBOARD = 'https://dashboard.example.org';

/** Rejects if the upgrade is refused. */
async function join(t, url, options = {}, fields = {}) {
  const webSocket = new WebSocket(new URL('/mqtt', url), 'mqtt', options);
  t.teardown(() => webSocket.terminate());
  await once(webSocket, 'open');
  const stream = createWebSocketStream(webSocket, { allowHalfOpen: false });
  const client = new RawClient(Object.assign(stream, { setNoDelay: () => stream }));
  client.write({ cmd: 'connect', clientId: '', ...fields });
  return Object.assign(client, { webSocket, connack: await client.next('connack') });
}

t.test('requests go over WebSocket, in any framing, and within the limits', async (t) => {
  const { binding, limits } = await gateway(t, {}, { wsPort: 0 });
  const url = binding.urls[1];
  const client = await join(t, url);
  t.equal(client.webSocket.protocol, 'mqtt');
  const con = 'x'.repeat(200_000);
  t.ok((await client.ask('Cpump', create('1', con))).pc['m2m:cin'].con === con);
  t.match(await client.ask('Cpump', create('2', 'x'.repeat(limits.payloadBytes + 5000))), {
    rsc: Status.badRequest,
  });
  for (const frame of ['c0', '00c0', '00']) client.webSocket.send(Buffer.from(frame, 'hex'));
  t.ok((await client.next('pingresp')) && (await client.next('pingresp')), 'a frame need not be a packet');
  for (const frame of ['text', Buffer.alloc(3 * limits.payloadBytes)]) {
    const other = await join(t, url);
    other.webSocket.send(frame);
    await t.resolves(until(() => other.closed));
  }
  t.equal((await fetch(url.replace('ws:', 'http:'))).status, 426);
  t.match(await client.ask('Cpump', retrieve('3')), { rsc: Status.ok });
});

t.test('only a listed origin connects, and no page or proxy is trusted as loopback', async (t) => {
  const warnings = [];
  const logger = { debug() {}, info() {}, error() {}, warn: (_details, message) => warnings.push(message) };
  const site = await runGateway(
    t,
    { mqtt: { port: 0, wsPort: 0, allowedOrigins: [`${DASHBOARD}/`] } },
    { logger },
  );
  const url = site.url('ws');
  const rebound = {
    origin: `http://rebound.example:${url.port}`,
    headers: { Host: `rebound.example:${url.port}` },
  };
  for (const options of [
    { origin: 'https://other.example.org' },
    { origin: 'null' },
    { origin: `${DASHBOARD}:8443` },
    rebound,
  ]) {
    await t.rejects(join(t, url, options), /403/);
  }
  t.match(warnings, [/other\.example\.org.*mqtt\.allowedOrigins/]);
  const grantsOf = async (options, fields) => (await join(t, url, options, fields)).subscribe('#', 'news');
  t.same(await grantsOf({}), [1, 1]);
  t.same(await grantsOf({ origin: `https://${url.host}` }), [1, 1], 'as paho-mqtt sends it');
  t.same(await grantsOf({ origin: DASHBOARD }), [REFUSED, 1]);
  t.same(await grantsOf({ headers: { 'X-Forwarded-For': '192.0.2.1' } }), [REFUSED, 1]);

  const { secret } = await callControl(site.settings.dataDir, 'credential.add', { id: 'CAdmin' });
  const login = { username: 'CAdmin', password: Buffer.from(secret) };
  t.same(await grantsOf({ origin: DASHBOARD }, login), [1, 1]);
  t.match((await join(t, url, { headers: { 'X-Forwarded-For': '192.0.2.1' } }, login)).connack, {
    returnCode: 4,
  });
});

t.test('a proxy header does not give a client one rate limit for each name that it uses', async (t) => {
  const site = await runGateway(t, { mqtt: { port: 0, wsPort: 0 }, limits: { requestsPerSecond: 1 } });
  const client = await join(t, site.url('ws'), { headers: { 'X-Forwarded-For': '192.0.2.1' } });
  const names = Array.from({ length: 40 }, (_, index) => `C${index}`);
  await client.subscribe(...names.map((name) => `/oneM2M/resp/${name}/+/#`));
  for (const fr of names) await client.publish(`/oneM2M/req/${fr}/mn-1/json`, retrieve(fr, { fr }));
  const statuses = new Set();
  for (const _ of names) statuses.add((await client.message()).value.rsc);
  t.same(statuses, new Set([Status.notFound, Status.internalError]));
});

t.test('over TLS a certificate or a password proves an ID, until its credential changes', async (t) => {
  const pki = await testAuthority();
  const site = await gateway(t, { certificates: pki.server }, { wssPort: 0 });
  site.enrol('Cdoor');
  const url = site.binding.urls[1];
  const clients = [
    await join(t, url, await pki.client('Cdoor')),
    await join(t, url, { ca: pki.ca }, { username: 'Cdoor', password: Buffer.from('secret of Cdoor') }),
  ];
  for (const client of clients) t.same(await client.subscribe('Cdoor/#'), [1]);
  t.same(await (await join(t, url, { ca: pki.ca })).subscribe('Cdoor/#'), [REFUSED]);
  site.authenticator.remove('Cdoor');
  await t.resolves(until(() => clients.every(({ closed }) => closed)));
});

t.test('a refused key or password is reported, with no name that could be a secret', async (t) => {
  const refusals = [];
  const site = await gateway(t, { onRefusedConnection: (it) => refusals.push(it) }, { tlsPort: 0 });
  site.enrol('Cdoor');
  const keyed = (identity, maxVersion) => ({
    maxVersion,
    ciphers: 'TLS_AES_128_GCM_SHA256:PSK-AES128-GCM-SHA256',
    pskCallback: () => ({ identity, psk: Buffer.from('a guess') }),
  });
  const attempts = [
    [{ tls: keyed('Cdoor', 'TLSv1.2') }, { name: 'Cdoor', cause: /key is wrong/ }],
    [{ tls: keyed('Cdoor', 'TLSv1.3') }, { name: 'Cdoor', cause: /key is wrong/ }],
    [{ tls: keyed('Cdor', 'TLSv1.2') }, { name: 'Cdor', cause: /no credential/ }],
    [
      { username: 'Cdoor', password: Buffer.from('a guess') },
      { name: 'Cdoor', cause: /password/ },
    ],
    [
      { username: 'secret of Cdoor', password: Buffer.from('Cdoor') },
      { name: /^$/, cause: /password/ },
    ],
  ];
  for (const [options, wanted] of attempts) {
    await site.join(options);
    t.match(await until(() => refusals.shift()), { via: 'mqtt', address: '127.0.0.1', ...wanted });
  }
});
