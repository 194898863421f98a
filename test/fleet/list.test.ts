// What an IN-CSE knows of its gateways.
import { once } from 'node:events';
import { get } from 'node:http';
import { createServer } from 'node:net';
import { text } from 'node:stream/consumers';
import { Aedes } from 'aedes';
import t from 'tap';
import { callControl } from '../../src/admin/control-client.js';
import { isOnline } from '../../src/services/fleet/roster/roster-entry.js';
import { ownVersion } from '../../src/util/version.js';
import { drained, startPair } from '../announcements/support.js';
import { consoleOf } from '../console/support.js';
import { join, registerCse, runCloud } from '../network/support.js';
import { movableTime, runGateway, until } from '../support/gateway.js';
import { Operation } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import { command, fleetOf, listed, pageOf } from './watching.js';

t.setTimeout(180_000);
const online = (cloud, wanted = true) => listed(cloud, '/mn-1', (each) => each.online === wanted);

for (const via of ['mqtt', 'http', 'coap'])
  await t.test(`over ${via}, a gateway that is cut off, returns and stops`, async (t) => {
    const times = { cloud: movableTime() };
    const pair = await startPair(t, { via, times });
    t.match(await listed(pair.cloud, '/mn-1', ({ backlog }) => backlog === 0), {
      online: true,
      state: 'online',
      via,
      version: ownVersion(),
      gaps: 0,
      clockOffset: 0,
      policy: null,
    });
    pair.link.cut();
    await until(async () => (times.cloud.pass(1000), !(await fleetOf(pair.cloud))[0].online), 'offline');
    pair.link.restore();
    await online(pair.cloud);
    await pair.restart('gateway');
    await drained(pair.gateway);
    await pair.gateway.close();
    t.match(
      await fleetOf(pair.cloud),
      [{ online: false, state: 'offline' }],
      'offline as soon as it has stopped',
    );
  });

await t.test('a changed status is told long before the next check, and outlasts a restart', async (t) => {
  const times = { gateway: movableTime(Date.now() - 3_600_000) };
  const pair = await startPair(t, { times, gateway: { upstream: { checkInterval: 600 } } });
  const data = await pair.container('data');
  await drained(pair.gateway);
  pair.link.cut();
  await pair.post(data, 1, 2, 3);
  await callControl(pair.gateway.settings.dataDir, 'outbox.purge', { all: true });
  await pair.post(data, 4, 5);
  pair.link.restore();
  const before = await listed(pair.cloud, '/mn-1', ({ gaps, backlog }) => gaps === 3 && backlog === 0);
  t.match(before, { dropped: 3, clockOffset: -3600, lastGap: String });
  t.match(
    (await command(pair.cloud.settings, 'fleet', 'list')).stdout,
    /\/mn-1 +online .* 0 +3 +60 min behind/,
  );

  const { traffic } = pair.link;
  const bytes = traffic.up + traffic.down;
  const metrics = await pageOf(pair.cloud, 'metrics');
  await fleetOf(pair.cloud);
  t.equal(traffic.up + traffic.down, bytes, 'looking costs the uplink nothing');
  t.match(metrics, 'postern_fleet_gateway_online{gateway="/mn-1"} 1');
  t.match(metrics, 'postern_fleet_gateway_gap_readings{gateway="/mn-1"} 3');
  const proxied = await pageOf(pair.cloud, 'metrics', { 'X-Forwarded-For': '192.0.2.1' });
  t.match(proxied, 'postern_fleet_gateways{state="online"} 1');
  t.notMatch(proxied, 'mn-1', 'other machines get only the totals');
  for (const headers of [{ Host: 'page.example.org' }, { 'X-Forwarded-Proto': 'https' }]) {
    const [response] = await once(
      get(new URL('/_/metrics', pair.cloud.url('http')), { headers }),
      'response',
    );
    const page = await text(response);
    t.same([page.includes('postern_fleet_gateways'), page.includes('mn-1')], [true, false]);
  }

  pair.link.cut();
  const [last] = [await online(pair.cloud, false)];
  await pair.restart('cloud');
  t.strictSame(await fleetOf(pair.cloud), [last]);
  await pair.cloud.admin.delete('cloud/mn-1');
  await registerCse(pair.cloud, '/mn-1');
  await pair.restart('cloud');
  t.match(await fleetOf(pair.cloud), [{ version: null, gaps: 0 }], 'its record goes with its registration');
});

