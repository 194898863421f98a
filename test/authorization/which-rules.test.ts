import t from 'tap';
import { ALL, runGateway } from '../support/gateway.js';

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
    [2000, 2000, 4103],
  );
  t.equal(await reads(stranger, `${ri}/la`), 4103, 'a stranger does not learn that it is empty');
  await owner.update(ri, 'cnt', { cstn: 'Cguest' });
  t.same([await reads(owner, ri), await reads(guest, ri)], [4103, 2000]);
});

t.test('a policy is governed by its pvs, not its pv', async (t) => {
  const { ri } = await forGuest(ALL);
  t.equal(await reads(guest, ri), 4103);
  await owner.update(ri, 'acp', { pvs: { acr: [{ acor: ['Cguest'], acop: 2 }] } });
  t.same([await reads(guest, ri), await reads(owner, ri)], [2000, 4103]);
});

t.test('changing acpi takes UPDATE in pvs, and stands alone', async (t) => {
  const policy = await forGuest(ALL);
  const own = await guest.policy('Cguest', [{ acor: ['Cguest'], acop: ALL }]);
  const { ri } = await owner.make('Cowner', 'cnt', { acpi: [policy.ri] });
  for (const acpi of [[own.ri], null]) t.equal((await guest.update(ri, 'cnt', { acpi })).rsc, 4103);
  t.equal(
    (await guest.update(ri, 'cnt', { cstn: 'Cguest' })).rsc,
    4103,
    'nor can UPDATE make itself custodian',
  );
  t.equal((await guest.update(ri, 'cnt', { lbl: ['x'] })).rsc, 2004);
  t.equal((await owner.update(ri, 'cnt', { acpi: [own.ri], lbl: ['y'] })).rsc, 4000);
  t.equal((await owner.update(ri, 'cnt', { acpi: [own.ri] })).rsc, 2004);
  t.equal(await reads(owner, ri), 4103, 'the creator has no right beside the policies');
});

t.test('containers and instances inherit, but never from the CSEBase', async (t) => {
  const outer = await owner.make('Cowner', 'cnt', { acpi: [(await forGuest(2)).ri] });
  const inner = await owner.make((await owner.make(outer.ri, 'cnt', {})).ri, 'cnt', {});
  const reading = await owner.make(inner.ri, 'cin', { con: 1 });
  for (const to of [inner.ri, reading.ri, `${inner.ri}/la`, `${inner.ri}/ol`])
    t.equal(await reads(guest, to), 2000);
  t.equal((await guest.delete(reading.ri)).rsc, 4103, 'with the same operation');

  const strict = await runGateway(t, { access: { containersInherit: false } });
  const maker = strict.as('Cowner');
  await maker.register('plant');
  const open = await maker.policy('Cowner', [{ acor: ['all'], acop: ALL }]);
  const parent = await maker.make('Cowner', 'cnt', { acpi: [open.ri] });
  t.equal(await reads(strict.as('Cguest'), (await maker.make(parent.ri, 'cnt', {})).ri), 4103);
});

t.test('a policy is linked by identity, and a missing one is skipped', async (t) => {
  const [named, other] = [await forGuest(2, { rn: 'shared' }), await forGuest(32)];
  const { ri, acpi } = await owner.make('Cowner', 'cnt', { acpi: ['gateway/plant/shared', other.ri] });
  t.same(acpi, [named.ri, other.ri]);
  t.equal(await reads(guest, ri), 2000);
  await owner.delete(named.ri);
  await forGuest(2, { rn: 'shared' });
  t.same([await reads(guest, ri), (await guest.discover(ri, {})).rsc], [4103, 2000]);
  await owner.delete(other.ri);
  t.same(
    [await reads(owner, ri), (await guest.discover(ri, {})).rsc],
    [2000, 4103],
    'with none left, the default policy',
  );
});

t.test('discovery and child results hold only what the originator may have', async (t) => {
  const top = await owner.make('Cowner', 'cnt', { rn: 'top', acpi: [(await forGuest(34)).ri] });
  await owner.make(top.ri, 'cnt', { rn: 'readable', acpi: [(await forGuest(2)).ri] });
  const listed = await owner.make(top.ri, 'cnt', {
    rn: 'listed',
    lbl: ['secret'],
    acpi: [(await forGuest(32)).ri],
  });
  t.same((await guest.discover(top.ri, {})).body, ['gateway/plant/top/listed']);
  t.same(
    (await guest.retrieve(top.ri, { rcn: 4 })).body['m2m:cnt'].map(({ rn }) => rn),
    ['readable'],
  );
  for (const rcn of [5, 6, 8])
    t.notMatch(JSON.stringify((await guest.retrieve(top.ri, { rcn })).pc), listed.rn);
  t.same(
    (await guest.discover(top.ri, { arp: '../readable' })).body,
    [],
    'a relative path is authorized too',
  );
  t.equal((await guest.discover(`${top.ri}/readable`, {})).rsc, 4103);
});

t.test('the CSEBase is open to the registered until it has an acpi', async (t) => {
  t.equal(
    (await gateway.as('Sapp').create('-', 'ae', { api: 'Nx', rr: false })).rsc,
    4103,
    'not in registration.aes',
  );
  t.same([await reads(guest, '-'), await reads(stranger, '-')], [2000, 4103]);
  t.equal((await stranger.create('-', 'cnt', {})).rsc, 4103);
  const { ri } = await guest.make('-', 'cnt', {});
  const policy = await owner.policy('-', [{ acor: ['Cowner'], acop: ALL }]);
  t.equal((await owner.update('-', 'cb', { acpi: [policy.ri] })).rsc, 4103);
  t.equal((await gateway.admin.update('-', 'cb', { acpi: [policy.ri] })).rsc, 2004);
  t.same([await reads(guest, '-'), await reads(owner, '-'), await reads(owner, ri)], [4103, 2000, 4103]);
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
          2000,
        );
      else t.equal((await attempt).rsc, 4107);
    }
  }
});
