import { formatTimestamp } from '../../src/protocol/time.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const answers = (response) => response.body['m2m:rsp'];
const codes = (response) => answers(response).map(({ rsc }) => rsc);
const ids = (resources) => resources.map(({ ri }) => ri);

async function site(t, overrides, options) {
  const gateway = await runGateway(t, overrides, options);
  const owner = gateway.as('Cowner');
  await owner.register('site');
  const make = (kind, attributes) => owner.make('Cowner', kind, attributes);
  return {
    gateway,
    owner,
    make,
    group: (mid, attributes) => make('grp', { mnm: 100_000, mid, ...attributes }),
    allow: async (...rules) => [
      (await owner.policy('Cowner', [{ acor: ['Cowner'], acop: ALL }, ...rules])).ri,
    ],
  };
}

t.test('each operation reaches every member, and a path reaches below them', async (t) => {
  const { owner, make, group } = await site(t);
  const members = ids([await make('cnt', {}), await make('cnt', {})]);
  const { ri } = await group(members, { rn: 'all' });
  const created = await owner.create('gateway/site/all/fopt', 'cin', { con: 'on' }, { rqi: 'mine' });
  t.equal(created.rsc, Status.ok);
  t.match(
    answers(created),
    members.map((fr) => ({ rsc: Status.created, fr, rqi: 'mine', pc: { 'm2m:cin': { pi: fr } } })),
  );
  const named = await owner.retrieve(`${ri}/fopt/la`, { pc: { 'm2m:atrl': ['con'] } });
  t.strictSame(answers(named)[1].pc, { 'm2m:cin': { con: 'on' } });
  t.same(codes(await owner.retrieve(`${ri}/fopt/absent`)), [Status.notFound, Status.notFound]);
  t.same(
    answers(await owner.discover(`${ri}/fopt`, { ty: [ResourceType.contentInstance] }))[0].pc['m2m:uril']
      .length,
    1,
  );
  t.same(codes(await owner.update(`${ri}/fopt`, 'cnt', { lbl: ['lit'] })), [Status.updated, Status.updated]);
  t.same(codes(await owner.delete(`${ri}/fopt`)), [Status.deleted, Status.deleted]);
  t.has((await owner.retrieve(ri)).body, { cnm: 0 });
  t.equal((await owner.retrieve(`${ri}/fopt`)).rsc, Status.noMembers);
});

t.test('the group is asked first, then each member', async (t) => {
  const { gateway, owner, make, group, allow } = await site(t);
  const guest = gateway.as('Cguest');
  const open = await allow({ acor: ['Cguest'], acop: ALL });
  const members = ids([await make('cnt', { acpi: open }), await make('cnt', {})]);
  const through = async (attributes) => `${(await group(members, attributes)).ri}/fopt`;
  t.equal((await guest.retrieve(await through({}))).rsc, Status.noPrivilege, 'the default policy');
  t.equal(
    (await guest.retrieve(`${(await group([])).ri}/fopt`)).rsc,
    Status.noPrivilege,
    'not told that it is empty',
  );
  t.same(codes(await guest.retrieve(await through({ acpi: open }))), [Status.ok, Status.noPrivilege]);
  t.equal((await guest.retrieve(await through({ acpi: open, macp: await allow() }))).rsc, Status.noPrivilege);

  const narrow = await through({
    macp: await allow({
      acor: ['Cguest'],
      acop: Privilege.create | Privilege.retrieve | Privilege.update,
      aca: ['rn', 'cni'],
    }),
  });
  t.strictSame(answers(await guest.retrieve(narrow))[0].pc, { 'm2m:cnt': { rn: members[0], cni: 0 } });
  t.equal((await guest.update(narrow, 'cnt', { mni: 1 })).rsc, Status.noPrivilege);
  const readings = await through({
    macp: await allow({
      acor: ['Cguest'],
      acop: Privilege.create,
      acod: [{ chty: [ResourceType.contentInstance] }],
    }),
  });
  t.equal((await guest.create(readings, 'cnt', {})).rsc, Status.noPrivilege);
  t.same(codes(await guest.create(readings, 'cin', { con: 1 })), [Status.created, Status.noPrivilege]);

  const inner = await through({});
  const outer = await group([inner], { macp: open });
  t.same(
    codes(await guest.retrieve(`${outer.ri}/fopt`)),
    [Status.noPrivilege],
    'a group within has its own rules',
  );

  const limited = await group([], {
    macp: await allow({ acor: ['Cguest'], acop: Privilege.retrieve, acco: [{ acl: 2 }] }),
  });
  const read = async () => (await guest.retrieve(`${limited.ri}/fopt`)).rsc;
  t.equal(await read(), Status.noMembers, 'which spends nothing');
  await owner.update(limited.ri, 'grp', { mid: members });
  t.same([await read(), await read(), await read()], [Status.ok, Status.ok, Status.noPrivilege]);
});

