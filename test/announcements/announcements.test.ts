import { runGateway, until } from '../support/gateway.js';
import { ALL, ANNOUNCED, Privilege, ResourceType, ResultContent, Status } from '../support/names.js';
import { AT, box, eventually, join, registerCse, runCloud } from '../network/support.js';
import { drained } from './support.js';
import t from '../support/tap.js';

const cloud = await runCloud(t);
const gateway = await join(t, '/mn-1', cloud.url('mqtt'));
const reading = (con) => ({ con, at: AT, aa: ['con'] });

/** Waits until the IN has dealt with all that was announced before. */
const settled = () => drained(gateway);

async function device(name, attributes) {
  const client = gateway.as(`C${name}`);
  return { client, ae: await client.register(name, attributes) };
}

t.test('copies follow their originals', async (t) => {
  const { client, ae } = await device('pump', { at: AT, aa: ['aei', 'apn'], apn: 'Pump', lbl: ['a'] });
  t.same(ae.at, ['/in-1/cloud/mn-1_Annc/Cpump']);
  const data = await client.make('gateway/pump', 'cnt', { rn: 'data', at: AT, mni: 3, mbs: 99, aa: ['mni'] });
  const instances = [];
  for (const con of ['1', '2', '3', '4']) instances.push(await client.make(data.ri, 'cin', reading(con)));
  await client.make(data.ri, 'cin', { con: 'private' });
  await settled();
  const read = async (to) => (await cloud.admin.retrieve(to)).body;
  const aeCopy = await read(ae.at[0]);
  t.match(aeCopy, {
    ty: ResourceType.ae + ANNOUNCED,
    lnk: '/mn-1/Cpump',
    aei: '/mn-1/Cpump',
    apn: 'Pump',
    lbl: ['a'],
    api: undefined,
  });
  t.match(await read(data.at[0]), {
    ty: ResourceType.container + ANNOUNCED,
    pi: aeCopy.ri,
    mni: 3,
    mbs: undefined,
    cni: 3,
    cbs: 3,
  });
  t.match(await read(`${data.at[0]}/la`), {
    ty: ResourceType.contentInstance + ANNOUNCED,
    con: '4',
    lnk: `/mn-1/${instances[3].ri}`,
  });
  t.equal((await read(`${data.at[0]}/ol`)).con, '2');

  await client.delete(instances[3].ri);
  await client.update('gateway/pump', 'ae', { aa: ['api'], lbl: null, at: ae.at });
  await settled();
  t.equal((await read(`${data.at[0]}/la`)).con, '3');
  t.match(await read(ae.at[0]), { api: 'Ntest', apn: undefined, lbl: undefined });
  await client.make(data.ri, 'cin', { con: 'unnamed', at: AT });
  await settled();
  t.match(
    await read(`${data.at[0]}/la`),
    { ty: ResourceType.contentInstance + ANNOUNCED, con: undefined },
    'con goes only if aa names it',
  );

  await client.update('gateway/pump', 'ae', { at: null });
  await eventually(cloud.admin, ae.at[0], Status.notFound);
  t.equal((await client.retrieve(data.ri)).body.at, undefined, 'what was below it is no longer announced');
  t.equal((await client.retrieve(`${data.ri}/la`)).body.at, undefined);

  const [moved] = (await client.update(data.ri, 'cnt', { at: AT })).body.at;
  await settled();
  t.equal(moved, `/in-1/cloud/mn-1_Annc/${data.ri}`);
  t.equal((await read(moved)).cni, 2, 'a new copy is filled with the instances that were announced');
  await client.delete('gateway/pump');
  await eventually(cloud.admin, moved, Status.notFound);
  await settled();
  const count = async (ty) =>
    (await cloud.admin.discover('cloud', { ty: [ty] })).body.filter((path) => path.startsWith('cloud/mn-1'))
      .length;
  t.equal(await count(1), await count(10003), 'no policy outlives its copy');
});

