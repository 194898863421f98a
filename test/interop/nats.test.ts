// Two IN-CSEs and their gateways on one NATS cluster and one database.
import { readFileSync } from 'node:fs';
import { startPostgresql } from '../../scripts/bench/postgresql.js';
import { parseSettings } from '../../src/config/parse.js';
import { EgressGuard } from '../../src/network/egress-guard.js';
import { contentsAt, drained, PLANT, statusOf } from '../announcements/support.js';
import { cloudSettings, eventually, gatewaySettings } from '../network/support.js';
import { runGateway, until } from '../support/gateway.js';
import { ALL, Status } from '../support/names.js';
import { startNats } from '../support/nats.js';
import t from '../support/tap.js';

t.setTimeout(300_000);

t.test('every reading arrives once while a node of the broker is killed', async (t) => {
  const starting = startPostgresql({ options: { fsync: 'off' } });
  t.teardown(async () => (await starting).close());
  const [database, nodes] = await Promise.all([starting, startNats(t)]);
  const brokers = (...order) => {
    const [url, ...fallbackUrls] = order.map((index) => nodes[index].url);
    return { url, fallbackUrls };
  };
  const common = { coap: false, routing: { timeout: 3 } };
  // The first node serves one site's IN-CSE, and the other site's gateway.
  const orders = [
    [
      [0, 1, 2],
      [1, 2, 0],
    ],
    [
      [2, 0, 1],
      [0, 2, 1],
    ],
  ];
  const sites = await Promise.all(
    orders.map(async ([cloudOrder, gatewayOrder], index) => {
      const [cloudId, id] = [`/in-${index + 1}`, `/mn-${index + 1}`];
      const cse = { role: 'in', id: cloudId, name: 'cloud' };
      const cloud = await runGateway(
        t,
        cloudSettings({ ...common, cse, mqtt: brokers(...cloudOrder), postgresql: database.settings }),
      );
      const upstream = { ...brokers(...gatewayOrder), id: cloudId, replicate: [`${PLANT}/*`] };
      const gateway = await runGateway(
        t,
        gatewaySettings(id, upstream.url, { ...common, mqtt: false, upstream }),
      );
      const plant = gateway.direct('Cplant');
      await plant.register('plant');
      const policy = await plant.policy(PLANT, [{ acor: ['Cplant', `${cloudId}/Cpanel`], acop: ALL }]);
      const flow = await plant.make(PLANT, 'cnt', { rn: 'flow', acpi: [policy.ri] });
      await cloud.as('Cpanel').register('panel');
      await drained(gateway);
      return { id, cloud, gateway, plant, flow };
    }),
  );
  for (const { cloud } of sites) {
    const { state, lastError } = await until(async () => {
      const { postgresql } = await statusOf(cloud);
      return postgresql.state !== 'connecting' && postgresql;
    });
    t.same([state, lastError], ['up', undefined], 'both find the table, though they start at once');
  }

  const sent = [];
  const postUntil = (probe) =>
    until(async () => {
      const con = sent.push(sent.length + 1);
      await Promise.all(sites.map(({ plant, flow }) => plant.make(flow.ri, 'cin', { con })));
      return probe();
    });
  const delivered = () =>
    Promise.all(sites.map(async ({ gateway }) => (await statusOf(gateway)).outbox.delivered));
  await postUntil(async () => Math.min(...(await delivered())) > 10);
  await nodes[0].kill();
  const beforeKill = sent.length;
  await postUntil(async () => sent.length > beforeKill + 20);

  for (const { id, cloud, gateway, flow } of sites) {
    await drained(gateway);
    t.same(await contentsAt(cloud, flow.at[0]), sent);
    const latest = await eventually(cloud.as('Cpanel'), `${id}/${PLANT}/flow/la`);
    t.equal(latest.con, sent.length, 'a request from the IN-CSE reaches its gateway again');
    await until(async () => (await statusOf(cloud)).postgresql.backlog === 0);
    const rows = await database.query('SELECT value FROM readings WHERE gateway = $1 ORDER BY value', [id]);
    t.same(
      rows.map(({ value }) => value),
      sent,
    );
  }
  const [, query] = /```sql\n([^`]*)/.exec(
    readFileSync(new URL('../../../docs/postgresql.md', import.meta.url), 'utf8'),
  );
  t.same(
    new Set((await database.query(query)).map(({ metric }) => metric)),
    new Set(['/mn-1', '/mn-2']),
    "the manual's query",
  );
  t.equal(
    (await sites[0].cloud.admin.retrieve('cloud/mn-2_Annc')).rsc,
    Status.notFound,
    'each has only its share',
  );
});

t.test('the other nodes get the same protection as the first', async (t) => {
  const parse = (url, fallback) => () =>
    parseSettings(gatewaySettings('/mn-1', url, { upstream: { fallbackUrls: [fallback] } }));
  t.throws(parse('mqtts://127.0.0.1', 'mqtt://127.0.0.1'), /fallbackUrls.* starts with mqtt:/);
  t.throws(parse('mqtt://127.0.0.1', 'mqtt://nats.example.org'), /fallbackUrls.* without TLS/);
  const mqtt = { url: 'mqtt://127.0.0.1:1', fallbackUrls: ['mqtt://127.0.0.1:2'] };
  const guard = new EgressGuard(parseSettings({ mqtt }), () => []);
  t.equal(await guard.namesOwnBroker(new URL('mqtt://127.0.0.1:2/topic')), true);
});
