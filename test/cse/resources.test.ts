import { formatTimestamp } from '../../src/protocol/time.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const time = movableTime();
const gateway = await runGateway(t, { limits: { treeDepth: 5, rulesPerPolicy: 3 } }, { time });
const owner = gateway.as('Cowner');
await owner.register('plant');
const inSeconds = (seconds) => formatTimestamp(time.wall() + seconds * 1000);
const container = (attributes = {}) => owner.make('gateway/plant', 'cnt', attributes);
const contents = async (holder) =>
  ((await owner.retrieve(holder.ri, { rcn: ResultContent.children })).body['m2m:cin'] ?? []).map(
    ({ con }) => con,
  );
const post = async (holder, ...values) => {
  for (const con of values) await owner.make(holder.ri, 'cin', { con });
};

t.test('registration', async (t) => {
  t.match(await gateway.as('Cpump').register('pump'), { ri: 'Cpump', aei: 'Cpump', pi: 'mn-1' });
  t.match(await gateway.as('/mn-1/Cfan').register('fan'), { aei: 'Cfan' }, 'in any spelling');
  for (const [from, assigned] of [
    [undefined, /^C\w{12}$/],
    ['C', /^C\w{12}$/],
    ['S', /^S\w{12}$/],
  ]) {
    const { aei } = await gateway.as(from).register();
    t.match(aei, assigned);
    t.equal((await gateway.as(aei).retrieve(aei)).rsc, Status.ok, 'the assigned ID owns the AE');
  }
  const ae = { api: 'Nx', rr: false };
  t.equal((await gateway.as('Cpump').create('-', 'ae', ae)).rsc, Status.alreadyRegistered);
  t.equal((await gateway.as('Cother').create('-', 'ae', { ...ae, rn: 'pump' })).rsc, Status.conflict);
  for (const from of ['pump', 'all', '/mn-2/Cx', '/mn-2'])
    t.equal((await gateway.as(from).create('-', 'ae', ae)).rsc, Status.noPrivilege, from);
  t.equal((await owner.create('gateway/plant', 'ae', ae)).rsc, Status.invalidChildType);
  t.match(await gateway.as(undefined).retrieve('-'), { rsc: Status.badRequest, cause: /fr/ });
});

t.test('every form of address leads to the same resource', async (t) => {
  const { ri } = await container({ rn: 'boiler' });
  for (const prefix of ['', '/mn-1/', '//example.org/mn-1/', '//EXAMPLE.org/mn-1/']) {
    for (const rest of ['gateway/plant/boiler', '-/plant/boiler', ri, 'Cowner/boiler', 'mn-1/plant/boiler']) {
      t.equal((await owner.retrieve(prefix + rest)).body.ri, ri, prefix + rest);
    }
  }
  t.match((await owner.retrieve('/mn-1')).body, {
    ty: ResourceType.cseBase,
    csi: '/mn-1',
    cst: 2,
    pi: '',
    poa: gateway.urls,
  });
  t.equal((await owner.retrieve('gateway/plant/none')).rsc, Status.notFound);
  t.equal(
    (await owner.retrieve(`gateway/${'x'.repeat(3000)}`)).rsc,
    Status.notFound,
    'a name longer than a key',
  );
  t.equal((await owner.retrieve('/mn-9/gateway')).rsc, Status.unreachable);
});

t.test('a container keeps within mni and mbs', async (t) => {
  const holder = await container({ mni: 3, mbs: 10 });
  t.equal((await owner.retrieve(`${holder.ri}/la`)).rsc, Status.notFound);
  await post(holder, 'a', 'b', 'c', 'd');
  t.same(await contents(holder), ['b', 'c', 'd']);
  await post(holder, 'ü2345678');
  t.same(await contents(holder), ['d', 'ü2345678'], 'sizes are in bytes');
  t.equal((await owner.create(holder.ri, 'cin', { con: '12345678901' })).rsc, Status.notAcceptable);
  t.match((await owner.retrieve(holder.ri)).body, { cni: 2, cbs: 10, st: 5 });
  t.match((await owner.update(holder.ri, 'cnt', { mni: 1 })).body, { cni: 1, cbs: 9, st: 6 });
});

