// Roles and tokens count in the first decision, and forged <token>s hide no real one.
import { formatTimestamp } from '../../src/protocol/time.js';
import { DISCOVER, DOOR, furnish, makeIssuer, RETRIEVE } from '../delegation/support.js';
import { runGateway } from '../support/gateway.js';
import { ResourceType, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const ROLE = 'fitter@example.org';
const issuer = makeIssuer();
const settings = { coap: false, mqtt: false, authorization: { issuers: [issuer.settings] } };
const { gateway, owner, fitter, govern } = await furnish(await runGateway(t, settings));
const guest = gateway.as('Cguest');
const forRole = { acor: [ROLE], acop: RETRIEVE | DISCOVER };
const rids = [ROLE];

function assignRole() {
  const [tknb, tkna] = [Date.now() - 60_000, Date.now() + 3_600_000].map((time) => formatTimestamp(time));
  const role = { rlid: ROLE, tkis: 'example.org', tkhd: 'Cfitter', tknb, tkna };
  return gateway.admin.make('gateway', 'rol', role, { ty: ResourceType.role });
}

t.test("the holder of an unlimited role spends none of the guests' limit", async (t) => {
  const policy = await govern([{ acor: ['all'], acop: RETRIEVE, acco: [{ acl: 3 }] }, forRole]);
  const left = async () => (await owner.retrieve(policy.ri)).body.pv.acr[1].acco[0].acl;
  const role = await assignRole();
  const tkns = [await issuer.sign([{ rids }])];
  for (const shown of [{ rids }, { tkns }]) t.equal((await fitter.retrieve(DOOR, shown)).rsc, Status.ok);
  t.equal(await left(), 3);
  await guest.retrieve(DOOR, { rids, tkns });
  t.equal(await left(), 2, "another's role and token do not count");
  await gateway.admin.delete(role.ri);
  await fitter.retrieve(DOOR, { rids });
  t.equal(await left(), 1, 'nor does a deleted role');
});

t.test('a narrow rule for everybody hides nothing from a role', async (t) => {
  await govern([{ acor: ['all'], acop: RETRIEVE, aca: ['rn'] }, forRole]);
  const role = await assignRole();
  const read = async (by, shown = { rids }) => (await by.retrieve(`${DOOR}/la`, shown)).body;
  t.equal((await read(fitter)).con, 'shut');
  t.strictSame(await read(guest), { rn: 'first' });
  await gateway.admin.delete(role.ri);
  t.strictSame(await read(fitter), { rn: 'first' });
  t.strictSame(
    await read(fitter, { rids: Array(9).fill(ROLE) }),
    { rn: 'first' },
    'too many are no error where none is needed',
  );
});

t.test('a listing holds what only the role may see', async (t) => {
  await govern([{ acor: ['all'], acop: RETRIEVE | DISCOVER }]);
  const closed = await owner.policy('gateway/site', [forRole]);
  await owner.make(DOOR, 'cnt', { rn: 'codes', acpi: [closed.ri] });
  const role = await assignRole();
  const sees = async (by) => [
    (await by.discover(DOOR, {}, { rids })).body.includes(`${DOOR}/codes`),
    'm2m:cnt' in (await by.retrieve(DOOR, { rids, rcn: ResultContent.children })).body,
  ];
  t.same(await sees(fitter), [true, true]);
  t.same(await sees(guest), [false, false]);
  await gateway.admin.delete(role.ri);
  t.same(await sees(fitter), [false, false]);
});

t.test('forged tokens before and after a real one do not hide it', async (t) => {
  await govern([forRole]);
  const squatter = gateway.as('Csquatter');
  await squatter.register('squatter');
  const tkob = await issuer.sign([{ rids }], { jti: 'pass' });
  const forged = await makeIssuer().sign([{ rids }], { jti: 'pass' });
  const store = (by, to, text) => by.make(to, 'tk', { tkid: 'pass', tkob: text }, { ty: ResourceType.token });
  const flood = () =>
    Promise.all(Array.from({ length: 9 }, () => store(squatter, 'gateway/squatter', forged)));
  await flood();
  const real = await store(owner, 'gateway/site', tkob);
  await flood();
  const read = async (by) => (await by.retrieve(DOOR, { tids: ['pass'] })).rsc;
  t.same([await read(fitter), await read(squatter)], [Status.ok, Status.noPrivilege]);
  await owner.delete(real.ri);
  t.equal(await read(fitter), Status.noPrivilege);
});
