import { join } from 'node:path';
import { commandFor, fileWith, plant, runSite } from '../admin/support.js';
import { httpReceiver, ON_CREATE, SUB } from '../subscriptions/support.js';
import { scratch } from '../support/gateway.js';
import { ALL, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const [BOILER, TILL] = ['gateway/plant/boiler', 'gateway/shop/till'];
const READ = { acor: ['Cdash'], acop: Privilege.retrieve | Privilege.discover };

/** Two tenants, and a way to set the one site policy. */
async function tenants(t) {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const shop = site.as('Cshop');
  await shop.register('shop');
  await shop.make('gateway/shop', 'cnt', { rn: 'till' });
  const apply = (attachTo, ...pv) =>
    site.control('policy.apply', { policies: [{ name: 'wide', pv, attachTo }] });
  const dash = site.as('Cdash');
  const reads = (...paths) =>
    Promise.all(paths.map(async (path) => (await dash.retrieve(path)).rsc === Status.ok));
  return { site, owner, shop, dash, apply, reads };
}

t.test('one rule covers devices yet to come, and takes nothing from their creators', async (t) => {
  const { site, owner, shop, dash, apply, reads } = await tenants(t);
  t.strictSame(await reads(BOILER), [false]);
  await apply(['gateway/*'], READ);
  const late = site.as('Clate');
  await late.register('late');
  const { ri } = await late.policy('gateway/late', [{ acor: ['Clate'], acop: ALL }], { rn: 'own' });
  await late.make('gateway/late', 'cnt', { rn: 'level', acpi: [ri] });
  await late.make('gateway/late/level', 'cin', { con: 7 });
  t.strictSame(await reads(BOILER, TILL, 'gateway/late/level/la', 'gateway'), [true, true, true, false]);
  t.equal((await owner.update(BOILER, 'cnt', { lbl: ['mine'] })).rsc, Status.updated);
  t.equal((await dash.update(BOILER, 'cnt', { lbl: ['x'] })).rsc, Status.noPrivilege);
  t.equal((await shop.retrieve(BOILER)).rsc, Status.noPrivilege);
  await dash.register('dash');
  const found = (
    await dash.discover('gateway', { ty: [ResourceType.container, ResourceType.accessControlPolicy] })
  ).body;
  t.strictSame(found.toSorted(), ['gateway/late/level', BOILER, TILL]);
});

t.test('they give no access to policies, nor to what links them', async (t) => {
  const { owner, dash, apply } = await tenants(t);
  await apply(['gateway/*'], { ...READ, acop: ALL });
  const { ri } = await owner.policy('gateway/plant', [], { rn: 'own' });
  const group = await owner.make('gateway/plant', 'grp', { mnm: 2, mid: [BOILER] });
  const refused = [
    await dash.retrieve(ri),
    await dash.delete('gateway/wide'),
    await dash.create('gateway/plant', 'acp', { pv: {}, pvs: { acr: [READ] } }),
    await dash.update(BOILER, 'cnt', { acpi: [ri] }),
    await dash.update(BOILER, 'cnt', { cstn: 'Cdash' }),
    await dash.update(group.ri, 'grp', { macp: [ri] }),
  ];
  t.strictSame(
    refused.map(({ rsc }) => rsc),
    refused.map(() => Status.noPrivilege),
  );
  t.equal((await dash.update(BOILER, 'cnt', { lbl: ['x'] })).rsc, Status.updated);
});

t.test('they are joined with the other rules, and reach only the types in pchr', async (t) => {
  const { owner, dash, apply, reads } = await tenants(t);
  const { ri } = await owner.policy('gateway/plant', [{ ...READ, aca: ['rn'] }]);
  await owner.update(BOILER, 'cnt', { acpi: [ri] });
  await apply(['gateway/*'], { ...READ, aca: ['cni'], pchr: [ResourceType.container] });
  t.strictSame((await dash.retrieve(BOILER)).body, { rn: 'boiler', cni: 0 });
  await apply(['gateway/*'], { ...READ, pchr: [ResourceType.container], acco: [{ acl: 1 }] });
  t.strictSame(await reads('gateway/shop', BOILER), [false, true]);
  t.strictSame([await reads(TILL), await reads(TILL)], [[true], [false]], 'the free rule had spent nothing');
});

t.test('narrowing or deleting one ends reading and notifications at once', async (t) => {
  const { site, owner, shop, dash, apply, reads } = await tenants(t);
  const rule = { ...READ, acop: Privilege.create | Privilege.retrieve };
  await apply(['gateway/*'], rule);
  const receiver = await httpReceiver(t);
  for (const path of [BOILER, TILL])
    await dash.make(path, 'sub', { nu: [receiver.url], enc: ON_CREATE }, SUB);
  await shop.make(TILL, 'cin', { con: 'first sale' });
  await receiver.hears('first sale');

  t.match(await apply(['gateway/plant/*'], rule), [
    {
      action: 'update',
      changes: [/^- no longer a site policy for all below gateway$/, /^\+ .* gateway\/plant$/],
    },
  ]);
  t.match(await apply(['gateway/plant/*'], rule), [{ action: 'keep' }]);
  t.match(await site.control('audit', { kinds: ['admin'], limit: 1 }), [{ target: 'gateway/wide' }]);
  t.strictSame(await reads(BOILER, TILL, 'gateway/plant'), [true, false, false]);
  await shop.make(TILL, 'cin', { con: 'second sale' });
  await owner.make(BOILER, 'cin', { con: 'warm' });
  await receiver.hears('warm');
  t.strictSame(receiver.contents(), ['first sale', 'warm']);

  await site.admin.delete('gateway/wide');
  await shop.policy('gateway', [{ ...READ, acor: ['all'] }], { rn: 'wide' });
  t.strictSame(await reads(BOILER), [false], 'a new policy under its name is no site policy');
});

t.test('a subtree is held by its resource, not by its name', async (t) => {
  const { site, owner, apply, reads } = await tenants(t);
  await apply(['gateway/plant/*'], READ);
  await owner.delete('gateway/plant');
  const other = site.as('Cother');
  await other.register('plant');
  await other.make('gateway/plant', 'cnt', { rn: 'boiler' });
  await owner.register('again');
  await owner.make('gateway/again', 'cnt', { rn: 'boiler' });
  t.strictSame(await reads(BOILER, 'gateway/again/boiler'), [false, true]);
  await t.rejects(apply(['gateway/none/*'], READ), /there is no resource "gateway\/none"/);
});

t.test('explain names them, a dry run keeps none, and they survive an export', async (t) => {
  const { site, reads } = await tenants(t);
  const file = fileWith(
    'policies: [{name: wide, attachTo: gateway/*, rules: [{originators: Cdash, operations: retrieve}]}]',
  );
  t.match((await site.cli('policy', 'apply', file, '--dry-run')).stdout, /\+ Cdash: retrieve on gateway\/\*/);
  t.strictSame(await reads(BOILER), [false]);
  await site.cli('policy', 'apply', file);
  const explain = async (operation, from = 'Cdash') =>
    (await site.control('explain', { from, operation, to: BOILER })).accesses[0];
  t.match(await explain('retrieve'), {
    permitted: true,
    governedBy: /default policy.*site rules of gateway\/wide/,
    reasons: [/^rule 1 of gateway\/wide permits/],
  });
  t.match(await explain('update'), { permitted: false, reasons: [/gateway\/wide/, /acop/] });
  t.match(await explain('update', 'Cplant'), { permitted: true, reasons: { length: 0 } });

  const exported = join(scratch(), 'tree.jsonl');
  await site.json('export', exported);
  const settings = { ...site.settings, dataDir: scratch() };
  await commandFor(settings).json('import', exported);
  const copy = await runSite(t, settings);
  t.equal((await copy.as('Cdash').retrieve(BOILER)).rsc, Status.ok);
});