t.test('la and ol follow deletions, and an instance is reached by ID and by name', async (t) => {
  const holder = await container();
  await post(holder, 1, 2, 3, 4);
  const named = await owner.make(holder.ri, 'cin', { rn: 'five', con: 5 });
  t.equal((await owner.retrieve(named.ri)).body.rn, 'five');
  t.equal((await owner.retrieve(`${holder.ri}/five`)).body.con, 5);
  t.equal((await owner.update(named.ri, 'cin', { con: 6 })).rsc, Status.operationNotAllowed);
  for (const rn of ['five', 'la', 'ol', `${holder.ri}.6`])
    t.equal((await owner.create(holder.ri, 'cin', { rn, con: 0 })).rsc, Status.conflict, rn);
  await owner.delete(`${holder.ri}/la`);
  await owner.delete(`${holder.ri}/ol`);
  const latest = (await owner.retrieve(`${holder.ri}/la`)).body;
  t.equal(latest.con, 4);
  t.equal((await owner.retrieve(`${holder.ri}/${latest.rn}`)).body.con, 4);
  t.equal((await owner.retrieve(`${holder.ri}/ol`)).body.con, 2);
  t.equal((await owner.retrieve(named.ri)).rsc, Status.notFound);
});

t.test('lowering mni by more than one write removes is finished by the sweep', async (t) => {
  const holder = await container();
  const writer = gateway.direct(owner.from);
  for (let batch = 0; batch < 20; batch++)
    await Promise.all(Array.from({ length: 25 }, () => writer.make(holder.ri, 'cin', { con: 0 })));
  await owner.update(holder.ri, 'cnt', { mni: 2 });
  await until(async () => (await owner.retrieve(holder.ri)).body.cni === 2);
  t.equal((await contents(holder)).length, 2);
});

t.test('disr seals instances, and discards them when lifted', async (t) => {
  const holder = await container({ disr: true });
  await post(holder, 'secret');
  t.equal((await owner.retrieve(`${holder.ri}/la`)).rsc, Status.operationNotAllowed);
  t.same(await contents(holder), []);
  t.same((await owner.discover(holder.ri, { atr: [{ nm: 'con', val: 's*' }] })).body, []);
  t.equal((await owner.update(holder.ri, 'cnt', { disr: false })).body.cni, 0);
});

t.test('what has expired is gone from that instant', async (t) => {
  const brief = await container({ rn: 'brief', et: inSeconds(100) });
  const inner = await owner.make(brief.ri, 'cnt', { lbl: ['inner'] });
  const aged = await container({ mia: 100 });
  const dated = await container();
  await post(aged, 'old');
  await post(dated, 'lasting');
  await owner.make(dated.ri, 'cin', { con: 'passing', et: inSeconds(100) });
  time.pass(60_000);
  await post(aged, 'young');
  time.pass(41_000);
  for (const { ri } of [brief, inner]) t.equal((await owner.retrieve(ri)).rsc, Status.notFound);
  t.same((await owner.discover('gateway/plant', { lbl: ['inner'] })).body, []);
  t.match((await owner.retrieve(aged.ri)).body, { cni: 1, cbs: 5 });
  t.match((await owner.retrieve(dated.ri)).body, { cni: 1, cbs: 7 });
  t.equal((await owner.retrieve(`${aged.ri}/ol`)).body.con, 'young');
  t.equal((await owner.retrieve(`${dated.ri}/la`)).body.con, 'lasting');
  t.equal(
    (await owner.create('gateway/plant', 'cnt', { rn: 'brief' })).rsc,
    Status.created,
    'its name is free',
  );
});

