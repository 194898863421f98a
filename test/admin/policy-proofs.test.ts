import { readFileSync } from 'node:fs';
import { httpReceiver, SUB } from '../subscriptions/support.js';
import { ALL, Privilege, Status } from '../support/names.js';
import { fileWith, plant, runSite } from './support.js';
import { DOOR, FLEET_DOOR, fleetSite } from '../delegation/support.js';
import t from '../support/tap.js';

t.setTimeout(240_000);
const BOILER = 'gateway/plant/boiler';
const policyFile = (...rules) =>
  fileWith(
    `policies:\n  - name: room\n    attachTo: ${BOILER}\n    rules:\n${rules.map((rule) => `      - ${rule}\n`).join('')}`,
    'p.yaml',
  );

t.test('a dry run shows what the diff does, and which recent requests would change', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const plantRule = '{originators: Cplant, operations: all}';
  const old = policyFile(plantRule, '{originators: Cpanel, operations: retrieve}');
  const next = policyFile(
    plantRule,
    "{originators: 'Cguest*', operations: retrieve, when: {networks: 127.0.0.0/8}}",
  );
  await site.cli('policy', 'apply', old);
  for (const id of ['Cpanel', 'Cpanel', 'Cguest1', 'Cother']) await site.as(id).retrieve(BOILER);
  await owner.make(BOILER, 'cin', { con: 1 });

  const { gained, lost } = await site.json('policy', 'diff', old, next);
  t.match(
    [gained, lost],
    [[{ request: { from: 'Cguestx', ip: '127.0.0.0' } }], [{ request: { from: 'Cpanel' } }]],
  );
  const [dry] = await site.json('policy', 'apply', next, '--dry-run');
  t.strictSame([dry.gained, dry.lost], [gained, lost]);
  t.strictSame(
    dry.requests.map(({ from, count, permitted }) => [from, count, permitted]),
    [
      ['Cpanel', 2, false],
      ['Cguest1', 1, true],
    ],
  );
  const { stdout } = await site.cli('policy', 'apply', next, '--dry-run');
  t.ok(stdout.includes((await site.cli('policy', 'diff', old, next)).stdout));
  t.match(
    stdout,
    /- refused: retrieve gateway\/plant\/boiler from Cpanel \(address 127.0.0.1, 2 times, last at /,
  );
  t.equal((await site.as('Cpanel').retrieve(BOILER)).rsc, Status.ok);
});

t.test('a dry run counts the stored policies that the file does not hold', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const { ri } = await owner.policy('gateway', [{ acor: ['Cplant', 'Cpanel'], acop: Privilege.retrieve }], {
    rn: 'above',
  });
  await owner.update('gateway/plant', 'ae', { acpi: [ri] });
  const [dry] = await site.json(
    'policy',
    'apply',
    policyFile('{originators: Cplant, operations: retrieve}'),
    '--dry-run',
  );
  t.strictSame(
    dry.lost.map(({ policy, list, originator, at }) => [policy, list, originator, at]),
    [
      ['gateway/above', 'rules', 'Cpanel', [BOILER]],
      ['gateway/above', 'selfRules', 'Cplant', [BOILER]],
    ],
  );
});

t.test('a group, resource or attribute that does not exist gets a warning', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  await owner.make('gateway', 'grp', { rn: 'staff', mnm: 1, mid: [] });
  const file = policyFile(
    `{originators: [Cplant, gateway/staff, /in-1/cloud/staff], operations: all}`,
    `{originators: Cx, operations: all, attributes: [btl, con], resources: ${BOILER}/*, when: {state: {resource: ${BOILER}/la, attribute: con, is: 1}}}`,
    `{originators: [gateway/staf, ${BOILER}, pump], operations: all}`,
    '{originators: Cx, operations: all, resources: gateway/plan/*, attributes: labels}',
    `{originators: Cx, operations: all, when: {state: {resource: ${BOILER}, attribute: con, is: 1}}}`,
  );
  const [{ warnings }] = await site.json('policy', 'apply', file, '--dry-run');
  t.strictSame(
    warnings.map((text) => text.replace(/^.*p\.yaml:/, '')),
    [
      '7: rule 3: there is no group "gateway/staf"',
      '7: rule 3: there is no group "gateway/plant/boiler"',
      '7: rule 3: there is no group "pump"; an AE-ID starts with C or S',
      '8: rule 4: there is no resource "gateway/plan"',
      '8: rule 4: no type of resource has the attribute "labels"; use short names such as lbl',
      '9: rule 5: "gateway/plant/boiler" has no attribute "con"',
    ],
  );
});