t.test('in nested and circular groups, each member acts once', async (t) => {
  const { owner, make, group } = await site(t);
  const [shared, own] = ids([await make('cnt', {}), await make('cnt', {})]);
  const inner = await group([shared, own]);
  const outer = await group([shared, `${inner.ri}/fopt`]);
  await owner.update(inner.ri, 'grp', { mid: [shared, own, `${outer.ri}/fopt`] });
  t.same(codes(await owner.create(`${outer.ri}/fopt`, 'cin', { con: 1 })), [
    Status.created,
    Status.groupRequestExists,
    Status.created,
    Status.groupRequestExists,
  ]);
  t.equal((await owner.retrieve(shared)).body.cni, 1);
  const plain = await group([inner.ri]);
  t.match(answers(await owner.retrieve(`${plain.ri}/fopt`)), [{ pc: { 'm2m:grp': { ri: inner.ri } } }]);
});

t.test('groups whose addresses grow at each turn come to an end', async (t) => {
  const { owner, group } = await site(t, { limits: { results: 50 } });
  const { ri } = await group([]);
  await owner.update(ri, 'grp', { mid: [`${ri}/fopt/a`, `${ri}/fopt/b`] });
  const results = codes(await owner.retrieve(`${ri}/fopt`));
  t.same([results.length, new Set(results)], [50, new Set([Status.tooManyMembers])]);
  const chain = await group([]);
  await owner.update(chain.ri, 'grp', { mid: [`${chain.ri}/fopt/a`] });
  t.same(codes(await owner.retrieve(`${chain.ri}/fopt`)), [Status.tooManyMembers]);
});

t.test('gid and grtm', async (t) => {
  const { gateway, owner, make, group } = await site(t);
  const members = ids([await make('cnt', { rn: 'first' }), await make('cnt', {})]);
  const to = `${(await group(members)).ri}/fopt`;
  t.equal((await gateway.as('Cstranger').retrieve(to, { gid: 'one' })).rsc, Status.noPrivilege);
  t.equal((await owner.create(to, 'cin', { con: 1 }, { gid: 'one' })).rsc, Status.ok);
  t.equal((await owner.create(to, 'cin', { con: 1 }, { gid: 'one' })).rsc, Status.groupRequestExists);
  t.equal((await owner.create(members[0], 'cin', { con: 1 }, { gid: 'two' })).rsc, Status.created);
  t.equal(
    (await owner.create('gateway/site/first', 'cin', { con: 1 }, { gid: 'two' })).rsc,
    Status.groupRequestExists,
  );
  const sender = gateway.as('Cowner', { via: 'mqtt' });
  t.same(codes(await sender.retrieve(to, { grtm: ['gateway/site/first'] })), [Status.ok]);
  t.equal((await sender.retrieve(to, { grtm: ['Cowner'] })).rsc, Status.badRequest);
  t.equal(
    (await owner.create(to, 'sub', { nu: ['Cowner'], nfu: 'Cowner' }, { ty: ResourceType.subscription })).rsc,
    Status.notImplemented,
  );
});

