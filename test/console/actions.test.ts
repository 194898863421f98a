import { ACTIONS, MAX_BODY_BYTES } from '../../src/console/actions.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { ALL, runGateway } from '../support/gateway.js';
import { Privilege, Status } from '../support/names.js';
import { consoleOf, stallNotifications } from './support.js';
import t from '../support/tap.js';

const gateway = await runGateway(t, { coap: false, mqtt: false });
const site = consoleOf(gateway);
const { get, post, query } = await site.logIn();
const owner = gateway.as('Cowner');
await owner.register('site');
for (const rn of ['door', 'lamp']) await owner.make('gateway/site', 'cnt', { rn });

async function act(name, input) {
  const { status, json, bytes } = await post(name, input);
  if (status !== 200) throw new Error(`${status} ${String(bytes)}`);
  return json;
}

async function save(text) {
  return act('save-policy', { text, digest: (await act('preview-policy', { text })).digest });
}

async function changes() {
  const entries = await site.control('audit', { kinds: ['admin'], limit: 1000 });
  return entries.filter(({ operation }) => operation === 'console change').map(({ target }) => target);
}

const reads = async (id, path) => (await gateway.as(id).retrieve(path)).rsc === Status.ok;
const formOf = async (input) =>
  Object.fromEntries((await query('form', input)).map(({ name, value }) => [name, value]));

t.test('no action runs without a session, from another site, or by a link or a form', async (t) => {
  const input = { path: 'gateway/site/door', id: 'Cowner', value: 'open', fields: { lbl: 'changed' } };
  const ended = await site.logIn();
  await ended.post('logout');
  for (const name of Object.keys(ACTIONS)) {
    const answers = await Promise.all([
      post(name, input, { authorization: '', 'x-m2m-origin': 'CAdmin' }),
      ended.post(name, input),
      post(name, input, { origin: 'http://127.0.0.1:1' }),
      post(name, input, { 'sec-fetch-site': 'cross-site' }),
      post(name, input, { host: 'page.example' }),
      post(name, input, { 'content-type': 'text/plain' }),
      get(name, input),
    ]);
    t.strictSame(
      answers.map(({ status }) => status),
      [401, 401, 403, 403, 403, 400, 405],
      name,
    );
  }
  const { body } = await owner.retrieve('gateway/site/door');
  t.strictSame([body.cni, body.lbl, await changes()], [0, undefined, []]);
});

t.test('a resource is created, edited, written to and deleted, by requests of the admin', async (t) => {
  const [parent, path, type] = ['gateway/site', 'gateway/site/2024', ResourceType.container];
  const { cstn } = await formOf({ path: parent, type });
  t.strictSame(
    await act('create', { path: parent, type, fields: { rn: '2024', mni: '9', lbl: 'a, b', cstn } }),
    { path },
  );
  t.equal((await owner.create(path, 'cin', { con: 1 })).rsc, Status.created, 'the device can write to it');
  t.match(await formOf({ path }), { mni: '9', lbl: 'a, b', rn: undefined });

  await act('update', { path, fields: { mni: '', lbl: '["a,b"]' } });
  const { body } = await owner.retrieve(path);
  t.strictSame([body.mni, body.lbl, (await formOf({ path })).lbl], [undefined, ['a,b'], '["a,b"]']);

  for (const [value, con] of [
    ['on', 'on'],
    ['21.5', 21.5],
    ['"7"', '7'],
    ['{"a": [1]}', { a: [1] }],
  ]) {
    await act('send', { path, value });
    t.strictSame((await owner.retrieve(`${path}/la`)).body.con, con);
  }
  t.strictSame(await query('extent', { path: parent }), { resources: 3, readings: 5 });
  await act('delete', { path });
  t.equal((await owner.retrieve(path)).rsc, Status.notFound);

  const requests = await site.control('audit', { kinds: ['admin'], limit: 1000 });
  for (const operation of ['create', 'update', 'delete'])
    t.ok(
      requests.some((entry) => entry.operation === operation && entry.target === path),
      `the pipeline saw the ${operation}`,
    );
});

t.test("the forms fit other types, and set a flexContainer's data points", async (t) => {
  const { timeSeries, group, node, flexContainer } = ResourceType;
  for (const [type, fields] of [
    [timeSeries, { rn: 'samples' }],
    [group, { rn: 'both', mnm: '5', mid: 'gateway/site/door, gateway/site/lamp' }],
    [node, { rn: 'board', ni: '42' }],
  ]) {
    const { path } = await act('create', { path: 'gateway', type, fields });
    t.equal((await gateway.admin.retrieve(path)).body.ty, type);
  }
  const cnd = 'org.onem2m.common.moduleclass.binarySwitch';
  await owner.make('gateway/site', 'cod:binSh', { rn: 'relay', cnd, state: false }, { ty: flexContainer });
  t.match(await formOf({ path: 'gateway/site/relay' }), { state: 'false' });
  await act('update', { path: 'gateway/site/relay', fields: { state: 'true' } });
  t.equal((await owner.retrieve('gateway/site/relay')).body.state, true);
});