await t.test('behind an external broker, a quiet gateway is asked', async (t) => {
  const broker = await Aedes.createBroker();
  const server = createServer((socket) => broker.handle(socket));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const url = `mqtt://127.0.0.1:${server.address().port}`;
  const time = movableTime();
  const cse = { role: 'in', id: '/in-1', name: 'cloud' };
  const cloud = await runGateway(
    t,
    { cse, registration: { cses: ['/mn-*'] }, mqtt: { url }, log: { level: 'silent' } },
    { time },
  );
  const link = await startProxy(t, url);
  const gateway = await join(t, '/mn-1', link.url, { mqtt: false, coap: false });
  await drained(gateway);
  time.pass(3_600_000);
  t.match(await fleetOf(cloud), [{ online: true }], 'it answers');
  link.cut();
  time.pass(30_000);
  t.match(await fleetOf(cloud), [{ online: false }], 'it does not');
  link.restore();
  await online(cloud);
  await Promise.all([gateway.close(), cloud.close()]);
  await new Promise((resolve) => broker.close(resolve));
  server.close();
});

await t.test('gateways that say nothing, or nonsense, of themselves', async (t) => {
  const cloud = await runCloud(t);
  await callControl(cloud.settings.dataDir, 'credential.add', { id: '/mn-added' });
  await callControl(cloud.settings.dataDir, 'credential.add', { id: 'Csensor' });
  await registerCse(cloud, '/mn-other');
  await cloud.as('/mn-other').retrieve('cloud/mn-other');
  await registerCse(cloud, '/mn-rude');
  const status = {
    backlog: '9\n9',
    dropped: -1,
    policy: { version: 4, refused: 5, error: 'a\x1b[2J\nb'.padEnd(3000, '!') },
  };
  const hello = {
    version: 1,
    store: 's',
    boot: 'b',
    time: 2 ** 53 - 1,
    payloadBytes: 1,
    software: '1"} 1\nx{',
    status,
  };
  await cloud
    .as('/mn-rude')
    .send({ op: Operation.update, to: 'cloud/mn-rude/postern-sync', pc: { 'pst:hello': hello } });

  t.match(JSON.parse((await command(cloud.settings, 'fleet', 'list', '--json')).stdout), [
    { id: '/mn-added', online: false, state: 'added', lastContact: null },
    { id: '/mn-other', online: true, lastContact: String, via: 'http', version: null, backlog: null },
    { id: '/mn-rude', version: null, backlog: null, dropped: null, policy: { version: 4, refused: 5 } },
  ]);
  const { stdout } = await command(cloud.settings, 'fleet', 'list');
  t.match(
    stdout,
    /^2 of 3 gateways online\.\n\/mn-rude did not apply policy version 5: a\\u001b\[2J\\u000ab!{9,300}…\n$/m,
  );
  const metrics = await pageOf(cloud, 'metrics');
  t.match(metrics, 'postern_fleet_gateway_info{gateway="/mn-rude",version=""} 1');
  t.match(metrics, 'postern_fleet_gateway_policy_failed{gateway="/mn-rude"} 1');
  const { query } = await consoleOf(cloud).logIn();
  t.match(await query('fleet', { search: 'added' }), {
    items: { length: 1, 0: { id: '/mn-added' } },
    counts: { online: 2, added: 1 },
  });
  const refused = await command((await runGateway(t)).settings, 'fleet', 'list');
  t.match(refused, { code: 1, stderr: /only an IN-CSE/ });
});

await t.test('a connection to the embedded broker counts while its pings come', async (t) => {
  const postern = { record: { report: { checkInterval: 600 } } };
  t.same(
    [31_000, 46_000].map((silence) => isOnline(postern, 0, silence)),
    [true, false],
  );
  t.same(
    [600_000, Infinity].map((silence) => isOnline({ record: {} }, 0, silence)),
    [true, false],
  );
});