t.test('what cannot be announced is refused', async (t) => {
  const { client } = await device('fan');
  const plain = await client.make('gateway/fan', 'cnt', {});
  const schedule = { se: { sce: ['* * * * * * *'] }, at: AT };
  t.match(await gateway.admin.create('gateway', 'sch', schedule, { ty: ResourceType.schedule }), {
    rsc: Status.notImplemented,
    cause: /<schedule>/,
  });
  t.equal((await client.update(plain.ri, 'cnt', { at: ['/mn-2'] })).rsc, Status.notImplemented);
  t.equal(
    (await client.update(plain.ri, 'cnt', { at: ['/in-1/cloud/elsewhere'] })).rsc,
    Status.notImplemented,
  );
  t.equal((await client.update(plain.ri, 'cnt', { at: AT, aa: ['cni'] })).rsc, Status.badRequest);
  t.equal((await client.create(plain.ri, 'cin', reading('1'))).rsc, Status.operationNotAllowed);
  t.match((await client.retrieve(plain.ri)).body, { at: undefined, cni: 0 });
  const alone = await runGateway(t);
  t.equal((await alone.admin.create('gateway', 'cnt', { at: AT })).rsc, Status.notImplemented);
});

t.test('nobody announces what they may not retrieve', async (t) => {
  const rules = [
    { acor: ['Cblind'], acop: Privilege.create | Privilege.update },
    { acor: ['Cpartial'], acop: Privilege.retrieve | Privilege.update, aca: ['at', 'aa', 'et'] },
  ];
  const { ri } = await box(gateway.admin, 'vault', rules, { mni: 5 });
  t.equal((await gateway.as('Cblind').update(ri, 'cnt', { at: AT })).rsc, Status.noPrivilege);
  t.equal((await gateway.as('Cpartial').update(ri, 'cnt', { at: AT })).rsc, Status.updated);
  t.equal((await gateway.as('Cpartial').update(ri, 'cnt', { aa: ['mni'] })).rsc, Status.noPrivilege);
  t.equal((await gateway.as('Cblind').create(ri, 'cin', reading('1'))).rsc, Status.noPrivilege);
});

t.test('a copy has no reader that its original lacks', async (t) => {
  const { client } = await device('meter');
  const rules = [
    { acor: ['Cmeter', 'Clocal'], acop: ALL },
    { acor: ['/in-1/Capp'], acop: ALL },
    { acor: ['/in-1/Cday'], acop: Privilege.retrieve, acco: [{ actw: ['* * * * * * 2001'] }] },
    { acor: ['/in-1/Cnear'], acop: Privilege.retrieve, acco: [{ acip: { ipv4: ['127.0.0.0/8'] } }] },
    { acor: ['/in-1/Conce'], acop: Privilege.retrieve, acco: [{ acl: 1 }] },
    { acor: ['/in-1/Cscoped'], acop: Privilege.retrieve, acre: ['gateway/elsewhere'] },
    { acor: ['/in-1/Cwriter'], acop: Privilege.create | Privilege.update },
  ];
  const policy = await client.policy('gateway/meter', rules, { at: AT });
  await client.update('gateway/meter', 'ae', { acpi: [policy.ri] });
  const { at, ri } = await client.make('gateway/meter', 'cnt', { at: AT });
  await client.make(ri, 'cin', reading('7'));
  await settled();
  const [copy, app] = [at[0], cloud.as('Capp')];
  t.equal((await app.retrieve(`${copy}/la`)).body.con, '7', 'inherited rules count');
  t.equal((await gateway.as('Clocal').retrieve(copy)).rsc, Status.ok);
  for (const from of ['Clocal', 'Cmeter', 'Cday', 'Cnear', 'Conce', 'Cscoped', 'Cwriter', '/mn-2'])
    t.equal((await cloud.as(from).retrieve(`${copy}/la`)).rsc, Status.noPrivilege, `${from} at the IN`);
  t.equal((await app.delete(copy)).rsc, Status.noPrivilege, 'readers only read');
  t.equal(
    (
      await app.create(
        copy,
        'cinA',
        { lnk: '/mn-1/x', con: 'forged' },
        { ty: ResourceType.contentInstance + ANNOUNCED },
      )
    ).rsc,
    Status.noPrivilege,
  );
  t.equal((await app.retrieve(policy.at[0])).rsc, Status.noPrivilege, "a policy's copy follows its pvs");
  t.same((await client.retrieve(policy.at[0])).body.pv.acr[0].acor, ['/mn-1/Cmeter', '/mn-1/Clocal']);

  t.match(
    (await app.retrieve(`${copy}/la`, { rcn: ResultContent.original })).pc,
    { 'm2m:cin': { ty: ResourceType.contentInstance, con: '7' } },
    'rcn 7',
  );
  t.equal(
    (await cloud.admin.retrieve(copy, { rcn: ResultContent.original })).rsc,
    Status.noPrivilege,
    "the original's rules decide that",
  );
  t.equal((await cloud.admin.retrieve('cloud', { rcn: ResultContent.original })).rsc, Status.badRequest);

  await client.update(ri, 'cnt', { disr: true });
  await eventually(app, `${copy}/la`, Status.operationNotAllowed);
  await client.update(policy.ri, 'acp', { pv: { acr: [rules[0]] } });
  await eventually(app, copy, Status.noPrivilege);
  const open = await client.policy('gateway/meter', [{ acor: ['all'], acop: Privilege.retrieve }]);
  await client.update('gateway/meter', 'ae', { acpi: [open.ri] });
  await eventually(app, copy);
  await client.delete(open.ri);
  await eventually(app, copy, Status.noPrivilege);
  t.equal((await client.retrieve(copy)).rsc, Status.ok, 'the creator is left, as at home');
});

