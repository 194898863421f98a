import { ALL, runGateway } from '../support/gateway.js';
import { Privilege, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runGateway(t, { registration: { aes: ['C*'] } });
const [owner, guest, stranger] = ['Cowner', 'Cguest', 'Cstranger'].map((from) => gateway.as(from));
await owner.register('plant');
await guest.register('guest');
const forGuest = (acop, attributes) =>
  owner.policy(
    'Cowner',
    [
      { acor: ['Cowner'], acop: ALL },
      { acor: ['Cguest'], acop },
    ],
    attributes,
  );
const reads = async (who, to) => (await who.retrieve(to)).rsc;

t.test('without acpi, the creator alone, or else the custodian', async (t) => {
  const { ri } = await owner.make('Cowner', 'cnt', {});
  t.same(
    [await reads(owner, ri), await reads(gateway.as('/mn-1/Cowner'), ri), await reads(guest, ri)],
    [Status.ok, Status.ok, Status.noPrivilege],
  );
  t.equal(
    await reads(stranger, `${ri}/la`),
    Status.noPrivilege,
    'a stranger does not learn that it is empty',
  );
  await owner.update(ri, 'cnt', { cstn: 'Cguest' });
  t.same([await reads(owner, ri), await reads(guest, ri)], [Status.noPrivilege, Status.ok]);
});

t.test('a policy is governed by its pvs, not its pv', async (t) => {
  const { ri } = await forGuest(ALL);
  t.equal(await reads(guest, ri), Status.noPrivilege);
  await owner.update(ri, 'acp', { pvs: { acr: [{ acor: ['Cguest'], acop: Privilege.retrieve }] } });
  t.same([await reads(guest, ri), await reads(owner, ri)], [Status.ok, Status.noPrivilege]);
});

t.test('changing acpi takes UPDATE in pvs, and stands alone', async (t) => {
  const policy = await forGuest(ALL);
  const own = await guest.policy('Cguest', [{ acor: ['Cguest'], acop: ALL }]);
  const { ri } = await owner.make('Cowner', 'cnt', { acpi: [policy.ri] });
  for (const acpi of [[own.ri], null])
    t.equal((await guest.update(ri, 'cnt', { acpi })).rsc, Status.noPrivilege);
  t.equal(
    (await guest.update(ri, 'cnt', { cstn: 'Cguest' })).rsc,
    Status.noPrivilege,
    'nor can UPDATE make itself custodian',
  );
  t.equal((await guest.update(ri, 'cnt', { lbl: ['x'] })).rsc, Status.updated);
  t.equal((await owner.update(ri, 'cnt', { acpi: [own.ri], lbl: ['y'] })).rsc, Status.badRequest);
  t.equal((await owner.update(ri, 'cnt', { acpi: [own.ri] })).rsc, Status.updated);
  t.equal(await reads(owner, ri), Status.noPrivilege, 'the creator has no right beside the policies');
});

t.test('containers and instances inherit, but never from the CSEBase', async (t) => {
  const outer = await owner.make('Cowner', 'cnt', { acpi: [(await forGuest(Privilege.retrieve)).ri] });
  const inner = await owner.make((await owner.make(outer.ri, 'cnt', {})).ri, 'cnt', {});
  const reading = await owner.make(inner.ri, 'cin', { con: 1 });
  for (const to of [inner.ri, reading.ri, `${inner.ri}/la`, `${inner.ri}/ol`])
    t.equal(await reads(guest, to), Status.ok);
  t.equal((await guest.delete(reading.ri)).rsc, Status.noPrivilege, 'with the same operation');

  const strict = await runGateway(t, { access: { containersInherit: false } });
  const maker = strict.as('Cowner');
  await maker.register('plant');
  const open = await maker.policy('Cowner', [{ acor: ['all'], acop: ALL }]);
  const parent = await maker.make('Cowner', 'cnt', { acpi: [open.ri] });
  t.equal(await reads(strict.as('Cguest'), (await maker.make(parent.ri, 'cnt', {})).ri), Status.noPrivilege);
});

t.test('a policy is linked by identity, and a missing one is skipped', async (t) => {
  const [named, other] = [
    await forGuest(Privilege.retrieve, { rn: 'shared' }),
    await forGuest(Privilege.discover),
  ];
  const { ri, acpi } = await owner.make('Cowner', 'cnt', { acpi: ['gateway/plant/shared', other.ri] });
  t.same(acpi, [named.ri, other.ri]);
  t.equal(await reads(guest, ri), Status.ok);
  await owner.delete(named.ri);
  await forGuest(Privilege.retrieve, { rn: 'shared' });
  t.same([await reads(guest, ri), (await guest.discover(ri, {})).rsc], [Status.noPrivilege, Status.ok]);
  await owner.delete(other.ri);
  t.same(
    [await reads(owner, ri), (await guest.discover(ri, {})).rsc],
    [Status.ok, Status.noPrivilege],
    'with none left, the default policy',
  );
});

t.test('discovery and child results hold only what the originator may have', async (t) => {
  const top = await owner.make('Cowner', 'cnt', {
    rn: 'top',
    acpi: [(await forGuest(Privilege.retrieve | Privilege.discover)).ri],
  });
  await owner.make(top.ri, 'cnt', { rn: 'readable', acpi: [(await forGuest(Privilege.retrieve)).ri] });
  const listed = await owner.make(top.ri, 'cnt', {
    rn: 'listed',
    lbl: ['secret'],
    acpi: [(await forGuest(Privilege.discover)).ri],
  });
  t.same((await guest.discover(top.ri, {})).body, ['gateway/plant/top/listed']);
  t.same(
    (await guest.retrieve(top.ri, { rcn: ResultContent.attributesAndChildren })).body['m2m:cnt'].map(
      ({ rn }) => rn,
    ),
    ['readable'],
  );
  for (const rcn of [5, 6, 8])
    t.notMatch(JSON.stringify((await guest.retrieve(top.ri, { rcn })).pc), listed.rn);
  t.same(
    (await guest.discover(top.ri, { arp: '../readable' })).body,
    [],
    'a relative path is authorized too',
  );
  t.equal((await guest.discover(`${top.ri}/readable`, {})).rsc, Status.noPrivilege);
});

t.test('the CSEBase is open to the registered until it has an acpi', async (t) => {
  t.equal(
    (await gateway.as('Sapp').create('-', 'ae', { api: 'Nx', rr: false })).rsc,
    Status.noPrivilege,
    'not in registration.aes',
  );
  t.same([await reads(guest, '-'), await reads(stranger, '-')], [Status.ok, Status.noPrivilege]);
  t.equal((await stranger.create('-', 'cnt', {})).rsc, Status.noPrivilege);
  const { ri } = await guest.make('-', 'cnt', {});
  const policy = await owner.policy('-', [{ acor: ['Cowner'], acop: ALL }]);
  t.equal((await owner.update('-', 'cb', { acpi: [policy.ri] })).rsc, Status.noPrivilege);
  t.equal((await gateway.admin.update('-', 'cb', { acpi: [policy.ri] })).rsc, Status.updated);
  t.same(
    [await reads(guest, '-'), await reads(owner, '-'), await reads(owner, ri)],
    [Status.noPrivilege, Status.ok, Status.noPrivilege],
  );
  t.equal((await stranger.register('late')).rn, 'late', 'registering is still up to the settings');
});

t.test("the admin's ID needs proof on every listener", async (t) => {
  const field = await runGateway(t, { admin: {} });
  for (const via of ['http', 'mqtt', 'coap']) {
    for (const from of ['CAdmin', '/mn-1/CAdmin']) {
      const attempt = field.as(from, { via, timeoutMs: 2000 }).retrieve('-');
      // The broker does not even let it listen for the answer.
      if (via === 'mqtt')
        t.not(
          await attempt.then(
            ({ rsc }) => rsc,
            () => 'refused',
          ),
          Status.ok,
        );
      else t.equal((await attempt).rsc, Status.securityAssociationRequired);
    }
  }
});
