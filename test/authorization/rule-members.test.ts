// Each member of a rule on the wire, as ordinary originators. The engine's own tests go into their depths.
import { ALL, movableTime, runGateway, spawnGateway } from '../support/gateway.js';
import { isSuccess, Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const time = movableTime(Date.UTC(2030, 2, 4, 9));
const locations = [{ originators: ['Cguest'], latitude: 48, longitude: 11, country: 'DE' }];
const gateway = await runGateway(t, { access: { locations } }, { time });
const [owner, guest] = [gateway.as('Cowner'), gateway.as('Cguest')];
await owner.register('plant');

/** A container with one reading, where Cguest has these rules. */
async function guarded(...rules) {
  const acr = [
    { acor: ['Cowner'], acop: ALL },
    ...rules.map((rule) => ({ acor: ['Cguest'], acop: ALL, ...rule })),
  ];
  const policy = await owner.policy('Cowner', acr);
  const holder = await owner.make('Cowner', 'cnt', { lbl: ['seen'], mni: 7, acpi: [policy.ri] });
  await owner.make(holder.ri, 'cin', { con: 'hidden', lbl: ['reading'] });
  return { ...holder, policy };
}

t.test('each member binds every operation, on every binding, in pv and in pvs', async (t) => {
  const gauge = await owner.make('Cowner', 'cnt', {});
  await owner.make(gauge.ri, 'cin', { con: '21.5' });
  const members = await owner.make('Cowner', 'grp', { mnm: 1, mid: ['Cguest'] });
  const others = await owner.make('Cowner', 'grp', { mnm: 1, mid: ['Cowner'] });
  const context = (member) => ({ acco: [member] });
  const warmer = (thld) => context({ acec: { sri: `${gauge.ri}/la`, sbjt: 'con', optr: 3, thld } });
  const pairs = {
    group: [{ acor: [members.ri] }, { acor: [others.ri] }],
    role: [{ acor: ['fitter@example.org', 'Cg*'] }, { acor: ['fitter@example.org'] }],
    actw: [context({ actw: ['* * 9 * * 1 2030'] }), context({ actw: ['* * 10 * * 1 2030'] })],
    acip: [context({ acip: { ipv4: ['127.0.0.0/8'] } }), context({ acip: { ipv4: ['192.0.2.0/24'] } })],
    aclr: [context({ aclr: { accr: [48, 11, 10] } }), context({ aclr: { accc: ['FR'] } })],
    acui: [context({ acui: ['//example.org/a*'] }), context({ acui: ['//example.org/b*'] })],
    acec: [warmer(20), warmer(22)],
    acl: [context({ acl: 99 }), context({ acl: 0 })],
    acaf: [{ acaf: false }, { acaf: true }],
    acod: [
      { acod: [{ chty: [ResourceType.contentInstance] }] },
      { acod: [{ ty: ResourceType.ae, chty: [ResourceType.contentInstance] }] },
    ],
    aca: [{ aca: ['all'] }, { aca: [] }],
    acre: [{ acre: ['gateway/plant/*'] }, { acre: ['gateway/other/*'] }],
  };
  const extra = { msu: '//example.org/ann' };
  for (const [name, [fitting, failing]] of Object.entries(pairs)) {
    for (const via of ['coap', 'mqtt', 'http']) {
      const who = gateway.as('Cguest', { via, serialization: 'cbor' });
      const statuses = async (rule) => {
        const { ri, rn, policy } = await guarded(rule);
        await owner.update(policy.ri, 'acp', { pvs: policy.pv });
        const responses = [
          await who.create(`/mn-1/${ri}`, 'cin', { con: 1 }, extra),
          await who.retrieve(`gateway/plant/${rn}/la`, extra),
          await who.update(`//example.org/mn-1/-/plant/${rn}`, 'cnt', { lbl: ['x'] }, extra),
          await who.retrieve(policy.ri, extra),
          await who.delete(ri, extra),
        ];
        return responses.map(({ rsc }) => rsc);
      };
      t.same(
        await statuses(fitting),
        [Status.created, Status.ok, Status.updated, Status.ok, Status.deleted],
        `${name} fits over ${via}`,
      );
      t.same(
        await statuses(failing),
        [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege],
        `${name} fails over ${via}`,
      );
    }
  }
});

t.test('groups nest, may form a circle, and govern the very next request', async (t) => {
  const inner = await owner.make('Cowner', 'grp', { mnm: 5, mid: ['Cguest'] });
  const outer = await owner.make('Cowner', 'grp', { rn: 'outer', mnm: 5, mid: [inner.ri] });
  const { ri } = await guarded({ acor: ['gateway/plant/outer'] });
  t.equal((await guest.retrieve(ri)).rsc, Status.ok);
  t.equal((await gateway.as(inner.ri).retrieve(ri)).rsc, Status.noPrivilege, "a group's ID is no originator");
  await owner.update(inner.ri, 'grp', { mid: [outer.ri] });
  t.equal((await guest.retrieve(ri)).rsc, Status.noPrivilege);
});

t.test("taking a deleted member's name does not join its group", async (t) => {
  await gateway.as('Cfirst').register('pump');
  const group = await owner.make('Cowner', 'grp', { mnm: 5, mid: ['gateway/pump'] });
  const { ri } = await guarded({ acor: [group.ri] });
  t.equal((await gateway.as('Cfirst').retrieve(ri)).rsc, Status.ok);
  await gateway.as('Cfirst').delete('Cfirst');
  await gateway.as('Csecond').register('pump');
  t.equal((await gateway.as('Csecond').retrieve(ri)).rsc, Status.noPrivilege);
});

t.test('hidden attributes leak through no response and no filter', async (t) => {
  const { ri } = await guarded({ acop: Privilege.retrieve, aca: ['lbl'] }, { acop: 4 + 8 + 32 });
  t.same((await guest.retrieve(ri)).body, { lbl: ['seen'] });
  t.equal((await guest.retrieve(`${ri}#mni`)).rsc, Status.noPrivilege);
  t.same((await guest.retrieve(ri, { rcn: ResultContent.attributesAndChildren })).body, {
    lbl: ['seen'],
    'm2m:cin': [{ lbl: ['reading'] }],
  });
  t.same((await guest.update(ri, 'cnt', { lbl: ['new'] })).body, { lbl: ['new'] });
  t.equal((await guest.discover(ri, { lbl: ['reading'] })).body.length, 1);
  for (const criteria of [
    { atr: [{ nm: 'con', val: 'h*' }] },
    { sza: 1 },
    { patr: [{ nm: 'mni', val: 7 }] },
  ]) {
    t.same((await guest.discover(ri, criteria)).body, [], JSON.stringify(criteria));
  }
  t.equal((await guest.retrieve(ri, { fc: { atr: [{ nm: 'mni', val: 7 }] } })).rsc, Status.notFound);
  t.same((await guest.delete(`${ri}/la`, { rcn: ResultContent.attributes })).body, { lbl: ['reading'] });
});

t.test('attributes stay hidden where Retrieve would show nothing at all', async (t) => {
  for (const retrieval of [{ aca: [] }, { aca: ['or'] }, { aca: ['or'], acco: [{ acl: 1 }] }]) {
    const { ri } = await guarded({ acop: Privilege.retrieve, ...retrieval }, { acop: 4 + 8 + 32 });
    const label = JSON.stringify(retrieval);
    t.equal((await guest.discover(ri, {})).body.length, 1, label);
    t.same((await guest.discover(ri, { atr: [{ nm: 'con', val: 'h*' }] })).body, [], label);
    t.same((await guest.update(ri, 'cnt', { lbl: ['new'] })).body, {}, label);
    t.same((await guest.delete(`${ri}/la`, { rcn: ResultContent.attributes })).body, {}, label);
  }
});

t.test('pchr limits what is created, listed and inherited', async (t) => {
  const { ri } = await guarded({ pchr: [4] });
  const open = await owner.policy('Cowner', [{ acor: ['all'], acop: ALL }]);
  const inheriting = await owner.make(ri, 'cnt', {});
  await owner.make(ri, 'cnt', { acpi: [open.ri] });
  t.equal((await guest.create(ri, 'cnt', {})).rsc, Status.noPrivilege);
  t.equal((await guest.retrieve(inheriting.ri)).rsc, Status.noPrivilege);
  t.match(
    (await guest.retrieve(ri, { rcn: ResultContent.references })).body.rrf.map(({ typ }) => typ).join(),
    /^4$/,
  );
});

t.test('acec is no way to read what its writer cannot', async (t) => {
  const { ri } = await guarded({ aca: ['lbl'] }, { acco: [{ acl: 1 }] });
  await guest.register('guest');
  const comparing = (sri, sbjt) => {
    const acr = [{ acor: ['Cguest'], acop: ALL, acco: [{ acec: { sri, sbjt, optr: 1, thld: 7 } }] }];
    return guest.create('Cguest', 'acp', { pv: { acr }, pvs: { acr } });
  };
  t.equal((await comparing(ri, 'lbl')).rsc, Status.created);
  for (const [sri, sbjt] of [
    [ri, 'mni'],
    ['Cowner', 'rn'],
    ['gateway/plant/later', 'mni'],
  ])
    t.equal((await comparing(sri, sbjt)).rsc, Status.noPrivilege);
});

t.test('a limit is spent once by a request that succeeds, and starts anew when rewritten', async (t) => {
  const { ri, policy } = await guarded({ acco: [{ acl: 2 }] });
  const left = async () => (await owner.retrieve(policy.ri)).body.pv.acr[1].acco[0].acl;
  t.equal((await guest.create(ri, 'cin', { rn: 'la', con: 1 })).rsc, Status.conflict);
  t.equal((await guest.retrieve(`${ri}#none`)).rsc, Status.badRequest);
  t.equal(await left(), 2);
  await guest.retrieve(ri);
  t.equal(
    (await guest.retrieve(ri, { rcn: ResultContent.attributesAndChildren })).body['m2m:cin'].length,
    1,
    'the last grant covers the children',
  );
  await owner.update(policy.ri, 'acp', { lbl: ['touched'] });
  t.same([await left(), (await guest.retrieve(ri)).rsc], [0, Status.noPrivilege]);
  await owner.update(policy.ri, 'acp', { pv: policy.pv });
  t.equal(await left(), 2);
});

t.test(
  'a policy is compiled when it is written, and not when it is used or its limit is spent',
  async (t) => {
    const compilations = async () => {
      const metrics = await (await fetch(new URL('/_/metrics', gateway.url('http')))).text();
      return Number(/^postern_policy_compilations_total (\d+)/m.exec(metrics)[1]);
    };
    const before = await compilations();
    const { ri } = await guarded({ acco: [{ acl: 3 }] });
    t.equal(await compilations(), before + 2, 'pv and pvs');
    for (const rsc of [Status.ok, Status.ok, Status.ok, Status.noPrivilege])
      t.equal((await guest.retrieve(ri)).rsc, rsc);
    t.equal(await compilations(), before + 2);
  },
);

t.test('50 concurrent requests against acl 5 give 5 permits, and none more after kill -9', async (t) => {
  const first = await spawnGateway(t);
  const maker = first.as('Cowner');
  await maker.register('plant');
  const policy = await maker.policy('Cowner', [{ acor: ['Cguest'], acop: ALL, acco: [{ acl: 5 }] }]);
  const { ri } = await maker.make('Cowner', 'cnt', { acpi: [policy.ri] });
  const permits = async (running) => {
    const requests = Array.from({ length: 50 }, (_, index) => {
      const who = running.as('Cguest', { via: ['coap', 'mqtt', 'http'][index % 3] });
      return index % 2 ? who.retrieve(ri) : who.create(ri, 'cin', { con: index });
    });
    const statuses = (await Promise.all(requests)).map(({ rsc }) => rsc);
    return [
      statuses.filter((rsc) => isSuccess(rsc)).length,
      statuses.filter((rsc) => rsc === Status.noPrivilege).length,
    ];
  };
  t.same(await permits(first), [5, 45]);
  await first.kill();
  t.same(await permits(await spawnGateway(t, first.settings)), [0, 50]);
});
