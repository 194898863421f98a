// Points of the standard that are easy to get wrong, each through a running gateway.
import { withAbsoluteIds } from '../../src/authorization/rule-translation.js';
import { readRule } from '../../src/policy/rule.js';
import { toReadableRule } from '../../src/policy/text/rule-syntax.js';
import { originatorsOf } from '../../src/services/announcements/announced-policy.js';
import { HOME } from '../policy/generators.js';
import { runGateway } from '../support/gateway.js';
import { ALL, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

t.setTimeout(120_000);
const gateway = await runGateway(t, { registration: { aes: ['all'], cses: ['/Site-*'] } });
const { admin } = gateway;

async function governedBy(acr, kind = 'cnt', attributes = {}, extra = {}) {
  const { ri } = await admin.policy('gateway', acr);
  return (await admin.make('gateway', kind, { acpi: [ri], ...attributes }, extra)).ri;
}

t.test('a pattern for AEs does not cover a CSE whose ID starts with S', async (t) => {
  const readers = async (...acor) => {
    const ri = await governedBy([{ acor, acop: Privilege.retrieve }]);
    const ids = ['Sapp', '/Site-2', 'Site-2'];
    const answers = await Promise.all(ids.map((id) => gateway.as(id).retrieve(ri)));
    return ids.filter((_, index) => answers[index].rsc === Status.ok);
  };
  t.strictSame(await readers('*'), ['Sapp']);
  t.strictSame(
    await readers('S*', ...'123456789'.split('').map((n) => `C${n}`)),
    ['Sapp'],
    'in an indexed policy',
  );
  t.strictSame(await readers('/Site-*'), ['/Site-2', 'Site-2']);
  const register = async (id) =>
    (await gateway.as(id).create('-', 'ae', { api: 'Ntest', rr: false, srv: ['3'] })).rsc;
  t.strictSame([await register('Sapp'), await register('Site-2')], [Status.created, Status.noPrivilege]);
});

t.test('such a pattern keeps its meaning on another CSE of the provider', async (t) => {
  const written = { acor: ['*-hall'], acop: ALL };
  const sentTo = (spId) =>
    withAbsoluteIds({ written, compiled: readRule(written, 0, HOME) }, HOME, spId).acor;
  t.strictSame(sentTo(HOME.spId), ['//example.org/mn-1/C*-hall', 'S*-hall']);
  t.strictSame(sentTo('//other.net'), ['//example.org/mn-1/C*-hall', '//example.org/S*-hall']);
  t.strictSame(
    originatorsOf(written, HOME, (id) => id.slice(HOME.spId.length)),
    ['/mn-1/C*-hall', 'S*-hall'],
  );
});

t.test('chty takes a management definition', async (t) => {
  const rule = { acor: ['Cmeter'], acop: Privilege.create, acod: [{ chty: [1006] }] };
  const node = await governedBy([rule], 'nod', { ni: 'meter' }, { ty: ResourceType.node });
  const create = async (kind, attributes) =>
    (await gateway.as('Cmeter').create(node, kind, attributes, { ty: ResourceType.mgmtObj })).rsc;
  t.equal(await create('bat', { mgd: 1006, btl: 80, bts: 1 }), Status.created);
  t.equal(await create('mem', { mgd: 1003, mma: 1, mmt: 2 }), Status.noPrivilege);
});

t.test('acec takes its comparison nested in evc', async (t) => {
  const mode = (await admin.make('gateway', 'cnt', {})).ri;
  const evc = { sbjt: 'con', optr: 1, thld: 'service' };
  const rule = (acec) => ({
    acor: ['Cfitter'],
    acop: Privilege.retrieve,
    acco: [{ acec: { sri: `${mode}/la`, ...acec } }],
  });
  const valve = await governedBy([rule({ evc })]);
  for (const [con, status] of [
    ['service', Status.ok],
    ['auto', Status.noPrivilege],
  ]) {
    await admin.make(mode, 'cin', { con });
    t.equal((await gateway.as('Cfitter').retrieve(valve)).rsc, status);
  }
  t.strictSame(toReadableRule(rule({ evc }), HOME), toReadableRule(rule(evc), HOME));
  for (const acec of [{ evc, optr: 2 }, { evc: { ...evc, sri: mode } }, { evc: [evc] }, { evc: {} }])
    await t.rejects(admin.policy('gateway', [rule(acec)]), /4000 pv, rule 1, acco 1, acec/);
});

t.test("a container's st counts its direct children as they come and go", async (t) => {
  const { ri } = await admin.make('gateway', 'cnt', {});
  const stateTag = async () => (await admin.retrieve(ri)).body.st;
  const child = await admin.make(ri, 'cnt', {});
  t.equal(await stateTag(), 1);
  await admin.make(child.ri, 'cnt', {});
  t.equal((await admin.make(ri, 'cin', { con: 1 })).st, 2, 'a grandchild does not count');
  await admin.delete(child.ri);
  t.equal(await stateTag(), 3);
});