t.test('a policy of 10,000 rules is taken once the payload limit is raised', async (t) => {
  const rules = (length) =>
    Array.from({ length }, (_, index) => ({ acor: [`Csensor${index}-*`], acop: Privilege.retrieve }));
  const roomy = await runGateway(t, { limits: { payloadBytes: 1 << 20 } });
  const maker = roomy.as('Cowner');
  await maker.register('plant');
  const policy = await maker.policy('Cowner', rules(10_000));
  const { ri } = await maker.make('Cowner', 'cnt', { acpi: [policy.ri] });
  t.equal((await roomy.as('Csensor9999-a').retrieve(ri)).rsc, Status.ok);
  t.equal((await roomy.as('Csensor10000-a').retrieve(ri)).rsc, Status.noPrivilege);
  t.match(await maker.update(policy.ri, 'acp', { pv: { acr: rules(10_001) } }), {
    rsc: Status.badRequest,
    cause: /10000/,
  });
  t.match(await owner.update('Cowner', 'acp', { pv: { acr: rules(10_000) } }), {
    rsc: Status.badRequest,
    cause: /262144/,
  });
});

t.test('an AE that registers again finds nothing of its deleted subtree', async (t) => {
  const device = gateway.as('Cdevice');
  await device.register('device');
  const holder = await device.make('Cdevice', 'cnt', { rn: 'data' });
  const reading = await device.make(holder.ri, 'cin', { con: 1 });
  t.equal((await device.delete('Cdevice')).rsc, Status.deleted);
  await device.register('device');
  for (const to of [holder.ri, reading.ri, 'gateway/device/data'])
    t.equal((await device.retrieve(to)).rsc, Status.notFound);
});

t.test('result contents and partial retrieves', async (t) => {
  const create = (rn, rcn) => owner.create('gateway/plant', 'cnt', { rn, mni: 5 }, { rcn });
  t.equal((await create('r0', 0)).pc, undefined);
  t.same((await create('r2', 2)).pc, { 'm2m:uri': 'gateway/plant/r2' });
  t.match((await create('r3', 3)).pc, { 'm2m:rce': { uri: 'gateway/plant/r3', 'm2m:cnt': { mni: 5 } } });
  t.same(Object.keys((await create('r9', 9)).body).sort(), [
    'cbs',
    'cni',
    'ct',
    'et',
    'lt',
    'pi',
    'ri',
    'st',
    'ty',
  ]);
  t.equal((await create('r4', 4)).rsc, Status.badRequest);
  t.same((await owner.retrieve('gateway/plant/r0#mni')).body, { mni: 5 });
  t.same((await owner.retrieve('gateway/plant/r0', { pc: { 'm2m:atrl': ['rn', 'st', 'mbs'] } })).body, {
    rn: 'r0',
    st: 0,
  });
  t.equal((await owner.retrieve('gateway/plant/r0#constructor')).rsc, Status.badRequest);
  t.notOk('mni' in (await owner.update('gateway/plant/r0', 'cnt', { mni: null })).body);
  t.equal((await owner.delete('gateway/plant/r0', { rcn: ResultContent.attributes })).body.rn, 'r0');
  t.equal((await container({ cr: null })).cr, 'Cowner');
});

t.test('groups check their members', async (t) => {
  const [{ ri }, other] = [await container({ rn: 'member' }), await container()];
  const group = (attributes) =>
    owner.create('gateway/plant', 'grp', { mnm: 5, mt: ResourceType.container, ...attributes });
  t.match((await group({ mid: ['gateway/plant/member', ri] })).body, {
    mid: [ri],
    cnm: 1,
    mtv: true,
    csy: 1,
  });
  t.same((await group({ mid: [ri, 'Cowner', 'gateway/none'] })).body.mid, [ri]);
  t.match((await group({ mid: [ri, 'Cowner'], csy: 3 })).body, { mt: 0, cnm: 2 });
  t.equal((await group({ mid: [ri, 'Cowner'], csy: 2 })).rsc, Status.memberTypeInconsistent);
  t.equal((await group({ mid: [ri, other.ri], mnm: 1 })).rsc, Status.tooManyMembers);
  t.equal((await group({ mid: ['/mn-2/cnt1'] })).body.mtv, false);
  const { body: full } = await group({ mid: [ri, other.ri] });
  t.equal((await owner.update(full.ri, 'grp', { mnm: 1 })).rsc, Status.tooManyMembers);
  t.same((await group({ mid: [`${full.ri}/fopt`, full.ri] })).body.mid, [`${full.ri}/fopt`]);
});

