import { ALL, runGateway } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const [MANAGED, NODE, SCHEDULE] = [
  { ty: ResourceType.mgmtObj },
  { ty: ResourceType.node },
  { ty: ResourceType.schedule },
];

const gateway = await runGateway(t);
const device = gateway.as('Cdevice');
const policy = await gateway.admin.policy('gateway', [
  { acor: ['Cdevice'], acop: ALL },
  {
    acor: ['Cfitter'],
    acop: Privilege.retrieve,
    acod: [{ ty: ResourceType.mgmtObj, spty: 1006, chty: [ResourceType.subscription] }],
  },
]);
const node = await gateway.admin.make(
  'gateway',
  'nod',
  { rn: 'pump', ni: 'urn:pump', acpi: [policy.ri] },
  NODE,
);
const manage = (root, attributes) => device.create(node.ri, root, attributes, MANAGED);

t.test('an AE links to its node', async (t) => {
  t.equal((await device.register('device', { nl: 'gateway/pump' })).nl, node.ri);
  for (const nl of ['gateway/absent', policy.ri])
    t.equal((await device.update('Cdevice', 'ae', { nl })).rsc, Status.badRequest);
  t.equal((await device.update('Cdevice', 'ae', { nl: '/in-1/nod1' })).body.nl, '/in-1/nod1');
  t.same((await device.update(node.ri, 'nod', { hael: ['Cdevice'] })).body.hael, ['Cdevice']);
  t.equal((await device.create('Cdevice', 'nod', { ni: 'x' }, NODE)).rsc, Status.invalidChildType);
  t.equal((await gateway.admin.create('gateway', 'nod', {}, NODE)).rsc, Status.badRequest);
});

t.test('the admin links the CSEBase to its node', async (t) => {
  const link = (by, nl) => by.update('gateway', 'cb', { nl });
  t.equal((await link(device, node.ri)).rsc, Status.noPrivilege);
  t.equal((await link(gateway.admin, policy.ri)).rsc, Status.badRequest);
  await link(gateway.admin, 'gateway/pump');
  t.same((await device.retrieve('gateway#nl')).body, { nl: node.ri });
});

t.test('management objects check their attributes', async (t) => {
  for (const [root, attributes, wrong] of [
    ['fwr', { mgd: 1001, vr: '1', fwn: 'main', url: 'file:main', ud: false }, { uds: { sus: 9 } }],
    ['mem', { mgd: 1003, mma: 1, mmt: 2 ** 33 }, { mma: -1 }],
    ['bat', { mgd: 1006, btl: 80, bts: 1 }, { btl: 101 }],
    ['dvi', { mgd: 1007, dlb: 'serial:1', man: 'maker', mod: 'P1', dty: 'pump' }, { man: 'other' }],
    ['rbo', { mgd: 1009 }, { rbo: true, far: true }],
    ['swr', { mgd: 1002, vr: '1', swn: 'app', url: 'file:app' }, { in: true, un: true }],
    ['ani', { mgd: 1004, ant: 'zigbee' }, { ant: null }],
    ['andi', { mgd: 1005, dvd: 'a', dvt: 'lamp', awi: 'ani' }, { sli: -1 }],
    ['dvc', { mgd: 1008, can: 'usb', att: true, cas: { sus: 1 }, cus: true }, { ena: true, dis: true }],
    ['evl', { mgd: 1010, lgt: 1, lgd: '', lgst: 2, mgs: 'urn:schema' }, { lgst: 6 }],
    ['dcfg:datc', { mgd: 1021, cntp: 'a/b', meil: 1000 }, { mesc: [{ sce: ['0 * * * * * *'] }] }],
    ['dcfg:nycfc', { mgd: 1023, suids: [42], mcff: 'a/b', mcfc: 'x' }, { suids: [99] }],
    [
      'dcfg:wific',
      { mgd: 1028, ssid: 'site', wcrds: { enct: 4, wpap: 'x' } },
      { wcrds: { enct: 2, wpap: 'x' } },
    ],
    ['dcfg:crds', { mgd: 1029, crid: 'pump' }, { crse: 1 }],
    ['dcfg:sim', { mgd: 1030, icid: '8949000000000000001' }, { imsi: 'none' }],
    ['dcfg:mnwk', { mgd: 1031, cnb: 7, rss: -70 }, { coel: 5 }],
  ]) {
    const made = await manage(root, { rn: root.split(':').at(-1), acpi: [policy.ri], ...attributes });
    t.has(made.body, { ty: ResourceType.mgmtObj, ...attributes });
    t.equal((await device.update(made.body.ri, root, wrong)).rsc, Status.badRequest);
    t.equal((await manage(root, { ...attributes, mgd: 1011 })).rsc, Status.badRequest);
  }
  t.same((await device.retrieve('gateway/pump/fwr')).body.uds, { sus: 0 });
  t.has((await device.update('gateway/pump/fwr', 'fwr', { uds: { sus: 1 } })).body, { uds: { sus: 1 } });
  await device.update('gateway/pump/rbo', 'rbo', { far: true });
  t.has((await device.update('gateway/pump/rbo', 'rbo', { rbo: true })).body, { rbo: true, far: false });
  t.equal((await manage('bat', { mgd: 1006, btl: 1 })).rsc, Status.badRequest);
  t.match(await manage('cmp', { mgd: 1011 }), { rsc: Status.notImplemented, cause: /m2m:fwr/ });
  const read = async (name) => (await gateway.as('Cfitter').retrieve(`gateway/pump/${name}`)).rsc;
  t.same(
    [await read('bat'), await read('mem')],
    [Status.ok, Status.noPrivilege],
    'spty matches the definition',
  );
});

t.test('a schedule has checked entries, and the rules of its parent', async (t) => {
  const plan = (by, to, sce, more) => by.create(to, 'sch', { se: { sce }, ...more }, SCHEDULE);
  const night = ['* * 0-5 * * * *'];
  const { body } = await plan(device, node.ri, night, { nco: false });
  t.equal((await gateway.as('Cstranger').retrieve(body.ri)).rsc, Status.noPrivilege);
  t.match(await plan(device, node.ri, [...night, '* * 22-6 * * * *']), {
    rsc: Status.badRequest,
    cause: /sce 2: the hour/,
  });
  t.equal((await device.update(body.ri, 'sch', { se: { sce: ['daily'] } })).rsc, Status.badRequest);
  const link = (by) => by.update(body.ri, 'sch', { acpi: [policy.ri] });
  t.equal((await link(device)).rsc, Status.noPrivilege, "linking it takes the pvs of its parent's policy");
  const closed = await gateway.admin.policy('gateway', []);
  const own = await plan(gateway.admin, node.ri, night, { acpi: [closed.ri] });
  t.equal((await device.retrieve(own.body.ri)).rsc, Status.noPrivilege, 'its own links come first');
  t.equal((await plan(device, node.ri, [])).rsc, Status.badRequest);
  t.equal((await plan(device, node.ri, night, { nco: true })).rsc, Status.notImplemented);
  t.equal((await plan(device, 'Cdevice', night)).rsc, Status.invalidChildType);
  t.equal((await plan(gateway.admin, 'gateway', night, { nco: false })).rsc, Status.contentsUnacceptable);
  t.equal((await plan(gateway.admin, 'gateway', night)).rsc, Status.created);
  t.equal((await plan(gateway.admin, 'gateway', night)).rsc, Status.conflict);
});

t.test('other types are not implemented', async (t) => {
  for (const ty of [10, 24, 48, 65])
    t.equal((await device.create('Cdevice', 'smd', {}, { ty })).rsc, Status.notImplemented);
});
