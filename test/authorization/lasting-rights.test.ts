// Ways by which a right that has ended, or was meant to, could come back or stay.
import { fileWith, runSite } from '../admin/support.js';
import { codes, DOOR, furnish, granting, makeIssuer, RETRIEVE, scriptedSite } from '../delegation/support.js';
import { httpReceiver, ON_CREATE, SUB } from '../subscriptions/support.js';
import { movableTime, runGateway } from '../support/gateway.js';
import { ALL, EventType, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const { ok, updated, deleted, created, noPrivilege } = Status;
const PLAIN = { coap: false, mqtt: false };
const ROLE = {
  rlid: 'guard@site',
  tkis: 'site',
  tkhd: 'Cguard',
  tknb: '20200101T000000',
  tkna: '20990101T000000',
};
const AS_ROLE = { ty: ResourceType.role };

/** The fitter has made `codes` below the door, without `acpi`, while the door's policy let it. */
async function fitted(t, overrides, options) {
  const place = await furnish(await runGateway(t, { ...PLAIN, ...overrides }, options));
  const policy = await place.govern([{ acor: ['Cfitter'], acop: ALL }]);
  await place.fitter.register('fitter');
  await place.fitter.make(DOOR, 'cnt', { rn: 'codes' });
  return { ...place, policy, path: `${DOOR}/codes` };
}

t.test('under inherited policies, their pvs decide who may relink', async (t) => {
  const { owner, fitter, policy, path } = await fitted(t);
  const own = await fitter.policy('gateway/fitter', [{ acor: ['Cfitter'], acop: ALL }]);
  const attempts = () =>
    codes(...[{ acpi: [own.ri] }, { cstn: 'Cfitter' }].map((change) => fitter.update(path, 'cnt', change)));
  t.same(await attempts(), [noPrivilege, noPrivilege]);
  await owner.update(policy.ri, 'acp', { pv: { acr: [{ acor: ['Cowner'], acop: ALL }] } });
  t.same(await attempts(), [noPrivilege, noPrivilege]);
  t.equal((await owner.update(path, 'cnt', { acpi: [policy.ri] })).rsc, updated);
});

for (const [brokenLinks, status] of [
  ['creator', ok],
  ['nobody', noPrivilege],
]) {
  t.test(`with brokenLinks: ${brokenLinks}, after the policy has expired`, async (t) => {
    const time = movableTime();
    const { gateway, owner, fitter, policy, path } = await fitted(t, { access: { brokenLinks } }, { time });
    await owner.update(policy.ri, 'acp', {
      et: new Date(time.wall() + 60_000).toISOString().replace(/[-:]|\..*/g, ''),
    });
    time.pass(120_000);
    t.same(await codes(fitter.retrieve(path), owner.retrieve(DOOR), owner.retrieve(`${DOOR}/la`)), [
      status,
      status,
      status,
    ]);
    t.equal((await owner.update(DOOR, 'cnt', { acpi: null })).rsc, status === ok ? updated : noPrivilege);
    t.same(
      await codes(owner.retrieve('gateway/site'), gateway.admin.retrieve(path)),
      [ok, ok],
      'no acpi is no broken link',
    );
  });
}

t.test('what the admin made passes to the next admin', async (t) => {
  const before = await runSite(t, PLAIN);
  const receiver = await httpReceiver(t);
  await before.admin.make('gateway', 'cnt', { rn: 'plain' });
  await before.admin.make('gateway', 'cnt', { rn: 'vault' });
  await before.admin.make('gateway', 'grp', { rn: 'team', mnm: 9, mid: ['Cmember'] });
  await before.admin.make('gateway', 'rol', ROLE, AS_ROLE);
  await before.admin.make('gateway/plain', 'sub', { nu: [receiver.url], enc: ON_CREATE }, SUB);
  const rules = [{ originators: ['guard@site', 'gateway/team'], operations: ['retrieve'] }];
  await before.json(
    'policy',
    'apply',
    fileWith(
      JSON.stringify({ policies: [{ name: 'rules', rules, attachTo: ['gateway/vault'] }] }),
      'rules.json',
    ),
  );
  await before.close();

  let gateway = await runGateway(t, {
    ...before.settings,
    admin: { originator: 'Cboss', trustLoopback: true },
  });
  const former = () => gateway.as('CAdmin');
  t.same(await codes(...['plain', 'team', 'rules'].map((name) => former().delete(`gateway/${name}`))), [
    noPrivilege,
    noPrivilege,
    noPrivilege,
  ]);
  t.same(
    await codes(
      gateway.as('Cguard').retrieve('gateway/vault', { rids: ['guard@site'] }),
      gateway.as('Cmember').retrieve('gateway/vault'),
    ),
    [ok, ok],
  );
  await gateway.admin.make('gateway/plain', 'cin', { con: 'still watched' });
  await receiver.hears('still watched');

  await former().register('former');
  await gateway.admin.delete('gateway/team');
  await former().make('gateway', 'grp', { rn: 'team', mnm: 9, mid: ['Cmember'] });
  t.equal(
    (await gateway.as('Cmember').retrieve('gateway/vault')).rsc,
    noPrivilege,
    'the former ID is a stranger',
  );
  await gateway.close();
  gateway = await runGateway(t, { ...before.settings, admin: { originator: 'Cthird' } });
  t.same(await codes(gateway.as('Cboss').delete('gateway/plain'), former().delete('gateway/team')), [
    noPrivilege,
    deleted,
  ]);
});

for (const way of ['token', 'server']) {
  t.test(`no ${way} permits a change to anything that decides access`, async (t) => {
    const issuer = makeIssuer();
    const { gateway, owner, fitter, server } = await scriptedSite(t, { issuers: [issuer.settings] });
    const acr = [{ acor: ['Cfitter'], acop: ALL }];
    const extra = way === 'token' ? { tkns: [await issuer.sign([{ ris: ['gateway/*'], pv: { acr } }])] } : {};
    if (way === 'server') server.reply = () => granting(acr);
    const group = (rn, mid) => owner.make('gateway', 'grp', { rn, mnm: 9, mid });
    const [inner, lamps] = [await group('inner', ['Cowner']), await group('lamps', [])];
    const join = (to) => fitter.update(to, 'grp', { mid: ['Cfitter'] }, extra);
    t.equal((await join(lamps.ri)).rsc, updated, 'no rule names this group');
    await group('keepers', [inner.ri]);
    const policy = await owner.policy('gateway/site', [], {
      pvs: { acr: [{ acor: ['gateway/keepers'], acop: ALL }] },
    });
    const role = await gateway.admin.make('gateway', 'rol', ROLE, AS_ROLE);
    const refused = {
      'joining a group': join('gateway/keepers'),
      'or a group within it': join(inner.ri),
      'its lifetime': fitter.update(inner.ri, 'grp', { et: '20990101T000000' }, extra),
      'deleting it': fitter.delete(inner.ri, extra),
      'making a role': fitter.create('gateway/site', 'rol', ROLE, { ...extra, ...AS_ROLE }),
      'prolonging a role': fitter.update(role.ri, 'rol', { et: '20990101T000000' }, extra),
      'deleting a role': fitter.delete(role.ri, extra),
      'a custodian': fitter.update(DOOR, 'cnt', { cstn: 'Cfitter' }, extra),
      'a child with policies of its own': fitter.create(DOOR, 'cnt', { acpi: [policy.ri] }, extra),
      'deleting a policy with its AE': fitter.delete('gateway/site', extra),
    };
    for (const [name, answer] of Object.entries(refused)) t.equal((await answer).rsc, noPrivilege, name);
    t.same(
      await codes(
        fitter.update(inner.ri, 'grp', { lbl: ['x'] }, extra),
        fitter.create(DOOR, 'cnt', {}, extra),
        fitter.retrieve(role.ri, extra),
      ),
      [updated, created, ok],
    );
  });
}

t.test('a member cannot veto its own removal', async (t) => {
  const { gateway, owner, govern } = await furnish(await runGateway(t, PLAIN));
  const [member, receiver] = [gateway.as('Cmember'), await httpReceiver(t)];
  await member.register('member', { rr: true, poa: [receiver.url] });
  const policy = await govern([{ acor: ['Cmember'], acop: ALL }]);
  const { ri } = await owner.make('gateway', 'grp', { mnm: 9, mid: ['Cmember'], acpi: [policy.ri] });
  await member.make(ri, 'sub', { nu: ['Cmember'], enc: { net: [EventType.blockingUpdate] } }, SUB);
  receiver.answer = noPrivilege;
  const vetoed = Status.deniedByRemoteEntity;
  t.equal((await owner.update(ri, 'grp', { mid: [] })).rsc, vetoed, 'while no rule names the group');
  await owner.policy('gateway/site', [{ acor: [ri], acop: RETRIEVE }]);
  t.equal((await owner.update(ri, 'grp', { lbl: ['x'] })).rsc, vetoed);
  t.equal((await owner.update(ri, 'grp', { mid: [], lbl: ['x'] })).rsc, updated);
});