t.test('bad input names its cause and changes nothing', async (t) => {
  const { ri } = await container({ mni: 9 });
  const snapshot = async () =>
    (await owner.retrieve('gateway/plant', { rcn: ResultContent.attributesAndChildren })).pc;
  const before = await snapshot();
  const rule = { acor: ['Cowner'], acop: ALL };
  const policy = (pv, pvs = [rule]) =>
    owner.create('gateway/plant', 'acp', { pv: { acr: pv }, pvs: { acr: pvs } });
  const cases = [
    [owner.create(ri, 'cnt', { mni: -1 }), Status.badRequest, /mni must be a whole number/],
    [owner.create(ri, 'cnt', { colour: 1 }), Status.badRequest, /no attribute "colour"/],
    [owner.create(ri, 'cnt', { cni: 1 }), Status.badRequest, /cni is set by the gateway/],
    [owner.create(ri, 'cnt', { cr: 'Cother' }), Status.badRequest, /cr must be null/],
    [owner.create(ri, 'cnt', { rn: 'a/b' }), Status.badRequest, /rn may hold only/],
    [owner.create(ri, 'cnt', { rn: 'x'.repeat(129) }), Status.badRequest, /at most 128/],
    [owner.create(ri, 'cnt', { et: '20200101T000000' }), Status.badRequest, /past/],
    [owner.create(ri, 'cnt', { et: '20300230T000000' }), Status.badRequest, /et must be a timestamp/],
    [owner.create(ri, 'cnt', { acpi: ['acpNone'] }), Status.badRequest, /acpi names "acpNone"/],
    [owner.create(ri, 'cnt', { acpi: [] }), Status.badRequest, /acpi must be a list/],
    [owner.create(ri, 'cin', {}), Status.badRequest, /needs con/],
    [
      owner.create(ri, 'cin', { con: 1 }, { ty: ResourceType.container }),
      Status.badRequest,
      /written as m2m:cnt/,
    ],
    [owner.create(ri, 'cin', { con: 1 }, { ty: 24 }), Status.notImplemented, /type 24/],
    [owner.create(ri, 'cin', { con: 1 }, { rqet: '20200101T000000' }), Status.requestTimeout, /expired/],
    [owner.create(ri, 'cin', { con: 1 }, { oet: '600000' }), Status.badRequest, /oet/],
    [owner.create(ri, 'cin', { con: 1 }, { rvi: '1' }), Status.releaseNotSupported, /rvi/],
    [owner.create('gateway/plant', 'cin', { con: 1 }), Status.invalidChildType, /under a <AE>/],
    [owner.update(ri, 'cnt', { lbl: ['x'], rn: 'y' }), Status.badRequest, /rn cannot be changed/],
    [owner.update('Cowner', 'ae', { rr: null }), Status.badRequest, /rr cannot be null/],
    [policy([rule], []), Status.badRequest, /pvs must hold/],
    [policy([{ ...rule, acxx: 1 }]), Status.badRequest, /acxx/],
    [policy([rule, rule, rule, rule]), Status.badRequest, /3/],
    [gateway.admin.delete('gateway'), Status.operationNotAllowed, /CSEBase/],
  ];
  for (const [response, rsc, cause] of cases) t.match(await response, { rsc, cause });
  t.same(await snapshot(), before);

  let deepest = ri;
  for (let level = 3; level <= 5; level++) deepest = (await owner.make(deepest, 'cnt', {})).ri;
  t.match(await owner.create(deepest, 'cnt', {}), { rsc: Status.badRequest, cause: /5 levels/ });
});

t.test('content comes back as it went in', async (t) => {
  const { ri } = await container();
  const device = gateway.as('Cowner', { serialization: 'cbor' });
  for (const con of [
    Buffer.from([0, 255]),
    2 ** 40,
    -1.25,
    false,
    '',
    'a\0b',
    `\ufeff${'long'.repeat(50)}`,
    '\ufeffshort',
    [1, [null]],
    { constructor: 1, toJSON: 2, then: 3 },
  ]) {
    await device.make(ri, 'cin', { con });
    const { con: read } = (await device.retrieve(`${ri}/la`)).body;
    t.strictSame(read instanceof Uint8Array ? Buffer.from(read) : read, con);
  }
});
