import { PAGE_SIZES } from '../../src/console/queries.js';
import { MAX_READINGS } from '../../src/console/readings.js';
import { MAX_UNTHINNED } from '../../src/console/series.js';
import { movableTime, runGateway } from '../support/gateway.js';
import { Privilege } from '../support/names.js';
import { consoleOf } from './support.js';
import t from '../support/tap.js';

const time = movableTime();
const gateway = await runGateway(t, { coap: false, mqtt: false }, { time });
const site = consoleOf(gateway);
const { get, query } = await site.logIn();
const owner = gateway.as('Cowner');
await owner.register('site');

async function holding(rn, contents, attributes) {
  await owner.make('gateway/site', 'cnt', { rn, ...attributes });
  for (const con of contents) await owner.make(`gateway/site/${rn}`, 'cin', { con });
  return async () => query('resource', { path: `gateway/site/${rn}` });
}

function many(count, make) {
  return Promise.all(Array.from({ length: count }, (_, n) => make(n)));
}

async function everyPage(name, input) {
  const pages = [await query(name, input)];
  while (pages.at(-1).next) pages.push(await query(name, { ...input, offset: pages.at(-1).next }));
  return pages.map(({ items }) => items);
}

t.test('children come a page at a time, without instances', async (t) => {
  await holding('rooms', ['a reading']);
  await many(PAGE_SIZES.entries + 5, (n) => owner.make('gateway/site/rooms', 'cnt', { rn: `room${n}` }));
  const pages = await everyPage('children', { path: 'gateway/site/rooms' });
  t.strictSame(
    pages.map((page) => page.length),
    [PAGE_SIZES.entries, 5],
  );
  t.equal(new Set(pages.flat().map(({ name }) => name)).size, PAGE_SIZES.entries + 5);
  t.strictSame((await query('children')).items, [
    { path: 'gateway/site', name: 'site', type: 'AE', branches: true },
  ]);
  t.strictSame((await query('find', { name: 'om104' })).items, [
    { path: 'gateway/site/rooms/room104', name: 'room104', type: 'container', branches: false },
  ]);
});

t.test('only the newest readings are read', async (t) => {
  const read = await holding('flow', []);
  await many(MAX_READINGS + 3, (con) => gateway.direct('Cowner').make('gateway/site/flow', 'cin', { con }));
  await owner.make('gateway/site/flow', 'cin', { con: 'last' });
  const { newest, total } = (await read()).readings;
  t.strictSame([newest.length, total, newest[0].text], [MAX_READINGS, MAX_READINGS + 4, 'last']);
});

t.test('the numbers in a reading', async (t) => {
  const read = await holding('mixed', [
    21.5,
    ' -3e2',
    '',
    '0x10',
    '1e999',
    { bar: 1.5, state: 'on' },
    '{"bar":"2"}',
    '{',
  ]);
  t.strictSame((await read()).readings.newest.map(({ numbers }) => numbers).reverse(), [
    [['', 21.5]],
    [['', -300]],
    [],
    [],
    [],
    [['bar', 1.5]],
    [['bar', 2]],
    [],
  ]);
});

t.test('what the pipeline withholds from the admin is not shown', async (t) => {
  const read = await holding('sealed', ['secret'], { disr: true });
  const { cause } = await gateway.admin.retrieve('gateway/site/sealed/la');
  t.strictSame((await read()).readings, { newest: [], total: 1, cause });
  for (const name of ['series', 'csv']) {
    const { status, bytes } = await get(name, { path: 'gateway/site/sealed' });
    t.strictSame([status, String(bytes)], [400, cause], name);
  }
});

t.test('a long range is thinned without losing a spike, and downloads whole', async (t) => {
  const path = 'gateway/site/long';
  const add = (con) => gateway.direct('Cowner').make(path, 'cin', { con });
  await holding('long', []);
  for (let round = 0; round <= MAX_UNTHINNED / 100; round++) {
    await many(100, (n) => add(round === 4 && n === 50 ? 99 : round === 7 && n === 9 ? -99 : n % 3));
    time.pass(10_000);
  }
  await add('=1+1');
  const { points, count } = await query('series', { path });
  t.equal(count, MAX_UNTHINNED + 101);
  t.ok(points.length < count / 2);
  for (const text of ['99', '-99', '=1+1'])
    t.ok(
      points.some((point) => point.text === text),
      text,
    );

  const last = points.at(-1).time;
  t.match(await query('series', { path, since: Date.parse(last) }), { count: 1 });
  t.match(await query('series', { path, until: Date.parse(last) }), { count: count - 1 });
  const lines = String((await get('csv', { path })).bytes)
    .trimEnd()
    .split('\r\n');
  t.strictSame([lines[0], lines.length, lines.at(-1)], ['time,value', count + 1, `${last},'=1+1`]);
});

t.test('devices come a page at a time, and can be searched', async (t) => {
  const devices = Array.from({ length: PAGE_SIZES.entries }, (_, n) => ({
    id: `Cmeter${n}`,
    name: `Flat ${n}`,
  }));
  await site.control('device.import', { devices });
  t.strictSame(
    (await everyPage('devices')).map((page) => page.length),
    [PAGE_SIZES.entries, 1],
  );
  const found = async (search) => (await query('devices', { search })).items.map(({ id }) => id);
  t.strictSame([await found('flat 77'), await found('alive')], [['Cmeter77'], ['Cowner']]);
});

t.test('policies are sentences, a page at a time', async (t) => {
  const [{ ri }] = await many(PAGE_SIZES.policies + 1, () =>
    owner.policy('gateway/site', [
      { acor: ['Cfitter'], acop: Privilege.retrieve },
      { acor: [], acop: Privilege.retrieve },
    ]),
  );
  const rules = [{ sentence: 'Cfitter may retrieve.' }, { warnings: [/lists no originator/] }];
  const pages = await everyPage('policies');
  t.strictSame(
    pages.map((page) => page.length),
    [PAGE_SIZES.policies, 1],
  );
  t.match(pages[1], [
    { privileges: { rules }, selfPrivileges: { rules: [{ sentence: /Cowner may do anything/ }] } },
  ]);
  const read = await holding('door', [], { acpi: [ri] });
  t.match((await read()).policies, [{ path: `gateway/site/${ri}`, privileges: { rules } }]);
  const question = { from: 'Cfitter', to: 'gateway/site/door', operation: 'retrieve' };
  t.equal((await query('why', question)).permitted, true);
  t.equal((await query('why', { ...question, operation: 'create', childType: 3 })).permitted, false);
});

t.test('bad input gets its cause', async (t) => {
  for (const [name, input, cause] of [
    ['resource', { path: 'gateway/absent' }, /no resource "gateway\/absent"/],
    ['resource', { path: '/in-1/cloud' }, /on this gateway/],
    ['series', { since: 'noon' }, /since/],
    ['words', { path: 'gateway/site' }, /not a policy/],
    ['children', { offset: '-1' }, /offset/],
    ['why', { from: 'Cfitter', to: 'gateway', operation: 'open' }, /operation/],
    ['why', { from: 'Cfitter', to: 'gateway', operation: 'retrieve', time: 'noon' }, /time/],
  ]) {
    const { status, bytes } = await get(name, input);
    t.match([status, String(bytes)], [400, cause]);
  }
});