t.test('members on another CSE', async (t) => {
  const cloud = await runGateway(t, {
    cse: { role: 'in', id: '/in-1', name: 'cloud' },
    registration: { cses: ['/mn-1'] },
  });
  const upstream = { url: cloud.url('mqtt').href, id: '/in-1', name: 'cloud' };
  const { owner, make, group } = await site(t, { upstream });
  const policy = await cloud.admin.policy('cloud', [{ acor: ['/mn-1/Cowner'], acop: ALL }]);
  for (const rn of ['a', 'b']) await cloud.admin.make('cloud', 'cnt', { rn, acpi: [policy.ri] });
  await cloud.admin.make('cloud', 'cnt', { rn: 'closed' });
  await until(async () => (await owner.retrieve('/in-1/cloud/a')).rsc === Status.ok, 'the link');
  const local = await make('cnt', {});
  const { ri } = await group([local.ri, '/in-1/cloud/a', '/in-1/cloud/b', '/in-1/cloud/closed']);
  t.same(codes(await owner.create(`${ri}/fopt`, 'cin', { con: 1 })), [
    Status.created,
    Status.created,
    Status.created,
    Status.noPrivilege,
  ]);
  t.equal((await cloud.admin.retrieve('cloud/b')).body.cni, 1);

  const mid = ['cloud/a', `/mn-1/${ri}/fopt`];
  await cloud.admin.make('cloud', 'grp', { rn: 'loop', mnm: 2, mid, macp: [policy.ri] });
  await owner.update(ri, 'grp', { mid: [local.ri, '/in-1/cloud/loop/fopt'] });
  t.same(
    codes(await owner.retrieve(`${ri}/fopt`)),
    [Status.ok, Status.ok, Status.unreachable],
    'a circle through both is not routed back',
  );
});

t.test('what is deleted or expires leaves its groups', async (t) => {
  const time = movableTime();
  const { gateway, owner, make, group } = await site(t, {}, { time });
  const [stays, parent] = [await make('cnt', {}), await make('cnt', {})];
  const brief = await make('cnt', { et: formatTimestamp(time.wall() + 30_000) });
  const child = await owner.make(parent.ri, 'cnt', {});
  const reading = await owner.make(parent.ri, 'cin', { con: 1 });
  await gateway.as('Cdevice').register('device');
  const mid = [stays.ri, brief.ri, child.ri, reading.ri, `${parent.ri}/la`, 'Cdevice'];
  const { ri } = await group(mid, { csy: 2 });
  const members = async () => (await owner.retrieve(ri)).body;
  await gateway.as('Cdevice').delete('Cdevice');
  await owner.delete(parent.ri);
  t.strictSame((await members()).mid, [stays.ri, brief.ri]);
  time.pass(31_000);
  await until(async () => (await members()).cnm === 1, 'the sweep');
  t.strictSame((await members()).mid, [stays.ri]);
});

t.test('a large group', async (t) => {
  const { owner, make, group } = await site(t, { limits: { results: 400, pendingWrites: 32 } });
  const mid = [];
  while (mid.length < 400) mid.push(...ids(await Promise.all([...Array(20)].map(() => make('cnt', {})))));
  const over = await group([...mid, 'Cowner']);
  t.equal(
    (await owner.delete(`${over.ri}/fopt`)).rsc,
    Status.tooManyMembers,
    'is refused whole if it is over the limit',
  );
  const { ri } = await group(mid);
  const deleted = await owner.delete(`${ri}/fopt`);
  t.same(
    answers(deleted).map(({ fr, rsc }) => [fr, rsc]),
    mid.map((member) => [member, Status.deleted]),
  );
  await until(async () => (await owner.retrieve(ri)).body.cnm === 0, 'the members to leave');
  await until(async () => (await owner.retrieve(over.ri)).body.cnm === 1, 'them to leave the other group');
});

t.test('an answer too large to hold keeps every status', async (t) => {
  const { owner, make, group } = await site(t, { limits: { payloadBytes: 4 << 20 } });
  const mid = [];
  for (let made = 0; made < 6; made++) mid.push((await make('cnt', {})).ri);
  const to = `${(await group(mid)).ri}/fopt`;
  await owner.create(to, 'cin', { con: 'x'.repeat(3 << 20) }, { rcn: ResultContent.nothing });
  for (const turn of ['first', 'second']) {
    const response = await owner.retrieve(`${to}/la`);
    t.equal(response.cnst, 1);
    t.same(codes(response), Array(6).fill(Status.ok));
    t.equal(answers(response).filter(({ pc }) => pc).length, 5, `the ${turn} time`);
  }
});