t.test('who lists every way in', async (t) => {
  const site = await runSite(t);
  const { owner } = await plant(site);
  const who = (to = BOILER) => site.control('policy.who', { to });
  const summary = ({ ways }) =>
    ways.map(
      ({ via, originators, operations }) =>
        `${via} ${originators.join()} ${operations.length === 6 ? 'all' : operations.join()}`,
    );
  t.strictSame(summary(await who()), [
    'admin CAdmin all',
    'creator Cplant all',
    'relink Cplant update',
    'relink Cplant update',
    'ancestor Cplant delete',
  ]);

  t.match((await who()).ways[3].description, /This is for gateway\/plant\.$/, 'it would inherit from there');

  for (const name of ['ann', 'bob']) await site.as(`C${name}`).register(name);
  const inner = await site.admin.make('gateway', 'grp', { mnm: 2, mid: ['Cbob'] });
  await site.admin.make('gateway', 'grp', { rn: 'staff', mnm: 2, mid: ['Cann', inner.ri] });
  const staff = { acor: ['gateway/staff'], acop: Privilege.create | Privilege.retrieve };
  const courier = { acor: ['Ccourier'], acop: Privilege.retrieve, acco: [{ acl: 3 }] };
  const elsewhere = { acor: ['Ceve'], acop: ALL, acre: ['gateway/staff'] };
  const apply = (...pv) =>
    site.control('policy.apply', {
      policies: [
        { name: 'room', pv, pvs: [{ acor: ['Cwarden'], acop: ALL }], attachTo: [BOILER] },
        { name: 'wide', pv: [{ acor: ['Cdash'], acop: Privilege.retrieve }], attachTo: [`${BOILER}/*`] },
      ],
    });
  await apply(staff, courier, elsewhere);
  const receiver = await httpReceiver(t);
  await site.as('Cbob').make(BOILER, 'sub', { rn: 'news', nu: [receiver.url] }, SUB);
  await site.as('Ccourier').retrieve(BOILER);
  const report = await who();
  t.strictSame(summary(report), [
    'admin CAdmin all',
    'policy gateway/staff create,retrieve',
    'policy Ccourier retrieve',
    'site Cdash retrieve',
    'relink Cwarden update',
    'ancestor Cplant delete',
  ]);
  t.match(report, {
    ways: [{}, { groups: { 'gateway/staff': ['Cann', 'Cbob'] } }, { usesLeft: [2] }],
    subscribers: [
      { subscription: `${BOILER}/news`, subscriber: 'Cbob', recipients: [receiver.url], active: true },
    ],
    fallback: 'Cplant',
  });
  t.match(await who(`${BOILER}/la`), { subscribers: [{ subscriber: 'Cbob' }], fallback: 'Cplant' });
  t.strictSame(summary(await who('gateway/room')), ['admin CAdmin all', 'policy Cwarden all']);

  await site.admin.update(inner.ri, 'grp', { mid: [] });
  const { stdout } = await site.cli('policy', 'who', BOILER);
  t.match(stdout, /\n {4}in gateway\/staff: Cann\n/);
  t.match(stdout, /Cbob sends to http.*, but gets nothing now/);
  t.match(await site.cli('policy', 'who', 'gateway/none'), { code: 1, stderr: /no resource/ });
  t.equal((await owner.retrieve(BOILER)).rsc, Status.noPrivilege);
});

t.test('who names no fallback where a broken link leaves only the admin', async (t) => {
  const site = await runSite(t, { access: { brokenLinks: 'nobody' } });
  await plant(site);
  await site.control('policy.apply', { policies: [{ name: 'room', pv: [], attachTo: [BOILER] }] });
  t.equal((await site.control('policy.who', { to: BOILER })).fallback, undefined);
});

t.test('who lists a grant until it is revoked', async (t) => {
  const { fitter, control, setFleet } = await fleetSite(t);
  await setFleet({ acor: ['/mn-1/C*'], acop: Privilege.retrieve, acre: [FLEET_DOOR] });
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok);
  const grants = async (to) =>
    (await control('policy.who', { to })).ways.filter(({ via }) => via === 'grant');
  t.match(await grants(DOOR), [{ originators: ['Cfitter'], operations: ['retrieve'], expires: /^20/ }]);
  t.strictSame(await grants('gateway/site'), []);
  t.match((await control('policy.who', { to: DOOR })).notes, [/authorization server/]);
  await control('grants.revoke', { originator: 'Cfitter' });
  t.strictSame(await grants(DOOR), []);
});

t.test("the manual's files give the diff that it shows, and pass its cases", async (t) => {
  const site = await runSite(t);
  const page = readFileSync(new URL('../../../docs/checking-policies.md', import.meta.url), 'utf8');
  const [before, cases] = [...page.matchAll(/```yaml\n(.*?)```/gs)].map(([, text]) => text);
  const old = fileWith(before);
  const { code, stdout } = await site.cli(
    'policy',
    'diff',
    old,
    fileWith(before.replace('Cpanel1', 'Cpanel*').replace('18:00', '17:00')),
  );
  const undated = (text) => text.replace(/\d{4}-\d\d-\d\dT\d\d/g, '');
  t.strictSame([code, undated(stdout)], [1, undated(/\$ postern policy diff .*?\n(.*?)```/s.exec(page)[1])]);
  const tested = await site.cli('policy', 'test', fileWith(cases.replace('policies.yaml', old)));
  t.match(tested, { code: 0, stdout: /2 passed, 0 failed/ });
});
