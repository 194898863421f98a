// Loopback stands for the NAT's one address. FAULTS=long runs 1,000 gateways over MQTT.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect } from 'node:net';
import { join } from 'node:path';
import { connect as connectTls, createSecureContext } from 'node:tls';
import { generate, parser } from 'mqtt-packet';

import { createClient } from '../../bindings/index.js';
import { Credentials } from '../../src/authentication/credentials.js';
import { initialFiles } from '../../src/cli/initial-files.js';
import { writeNewFiles } from '../../src/cli/new-files.js';
import { loadSettings } from '../../src/config/load.js';
import { homeOf } from '../../src/config/schema.js';
import { readTextFile } from '../../src/config/text-file.js';
import { originator, runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const IS_LONG = process.env.FAULTS === 'long';
const [GATEWAYS, PER_PEER, start] = IS_LONG ? [1000, 64, spawnGateway] : [20, 2, runGateway];
const secretOf = (id) => `the-secret-of-the-gateway${id}`;

/** Sends one request. A thousand of Postern's own clients, each with a TLS context, are too slow for one process. */
function lightClient(secureContext) {
  let socket;
  const send = (url, request, { security: { identity, secret } }) =>
    new Promise((resolve, reject) => {
      const topic = (kind) => `/oneM2M/${kind}${identity}/in-1/json`;
      const write = (packet) => socket.write(generate(packet));
      const packets = parser().on('packet', ({ cmd, returnCode, payload }) => {
        if (cmd === 'publish') resolve(JSON.parse(payload));
        else if (returnCode) reject(new Error(`CONNACK ${returnCode}`));
        else if (cmd === 'connack')
          write({ cmd: 'subscribe', messageId: 1, subscriptions: [{ topic: topic('resp'), qos: 0 }] });
        else write({ cmd: 'publish', topic: topic('req'), payload: JSON.stringify(request) });
      });
      socket = (url.protocol === 'mqtts:' ? connectTls : connect)({
        host: url.hostname,
        port: Number(url.port),
        secureContext,
      });
      socket.on('data', (data) => packets.parse(data)).on('error', reject);
      socket.on('close', () => reject(new Error('closed')));
      write({ cmd: 'connect', clientId: randomUUID(), username: identity, password: Buffer.from(secret) });
    });
  return { send, close: async () => void socket?.destroy() };
}

/** As `postern init --role in` sets it up, with `count` gateways that have a secret. */
async function startIn(t, count, limits = {}, { prefix = '/mn-', ...changes } = {}) {
  const file = join(scratch(), 'gateway.yaml');
  writeNewFiles(
    'init',
    (await initialFiles(file, { cse: { id: '/in-1', role: 'in', name: 'cloud' } }, [])).files,
  );
  const written = await loadSettings({ file, env: {} });
  const ids = Array.from({ length: count }, (_, index) => prefix + index);
  const home = homeOf(written);
  await new Credentials(written.dataDir, home, console).putAll(() =>
    ids.map((identity) => ({ identity, secret: secretOf(identity), issued: '' })),
  );
  const ports = { host: '127.0.0.1', port: 0 };
  const settings = {
    ...written,
    coap: { ...ports, dtlsPort: 0 },
    mqtt: { ...ports, tlsPort: 0 },
    http: { ...ports, tlsPort: 0 },
    limits: { ...written.limits, includeLoopback: true, connectionsPerPeer: PER_PEER, ...limits },
    log: { level: 'silent' },
    ...changes,
  };
  const ca = readTextFile(written.tls.clientCa);
  const secureContext = createSecureContext({ ca });
  /** A new connection, which is tried once. */
  const dial = (url, identity, secret = secretOf(identity)) => {
    const client = url.protocol.startsWith('mqtt')
      ? lightClient(secureContext)
      : createClient(home, written.limits);
    t.teardown(() => client.close());
    const options = { serialization: 'json', timeoutMs: 60_000, security: { identity, secret, ca } };
    return {
      ...originator(identity, (request) => client.send(url, request, options)),
      close: () => client.close(),
    };
  };
  return { server: await start(t, settings), settings, ids, dial };
}

const register = (gateway) =>
  gateway.create(
    'cloud',
    'csr',
    { rn: gateway.from.slice(1), cb: `${gateway.from}/gateway`, rr: false },
    { ty: ResourceType.remoteCse },
  );
const outcomes = async (requests) => [
  ...new Set(await Promise.all(requests.map((request) => request.then(({ rsc }) => rsc, String)))),
];

async function openIdle(t, { port }, count) {
  const sockets = Array.from({ length: count }, () =>
    connect(Number(port), '127.0.0.1')
      .on('error', () => {})
      .resume(),
  );
  t.teardown(() => sockets.forEach((socket) => socket.destroy()));
  await Promise.all(sockets.map((socket) => once(socket, 'connect').catch(() => {})));
  return () => sockets.filter((socket) => !socket.destroyed).length;
}

for (const scheme of IS_LONG ? ['mqtt', 'mqtts'] : ['mqtts', 'https', 'coaps'])
  t.test(`over ${scheme}, all register at once, and all return at once after a restart`, async (t) => {
    const { server, settings, ids, dial } = await startIn(t, GATEWAYS, { requestsPerSecond: 5 });
    const first = ids.map((id) => dial(server.url(scheme), id));
    t.same(await outcomes(first.map(register)), [Status.created]);
    await Promise.all(first.map(({ close }) => close()));
    await server.close();

    const url = (await start(t, settings)).url(scheme);
    const wrong = Array.from({ length: scheme === 'coaps' ? 0 : PER_PEER }, () =>
      dial(url, ids[0], 'the-wrong-secret')
        .retrieve('cloud')
        .then(
          ({ rsc }) => rsc === Status.ok,
          () => false,
        ),
    );
    t.same(await outcomes(ids.map((id) => dial(url, id).retrieve(`cloud${id}`))), [Status.ok]);
    for (const wasServed of await Promise.all(wrong)) t.notOk(wasServed, 'beside a wrong password');
  });

t.test('peers that prove nothing stay capped, and keep no gateway out', async (t) => {
  const { server, ids, dial } = await startIn(t, 2, { connectionsPerPeer: 3 });
  const url = server.url('mqtts');
  const whileAway = await openIdle(t, url, 20);
  await until(() => whileAway() <= 3 + (2 + 3), 'the cap and the reserve');
  t.equal(whileAway(), 8);
  t.same(await outcomes(ids.map((id) => register(dial(url, id)))), [Status.created]);

  const afterwards = await openIdle(t, url, 5);
  await until(() => afterwards() === 0, 'no reserve while no gateway is away', 8000);
});

/** Opens a connection for each ID in turn, and tells which were served. */
async function servedAmong({ server, dial }, ids) {
  const served = [];
  for (const id of ids)
    served.push(
      await dial(server.url('mqtts'), id)
        .retrieve('cloud')
        .then(
          () => true,
          () => false,
        ),
    );
  return served;
}

t.test("one gateway's connections are capped too", async (t) => {
  const site = await startIn(t, 2, { connectionsPerPeer: 2 });
  t.same(await servedAmong(site, ['/mn-0', '/mn-0', '/mn-0', '/mn-1']), [true, true, false, true]);
});

t.test("one tenant's gateways leave room for the others", async (t) => {
  const site = await startIn(t, 4, { connections: 20, connectionsPerPeer: 8 });
  const counts = [];
  for (const id of site.ids.slice(0, 3))
    counts.push((await servedAmong(site, Array(8).fill(id))).filter(Boolean).length);
  t.same(counts, [8, 3, 3]);
  t.same(await servedAmong(site, ['/mn-3']), [true]);
});

t.test('only the gateways of an IN-CSE have shares of their own', async (t) => {
  const cases = {
    'applications at an IN-CSE': { prefix: '/Sapp-', registration: { cses: ['/mn-*'] } },
    'CSEs at a gateway': { cse: { id: '/in-1', role: 'mn', name: 'cloud' } },
  };
  for (const [name, changes] of Object.entries(cases)) {
    const site = await startIn(t, 3, { connectionsPerPeer: 2 }, changes);
    t.same(await servedAmong(site, site.ids), [true, true, false], name);
  }
});
