// The sink against Debian's PostgreSQL. Each subtest has a table of its own.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { startPostgresql } from '../../scripts/bench/postgresql.js';
import { callControl } from '../../src/admin/control-client.js';
import { parseSettings } from '../../src/config/parse.js';
import { pack } from '../../src/network/batching/batch-format.js';
import { decodeCbor } from '../../src/protocol/codecs/cbor.js';
import { ANNOUNCED } from '../../src/protocol/resource-types.js';
import { jsonbOf } from '../../src/services/postgresql/content.js';
import { contentsAt, drained, imageOf, PLANT, startPair, statusOf } from '../announcements/support.js';
import { cloudSettings, registerCse } from '../network/support.js';
import { testAuthority } from '../support/certificates.js';
import { movableTime, runGateway, scratch, spawnGateway, until } from '../support/gateway.js';
import { Operation, ResourceType, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';
import t from '../support/tap.js';

t.setTimeout(300_000);
const authority = await testAuthority();
// Only the server's process crashes here, and the kernel keeps what that has written.
const options = { fsync: 'off' };
const database = await startPostgresql({ tls: await authority.serverFor(['127.0.0.1']), options });
t.teardown(() => database.close());

const QUIET = { coap: false, mqtt: false, log: { level: 'silent' } };
const range = (from, to) => Array.from({ length: to - from + 1 }, (_, index) => from + index);
const sinkOf = async (cse) => (await statusOf(cse)).postgresql;
const sinkIs = (cse, fits) =>
  until(async () => ((sink) => (fits(sink) ? sink : sleep(80)))(await sinkOf(cse)), String(fits), 30_000);
const written = (cse) => sinkIs(cse, ({ state, backlog }) => state === 'up' && backlog === 0);
const failed = async (cse) => (await sinkIs(cse, ({ state }) => state === 'down')).lastError.cause;
const valuesIn = async (table) =>
  (await database.query(`SELECT value FROM ${table} ORDER BY value`)).map(({ value }) => value);

/** Settings for a sink that reaches the database through a link that can fail. */
async function behindLink(t, table, others = {}) {
  const link = await startProxy(t, database.settings.url);
  return { link, postgresql: { ...database.settings, url: `${link.url}/postgres`, table, ...others } };
}

async function startSite(t, postgresql, overrides = {}, options = {}) {
  const gateway = await runGateway(t, { ...QUIET, postgresql, ...overrides }, options);
  await gateway.as('Cplant').register('plant');
  return gateway;
}

async function post(cse, to, values) {
  const plant = cse.direct ? cse.direct('Cplant') : cse.as('Cplant');
  await Promise.all(values.map((con) => plant.make(to, 'cin', { con })));
}

await t.test('a kill of either side under load loses and repeats nothing', async (t) => {
  const postgresql = { ...database.settings, table: 'kills' };
  let gateway = await spawnGateway(t, { ...QUIET, log: { level: 'info' }, postgresql });
  await gateway.as('Cplant').register('plant');
  const { ri } = await gateway.as('Cplant').make(PLANT, 'cnt', { mni: 1 });
  let count = 0;
  const postUntil = (probe) =>
    until(async () => (await post(gateway, ri, range(count + 1, (count += 5))), probe()));
  await postUntil(async () => (await sinkOf(gateway)).written > 0);
  await database.crash();
  await postUntil(async () => (await sinkOf(gateway)).state === 'down');
  await database.start();
  await postUntil(async () => (await sinkOf(gateway)).state === 'up');
  await gateway.kill();
  t.match(gateway.output(), 'cannot write to PostgreSQL');
  t.notMatch(gateway.output(), postgresql.password);
  gateway = await runGateway(t, { ...gateway.settings, ...QUIET });
  await written(gateway);
  t.same(await valuesIn('kills'), range(1, count));
});

// The rest leave the server running, and spend most of their time waiting.
t.jobs = 4;

t.test('every kind of reading and content becomes a row', async (t) => {
  const gateway = await startSite(t, { ...database.settings, table: 'kinds', containers: [`${PLANT}/*`] });
  const plant = gateway.as('Cplant');
  const flow = await plant.make(PLANT, 'cnt', { rn: 'flow' });
  const other = await gateway.admin.make('-', 'cnt', { rn: 'other' });
  await gateway.admin.make(other.ri, 'cin', { con: 1 });
  await written(gateway);
  await database.query(`
    CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
      IF NEW.content = '"unfit"' THEN RAISE data_exception; END IF; RETURN NEW; END $$;
    CREATE TRIGGER refuse BEFORE INSERT ON kinds FOR EACH ROW EXECUTE FUNCTION refuse()`);

  const json = (text) => ['application/json', `{"m2m:cin":{"con":${text}}}`];
  const cbor = (hex) => ['application/cbor', Buffer.from(`a1676d326d3a63696ea163636f6e${hex}`, 'hex')];
  const sql = `"'); DROP TABLE kinds; --\\\\u0000 {NULL} é😀"`;
  // What is sent, then value, content, raw and raw_format.
  const cases = [
    [json('21.5'), 21.5, '21.5'],
    [json('21.0'), 21, '21.0'],
    [json('"-3e2"'), -300, '"-3e2"'],
    [json('true'), 1, 'true'],
    [json('""'), null, '""'],
    [json('"1e999"'), null, '"1e999"'],
    [json('5e-324'), 5e-324, `0.${'0'.repeat(323)}5`],
    [json('18446744073709551617'), 2 ** 64, '18446744073709551617'],
    [json('{"a":[1,null]}'), null, '{"a": [1, null]}'],
    [json(sql), null, sql],
    [json('"a\\u0000b"'), null, '"a\ufffdb"', '"a\\u0000b"', 'json'],
    [json('[1e-999999]'), null, '[0]', '[1e-999999]', 'json'],
    [json('"unfit"'), null, null, '"unfit"', 'json'],
    [cbor('4300ff5c'), null, '"AP9c"', Buffer.of(0, 255, 92), 'bytes'],
    [cbor('f97e00'), null, 'null', Buffer.from('f97e00', 'hex'), 'cbor'],
  ];
  for (const [[type, body]] of cases) {
    const headers = {
      'X-M2M-Origin': 'Cplant',
      'X-M2M-RI': 'r',
      'X-M2M-RVI': '3',
      'Content-Type': `${type};ty=${ResourceType.contentInstance}`,
    };
    const response = await fetch(new URL(flow.ri, gateway.url('http')), { method: 'POST', headers, body });
    t.equal(Number(response.headers.get('X-M2M-RSC')), Status.created);
  }
  await post(gateway, flow.ri, [{ key: Uint8Array.of(1) }]);
  const series = await plant.make(PLANT, 'ts', { rn: 'meter' }, { ty: ResourceType.timeSeries });
  for (const dgt of ['00000101T000000', '20260302T175959,250', '99991231T235959'])
    await plant.make(series.ri, 'tsi', { dgt, con: 7, lbl: ['a'] }, { ty: ResourceType.timeSeriesInstance });
  const definition = { cnd: 'org.onem2m.common.moduleclass.temperature', fcied: false };
  const room = await plant.make(
    PLANT,
    'cod:tempe',
    { rn: 'room', ...definition, curT0: 19 },
    { ty: ResourceType.flexContainer },
  );
  await plant.update(room.ri, 'cod:tempe', { curT0: 20 });
  await written(gateway);

  const rowsOf = (name) =>
    database.query(
      `SELECT *, content::text AS text, extract(epoch FROM time)::float8 AS seconds FROM kinds
       WHERE gateway = '/mn-1' AND container = $1 ORDER BY split_part(id, '.', 2)::int`,
      [`${PLANT}/${name}`],
    );
  const rows = await rowsOf('flow');
  t.strictSame(decodeCbor(rows.pop().raw, 8), { key: decodeCbor(Buffer.of(0x41, 1), 8) });
  t.strictSame(
    rows.map((row) => [row.value, row.text, row.raw, row.raw_format]),
    cases.map(([, value, text, raw, format]) => [value, text, raw ? Buffer.from(raw) : null, format ?? null]),
  );
  const samples = await rowsOf('meter');
  t.same(
    samples.map(({ seconds }) => seconds),
    [-62167219200, 1772474399.25, 253402300799],
  );
  t.match(samples[0], { value: 7, attributes: { lbl: ['a'], dgt: '00000101T000000' } });
  t.same(
    (await rowsOf('room')).map(({ content }) => content),
    [{ curT0: 19 }, { curT0: 20 }],
  );
  t.same(await database.query(`SELECT FROM kinds WHERE container = 'gateway/other'`), []);
});

t.test('a lone surrogate is replaced, and a pair is kept', async (t) => {
  const { text, isExact } = jsonbOf({ '\ud800': 'a\udc00\u{1f600}' });
  t.same(await database.query('SELECT $1::jsonb AS content', [text]), [
    { content: { '\ufffd': 'a\ufffd\u{1f600}' } },
  ]);
  t.equal(isExact, false);
});

t.test('a gateway writes each reading once', async (t) => {
  const { link, postgresql } = await behindLink(t, 'once');
  const time = movableTime();
  let gateway = await startSite(t, postgresql, {}, { time });
  const container = () => gateway.as('Cplant').make(PLANT, 'cnt', { rn: 'flow', mni: 2 });
  await container();
  const flow = `${PLANT}/flow`;
  await written(gateway);

  link.drop('down');
  await post(gateway, flow, range(1, 10));
  await until(async () => (await valuesIn('once')).length === 10, 'the commit');
  t.equal((await sinkOf(gateway)).backlog, 10, 'the answer to the commit is lost');
  time.jumpTo(time.wall() + 600_000);
  link.restore();
  await written(gateway);
  t.same(await valuesIn('once'), range(1, 10), 'though the clock was set between the attempts');

  link.cut();
  await post(gateway, flow, range(11, 20));
  await gateway.as('Cplant').delete(flow);
  await container();
  await post(gateway, flow, range(21, 25));
  await failed(gateway);
  t.match(await (await fetch(new URL('/_/health', gateway.url('http')))).json(), {
    status: 'degraded',
    postgresql: 'down',
  });
  t.match(
    await (await fetch(new URL('/_/metrics', gateway.url('http')))).text(),
    /postern_postgresql_up 0\n[^]*postern_postgresql_backlog_readings 15\n/,
  );
  const backup = imageOf(gateway);
  await gateway.close();
  link.restore();
  gateway = await runGateway(t, gateway.settings, { time });
  await post(gateway, flow, range(26, 30));
  await written(gateway);
  t.same(await valuesIn('once'), range(1, 30), 'with those of a container that was deleted and made again');

  await gateway.close();
  const dataDir = scratch();
  for (const [name, bytes] of Object.entries(backup)) writeFileSync(join(dataDir, name), bytes);
  gateway = await runGateway(t, { ...gateway.settings, dataDir }, { time });
  await post(gateway, flow, range(31, 35));
  t.same((await written(gateway)).lost, {});
  t.same(await valuesIn('once'), range(1, 35), 'after a restore, which uses IDs again');
  t.same(await database.query('SELECT DISTINCT container FROM once'), [{ container: flow }]);
});

t.test('an IN-CSE keeps a window, and a copy that is rebuilt or moved adds no row', async (t) => {
  const { link, postgresql } = await behindLink(t, 'fleet', { keepReadings: 3, keepSeconds: 3600 });
  const times = { cloud: movableTime() };
  const pair = await startPair(t, { via: 'http', cloud: { ...QUIET, postgresql }, times });
  const flow = await pair.container('flow');
  const shows = (values) =>
    until(
      async () => String(await contentsAt(pair.cloud, flow.at[0])) === String(values) || sleep(80),
      `a window of ${values}`,
    );
  const settled = async () => (await drained(pair.gateway), written(pair.cloud));
  link.cut();
  await pair.post(flow, ...range(1, 10));
  await drained(pair.gateway);
  await shows([8, 9, 10]);
  link.restore();
  await settled();
  t.same(await valuesIn('fleet'), range(1, 10), 'what left the window during an outage was held');
  t.same(await database.query('SELECT DISTINCT gateway, container FROM fleet'), [
    { gateway: '/mn-1', container: `${PLANT}/flow` },
  ]);
  times.cloud.pass(3_601_000);
  await shows([10]);
  await pair.restart('gateway');
  t.equal((await settled()).written, 10);
  t.equal((await statusOf(pair.gateway)).outbox.delivered, 0, 'the gateway sends nothing again');

  link.cut();
  await pair.post(flow, 11, 12);
  await drained(pair.gateway);
  await pair.plant().delete(flow.ri);
  const again = await pair.container('flow');
  await pair.post(again, 13);
  await drained(pair.gateway);
  link.restore();
  await settled();
  t.same(await valuesIn('fleet'), range(1, 13), 'a deleted copy is still written');

  times.cloud = undefined;
  await pair.restart('cloud', null);
  await pair.post(again, 14);
  await sinkIs(pair.cloud, (sink) => sink.written === 2);
  t.same(await valuesIn('fleet'), range(1, 14), 'a wiped IN-CSE gets 13 again, and skips it');

  const second = await runGateway(
    t,
    cloudSettings({ ...QUIET, cse: { role: 'in', id: '/in-2', name: 'cloud' }, postgresql }),
  );
  const upstream = { ...pair.gateway.settings.upstream, id: '/in-2', url: String(second.url('http')) };
  await pair.restart('gateway', undefined, {
    upstream,
    postgresql: { ...database.settings, table: 'fleet' },
  });
  await pair.post(again, 15);
  await sinkIs(second, (sink) => sink.written === 3);
  t.equal((await written(pair.gateway)).written, 3);
  t.same(await valuesIn('fleet'), range(1, 15), 'so do another IN-CSE, and a sink on the gateway itself');
  t.same(await database.query('SELECT DISTINCT container FROM fleet'), [{ container: `${PLANT}/flow` }]);
});

t.test("a gateway's rows bear its own ID, and a clone's are no duplicates", async (t) => {
  const cloud = await runGateway(
    t,
    cloudSettings({ ...QUIET, postgresql: { ...database.settings, table: 'named' } }),
  );
  await registerCse(cloud, '/mn-7');
  const gateway = cloud.as('/mn-7', { serialization: 'cbor' });
  const root = await gateway.make(
    '-',
    'cbA',
    { rn: 'mn-7_Annc', lnk: '/mn-7/gateway' },
    { ty: ResourceType.cseBase + ANNOUNCED },
  );
  for (const [rn, lnk] of Object.entries({
    bare: '/mn-7',
    dots: '//example.org/mn-7/dots',
    twins: '/mn-7/twins',
  }))
    await gateway.make(root.ri, 'cntA', { rn, lnk }, { ty: ResourceType.container + ANNOUNCED });
  const send = (pc) => gateway.send({ op: Operation.update, to: 'cloud/mn-7/postern-sync', pc });
  const hello = { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65536, status: {} };
  const { session } = (await send({ 'pst:hello': hello })).body;
  // All have the same position and time.
  const series = (copy, epoch, con, path) => [copy, epoch, [1], [Date.UTC(2026, 0)], [con], [], path];
  const readings = [
    ['bare', 5, [], [], [], [], 'cloud/boiler'],
    series('dots', 5, 2, '../mn-8/flow'),
    series('twins', 5, 3, 'gateway/flow'),
    series('twins', 6, 4, 'gateway/flow'),
  ];
  const { rsc, body } = await send({ 'pst:batch': [session, 1, pack('readings', readings, 65536)] });
  t.same([rsc, body], [Status.updated, [0, null]]);
  await gateway.make(
    'cloud/mn-7_Annc/bare',
    'cinA',
    { lnk: '/mn-7/any', con: 1 },
    { ty: ResourceType.contentInstance + ANNOUNCED },
  );
  await sinkIs(cloud, (sink) => sink.written === 4);
  t.same(
    await database.query('SELECT gateway, container, value FROM named ORDER BY value'),
    readings.map((each, index) => ({ gateway: '/mn-7', container: each.at(-1), value: index + 1 })),
  );
});

t.test('a full backlog counts its losses, and switching the sink off releases it', async (t) => {
  const { link, postgresql } = await behindLink(t, 'bounded');
  link.cut();
  let gateway = await startSite(t, postgresql, { delivery: { outboxBytes: 2 ** 20 } });
  const { ri } = await gateway.as('Cplant').make(PLANT, 'cnt', { mni: 1 });
  const postLarge = () =>
    post(
      gateway,
      ri,
      range(1, 20).map(() => 'x'.repeat(100_000)),
    );
  await postLarge();
  const { lost, backlog } = await sinkOf(gateway);
  t.ok(lost.overflow > 0 && backlog > 1);
  t.match((await sinkOf(gateway)).gaps, [{ reason: 'overflow', count: lost.overflow }]);
  link.restore();
  await written(gateway);
  t.equal((await valuesIn('bounded')).length, 20 - lost.overflow);

  link.cut();
  await postLarge();
  await gateway.close();
  gateway = await runGateway(t, { ...gateway.settings, postgresql: undefined });
  await postLarge();
  t.match(await callControl(gateway.settings.dataDir, 'status'), {
    outbox: { bytes: 0, dropped: 0 },
    health: { status: 'ok' },
  });
  t.equal(await sinkOf(gateway), undefined);
});

t.test('a silent database does not hold up a stop', async (t) => {
  const { link, postgresql } = await behindLink(t, 'silent');
  link.drop();
  const gateway = await startSite(t, postgresql);
  await until(() => link.traffic.up > 0, 'the login');
  t.equal((await sinkOf(gateway)).state, 'connecting');
  await t.resolves(gateway.close());
});

t.test('TLS is verified, and a wrong login or table is named', async (t) => {
  const pem = (text) => ((file) => (writeFileSync(file, text), file))(join(scratch(), 'ca.pem'));
  const ca = pem(authority.ca);
  const start = (others) =>
    runGateway(t, {
      ...QUIET,
      http: false,
      postgresql: { ...database.settings, table: 'secure', ...others },
    });
  const secure = await start({ ca });
  await written(secure);
  t.same(
    await database.query(
      `SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) 
       WHERE application_name = 'postern' AND query LIKE '%"secure"%'`,
    ),
    [{ ssl: true }],
  );
  await database.query('CREATE TABLE keyless (LIKE secure)');
  await database.query(`CREATE ROLE writer LOGIN PASSWORD 'its secret'; GRANT INSERT ON secure TO writer`);
  await secure
    .direct('CAdmin')
    .make((await secure.direct('CAdmin').make('-', 'cnt', {})).ri, 'cin', { con: 1 });
  const writer = await startSite(t, {
    ...database.settings,
    table: 'public.secure',
    user: 'writer',
    password: 'its secret',
  });
  await post(writer, (await writer.as('Cplant').make(PLANT, 'cnt', {})).ri, [2]);
  await Promise.all([written(secure), written(writer)]);
  t.same(await valuesIn('secure'), [1, 2], 'INSERT is the only privilege that it needs');
  const faults = [
    [{ tls: true }, /certificate/],
    [{ ca: pem((await testAuthority('Another')).ca) }, /certificate/],
    [{ ca, url: database.settings.url.replace('127.0.0.1', 'localhost') }, /does not match/],
    [{ password: 'not-the-password' }, /password authentication failed/],
    [{ password: undefined }, /asks for postgresql.password/],
    [{ table: 'keyless' }, /no UNIQUE/],
  ];
  for (const [others, cause] of faults) {
    const gateway = await start(others);
    t.match(await failed(gateway), cause);
    t.notMatch(JSON.stringify(await statusOf(gateway)), others.password ?? database.settings.password);
    await gateway.close();
  }
  const parse = (others) => () => parseSettings({ postgresql: { ...database.settings, ...others } });
  for (const table of ['a"; DROP TABLE b', 'a.b.c', 'Readings', 'a'.repeat(64)])
    t.throws(parse({ table }), /postgresql.table/);
  for (const url of ['postgres://me:hunter2@127.0.0.1/db', 'postgres://127.0.0.1/db?password=hunter2'])
    t.throws(parse({ url }), /^postgresql.url(?!.*hunter2)/);
  t.throws(parse({ keepReadings: 1 }), /is for an IN-CSE/);
});