t.test('a reader who may subscribe to the original may subscribe to the copy', async (t) => {
  const app = cloud.as('Cwatch');
  await app.register('watch');
  const { at } = await box(
    gateway.admin,
    'watched',
    [{ acor: ['/in-1/Cwatch'], acop: Privilege.create | Privilege.retrieve }],
    { at: AT },
  );
  await eventually(app, at[0]);
  t.equal(
    (await app.create(at[0], 'sub', { nu: ['Cwatch'] }, { ty: ResourceType.subscription })).rsc,
    Status.created,
  );
});

t.test('at the IN, a gateway announces only its own, in its own place', async (t) => {
  await settled();
  const other = cloud.as('/mn-2');
  const base = (rn, lnk) =>
    other.create('cloud', 'cbA', { rn, lnk }, { ty: ResourceType.cseBase + ANNOUNCED });
  t.equal((await base('mn-2_Annc', '/mn-2/base')).rsc, Status.noPrivilege, 'not before it registers');
  await registerCse(cloud, '/mn-2');
  t.equal((await base('mn-2_Annc', '/mn-1/gateway')).rsc, Status.noPrivilege);
  t.equal((await base('mn-3_Annc', '/mn-2/base')).rsc, Status.conflict);
  t.equal((await other.create('cloud', 'cnt', { rn: 'mn-3_Annc' })).rsc, Status.conflict);
  t.equal(
    (
      await other.create(
        'cloud/mn-1_Annc',
        'cntA',
        { lnk: '/mn-2/x' },
        { ty: ResourceType.container + ANNOUNCED },
      )
    ).rsc,
    Status.noPrivilege,
  );
  t.equal((await base('mn-2_Annc', '/mn-2/base')).rsc, Status.created);
  const linked = { lnk: '/mn-2/x', acpi: ['/mn-2/acp1'] };
  const { ri } = await other.make('cloud/mn-2_Annc', 'cntA', linked, {
    ty: ResourceType.container + ANNOUNCED,
  });
  t.equal(
    (await other.update(ri, 'cntA', { lbl: ['a'] })).rsc,
    Status.updated,
    'whatever its acpi, the copy stays its own',
  );
  await cloud.admin.delete('cloud/mn-2');
  await until(
    async () => (await cloud.admin.retrieve(ri)).rsc === Status.notFound,
    'the copies to go with the registration',
  );
});