t.test('a device is added, blocked, unblocked and removed', async (t) => {
  t.match(await act('add-device', { id: 'Cpump', name: 'Pump' }), { id: 'Cpump', secret: /^.{16,}$/ });
  await act('block-device', { id: 'Cowner' });
  t.notOk(await reads('Cowner', 'gateway/site'));
  t.match((await query('devices')).items, [
    { id: 'Cowner', state: 'blocked' },
    { name: 'Pump', state: 'never seen' },
  ]);
  await act('unblock-device', { id: 'Cowner' });
  t.ok(await reads('Cowner', 'gateway/site'));
  await act('remove-device', { id: 'Cpump' });
  t.equal((await query('devices')).items.length, 1);
});

t.test('a policy is previewed without effect, and saved only as it was previewed', async (t) => {
  const path = 'gateway/readers';
  const naming = (id) =>
    `name: readers\nrules: [{originators: [${id}], operations: [retrieve]}]\nattachTo: [gateway/site/*]`;
  t.notOk(await reads('Cpanel', 'gateway/site/door'));
  const text = naming('Cpanel');
  const change = await act('preview-policy', { text });
  t.match(change, { path, action: 'create', requests: [/^\+ permitted: retrieve .*door from Cpanel/] });
  t.match(change.access.join('\n'), /\+ Cpanel: retrieve/);
  t.notOk(await reads('Cpanel', 'gateway/site/door'));

  t.match((await act('preview-policy', { text: 'name: idle\nrules: []' })).warnings, [/attachTo is empty/]);

  const { digest } = change;
  await t.rejects(act('save-policy', { text: naming('all'), digest }), /review it again/);
  await save(naming('Cother'));
  await t.rejects(act('save-policy', { text, digest }), /review it again/, 'someone else saved meanwhile');
  await save(text);
  t.strictSame(
    [await reads('Cpanel', 'gateway/site/door'), await reads('Cother', 'gateway/site/door')],
    [true, false],
  );
  t.match(
    await act('preview-policy', await query('words', { path })),
    { action: 'keep' },
    'the subtree stays',
  );
});

t.test("the words of a device's policy keep its rules, its self rules and its links", async (t) => {
  const acec = { sri: 'gateway/site/door', sbjt: 'rn', optr: 1, thld: ' 010\u202e\n# no' };
  const acco = [{ actw: ['* * 6-8 * * 1-5 *'], acip: { ipv4: ['10.0.4.0/24'] } }, { acec }];
  const rules = [
    { acor: ['Cowner'], acop: ALL },
    { acor: ['Cguest*'], acop: Privilege.create, acaf: true, acco },
  ];
  const { ri } = await owner.policy('gateway/site', rules, { rn: 'own' });
  await owner.make('gateway/site', 'cnt', { rn: 'safe', acpi: [ri] });
  const before = (await owner.retrieve(ri)).body;
  const { text } = await query('words', { path: ri });
  t.match(text, String.raw`" 010\u202e\n# no"`);
  await save(text);
  const after = (await owner.retrieve(ri)).body;
  t.strictSame([after.pv, after.pvs], [before.pv, before.pvs]);
  t.strictSame(
    (await query('policies')).items
      .map(({ governs }) => governs.paths)
      .flat()
      .sort((a, b) => a.localeCompare(b)),
    ['gateway/site/*', 'gateway/site/safe'],
  );
  t.match(await formOf({ path: 'gateway/site/safe' }), { acpi: 'gateway/site/own' });
});

t.test('the outbox is retried and purged', async (t) => {
  await stallNotifications(t, gateway, 'gateway/site/lamp');
  const [{ id, backlog }] = (await query('outbox')).targets;
  t.equal(backlog, 1);
  await act('retry-outbox', { id });
  await act('purge-outbox', { id });
  t.strictSame((await query('outbox')).targets, []);
});

t.test('each kind of change above is in the audit log, with the address it came from', async (t) => {
  const audited = (await changes()).map((target) => /^from 127\.0\.0\.1: (\S+) \S/.exec(target)[1]);
  t.strictSame(new Set([...audited, 'preview-policy']), new Set(Object.keys(ACTIONS)));
});

t.test('bad input gets its cause, and changes nothing', async (t) => {
  const before = await changes();
  const path = 'gateway/site/door';
  for (const [name, input, cause] of [
    ['update', { path, fields: { mni: 'many' } }, /mni must be/],
    ['update', { path: 'gateway/readers', fields: { pv: '{"acr": []}' } }, /no field "pv"/],
    ['create', { path, type: ResourceType.ae, fields: {} }, /does not create/],
    ['send', { path, value: '{"open": tru}' }, /begins like JSON/],
    ['send', { path, value: 'x'.repeat(MAX_BODY_BYTES) }, /up to 128 KiB/],
    ['delete', { path: '' }, /no resource/],
    ['delete', { path: 'gateway' }, /CSEBase/],
    ['delete', { path: '/in-1/cloud' }, /on this gateway/],
    ['delete', [], /path/],
    ['block-device', { id: 'CAdmin' }, /is the admin/],
    [
      'preview-policy',
      { text: 'name: a\nrules:\n  - originators: [Ca]\n    operations: [open]' },
      /line:4: rules/,
    ],
    ['preview-policy', { text: 'name: a\n\trules: []' }, /line:2: .*tab/],
    ['preview-policy', { text: '' }, /must be a map/],
  ])
    await t.rejects(act(name, input), new RegExp(`^400 .*${cause.source}`), cause.source);
  t.strictSame(await changes(), before);
});
