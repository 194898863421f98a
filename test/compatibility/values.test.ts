// `con` on its whole way: sent and read as raw bytes, so that no codec of ours judges the result.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { join as joinPath } from 'node:path';
import { readingsOf } from '../../src/console/readings.js';
import { parseJsonContent } from '../../src/protocol/codecs/content/encoded.js';
import { commandFor, plant, runSite } from '../admin/support.js';
import { drained, startPair } from '../announcements/support.js';
import { ask } from '../bindings/http/support.js';
import { AT, box, eventually, join, runCloud } from '../network/support.js';
import { CBOR_INSTANCE, EXAMPLES } from '../protocol/rfc8949.js';
import { ON_CREATE, SUB } from '../subscriptions/support.js';
import { runGateway, scratch, settingsWith, until } from '../support/gateway.js';
import { ALL, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const BOILER = '/gateway/plant/boiler';
const CON = '63636f6e';
const SENML = '81a3006474656d70016343656c02f97e00';
const NANOSECONDS = '{"t":1700000000123456789,"v":21.0}';

function rawClient(gateway, from = 'Cplant') {
  const send = (path, type, options) => {
    const types = {
      accept: `application/${type}`,
      'content-type': `application/${type};ty=${ResourceType.contentInstance}`,
    };
    return ask(gateway.url('http'), path, {
      ...options,
      headers: { 'x-m2m-origin': from, 'x-m2m-ri': '1', ...types },
    });
  };
  const post = async (path, type, body) => {
    const { rsc, headers, bytes } = await send(path, type, { method: 'POST', body });
    if (rsc !== Status.created) throw new Error(`${rsc} ${bytes}`);
    return headers['content-location'];
  };
  return {
    post,
    postCbor: (path, hex) => post(path, 'cbor', Buffer.from(CBOR_INSTANCE + hex, 'hex')),
    postJson: (path, text) => post(path, 'json', `{"m2m:cin":{"con":${text}}}`),
    cbor: async (path) => (await send(`${path}?atrl=con`, 'cbor')).bytes.toString('hex').split(CON)[1],
    json: async (path) =>
      (await send(`${path}?atrl=con`, 'json')).bytes.toString().split('"con":')[1].slice(0, -2),
  };
}

t.test('every example survives a restart, an export and an import', async (t) => {
  const first = await runSite(t);
  await plant(first);
  const paths = await Promise.all(EXAMPLES.map(([hex]) => rawClient(first).postCbor(BOILER, hex)));
  const inJson = await rawClient(first).postJson(BOILER, NANOSECONDS);
  await first.close();
  const file = joinPath(scratch(), 'site.jsonl');
  const settings = settingsWith();
  await first.json('export', file);
  await commandFor(settings).json('import', file);
  for (const each of [first.settings, settings]) {
    const client = rawClient(await runGateway(t, each));
    const read = [];
    for (const path of paths) read.push([await client.cbor(path), await client.json(path)]);
    t.strictSame(read, EXAMPLES);
    t.equal(await client.json(inJson), NANOSECONDS);
  }
});

t.test('notifications carry it, after waiting in the outbox', async (t) => {
  const bodies = [];
  let status = 200;
  const server = createServer(async (request, response) => {
    const body = Buffer.concat(await request.toArray());
    if (status === 200) bodies.push(body);
    response.writeHead(status).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => (server.close(), server.closeAllConnections()));
  const gateway = await runGateway(t, { log: { level: 'silent' } });
  const { owner, boiler } = await plant(gateway);
  const url = `http://127.0.0.1:${server.address().port}`;
  await owner.make(boiler.ri, 'sub', { enc: ON_CREATE, nu: [`${url}/a?ct=cbor`, `${url}/b`] }, SUB);
  status = 503;
  await rawClient(gateway).postCbor(BOILER, SENML);
  await rawClient(gateway).postJson(BOILER, NANOSECONDS);
  await gateway.close();
  status = 200;
  await runGateway(t, gateway.settings);
  for (const expected of [Buffer.from(CON + SENML, 'hex'), NANOSECONDS, '[{"0":"temp","1":"Cel","2":null}]'])
    t.ok(await until(() => bodies.find((body) => body.includes(expected)), 'a notification'));
});

t.test('it is forwarded and announced unchanged', async (t) => {
  const cloud = await runCloud(t);
  const gateway = await join(t, '/mn-1', cloud.url('mqtt'), { upstream: { serialization: 'cbor' } });
  const [device, reader] = [rawClient(gateway), rawClient(cloud, 'CAdmin')];
  const owner = gateway.as('Cplant');
  await owner.register('plant', { at: AT });
  await box(cloud.admin, 'inbox', [{ acor: ['/mn-1/Cplant'], acop: ALL }]);
  const inbox = '/~/in-1/cloud/inbox';
  await device.postCbor(inbox, SENML);
  t.strictSame([await reader.cbor(`${inbox}/la`), await device.cbor(`${inbox}/la`)], [SENML, SENML]);
  await device.postJson(inbox, NANOSECONDS);
  t.equal(await device.json(`${inbox}/la`), NANOSECONDS);

  const { at } = await owner.make('gateway/plant', 'cnt', { rn: 'boiler', at: AT });
  // {"m2m:cin": {"at": ["/in-1"], "aa": ["con"], "con": …}}
  const announced = `a1676d326d3a63696ea362617481652f696e2d3162616181${CON}${CON}${SENML}`;
  await device.post(BOILER, 'cbor', Buffer.from(announced, 'hex'));
  await eventually(cloud.admin, `${at[0]}/la`);
  t.equal(await reader.cbor(`/~${at[0]}/la`), SENML);
});

t.test('replication keeps every example, even over an uplink in JSON', async (t) => {
  const pair = await startPair(t);
  const { at } = await pair.container('boiler');
  const paths = await Promise.all(EXAMPLES.map(([hex]) => rawClient(pair.gateway).postCbor(BOILER, hex)));
  await drained(pair.gateway);
  const copies = [];
  for (const path of paths)
    copies.push(await rawClient(pair.cloud, 'CAdmin').cbor(`/~${at[0]}/${path.split('/').at(-1)}`));
  t.strictSame(
    copies,
    EXAMPLES.map(([hex]) => hex),
  );
});

t.test('rules, filters, the console and the commands see numbers', async (t) => {
  const site = await runSite(t);
  const { owner, boiler } = await plant(site);
  const acec = { sri: `${boiler.ri}/la`, sbjt: 'con', optr: 3, thld: 20 };
  const { ri } = await owner.policy('Cplant', [
    { acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acec }] },
  ]);
  const door = await owner.make('Cplant', 'cnt', { acpi: [ri] });
  // 21.0, 19.0, NaN, Infinity, a tagged 21, and the bytes of "21"
  const opens = {
    fa41a80000: true,
    f94cc0: false,
    f97e00: false,
    f97c00: false,
    c115: true,
    '5f423231ff': false,
  };
  for (const [hex, expected] of Object.entries(opens)) {
    await rawClient(site).postCbor(BOILER, hex);
    t.equal((await site.as('Cguest').retrieve(door.ri)).rsc, expected ? Status.ok : Status.noPrivilege, hex);
  }
  const found = async (val) => (await owner.discover(boiler.ri, { atr: [{ nm: 'con', val }] })).body.length;
  t.strictSame([await found('21'), await found('21.0'), await found('19'), await found('20')], [2, 1, 1, 0]);

  const { stdout } = await site.cli('create', boiler.ri, 'cin', `con=${NANOSECONDS}`, '--json');
  t.match(stdout, `"con": ${NANOSECONDS}`);
  const attributes = { con: parseJsonContent('{"v":21.0}') };
  t.match(readingsOf('', [{ name: 'a', created: 0, attributes }]), [
    { text: '{"v":21.0}', numbers: [['v', 21]] },
  ]);
});
