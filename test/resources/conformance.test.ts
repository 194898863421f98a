import { formatTimestamp, parseTimestamp } from '../../src/protocol/time.js';
import { runGateway } from '../support/gateway.js';
import { Operation, ResultContent, Status } from '../support/names.js';
import t from '../support/tap.js';

const gateway = await runGateway(t);
const app = gateway.as('Capp');
await app.register('app');
const isNow = (text) => Math.abs(parseTimestamp(text) - Date.now()) < 60_000;

t.test('registration', async (t) => {
  const register = (from, api, extra) =>
    gateway.as(from, { via: 'mqtt' }).create('-', 'ae', { api, rr: false }, extra);
  t.equal(
    (await register('Cnew', 'rold', { rvi: '4' })).rsc,
    Status.badRequest,
    'Release 4 forbids a small r',
  );
  t.equal((await register('Cnew', 'rold', { rvi: '3' })).rsc, Status.created);
  t.match((await register('Cblank', 'Napp', { fr: null })).body.aei, /^C\w{12}$/, 'a null From is none');
});

t.test('a request that makes no sense is a 4000', async (t) => {
  for (const ty of [0, 999, 10_999])
    t.equal((await app.create('Capp', 'cnt', {}, { ty })).rsc, Status.badRequest);
  t.equal(
    (await gateway.admin.send({ op: Operation.notify, to: 'gateway', pc: { 'm2m:cnt': {} } })).rsc,
    Status.badRequest,
  );
  t.match(await app.delete('gateway/app/'), { rsc: Status.badRequest, cause: /slash/ });
  const given = (nm, val) => app.retrieve('Capp', { fc: { atr: [{ nm, val }] } });
  t.match(await given('rnc', '4'), { rsc: Status.badRequest, cause: /no attribute "rnc"/ });
  t.same([(await given('rn', 'app')).rsc, (await given('rn', 'other')).rsc], [Status.ok, Status.notFound]);
});

t.test('times', async (t) => {
  t.equal((await app.retrieve('Capp')).ot, undefined);
  t.ok(isNow((await app.retrieve('Capp', { ot: '20260101T000000' })).ot), 'ot answers ot');
  t.ok(isNow((await app.retrieve('gateway')).body.ctm));
  const inHours = (hours) => formatTimestamp(Date.now() + hours * 3_600_000);
  const [soon, later, last] = [inHours(1), inHours(2), inHours(3)];
  const parent = await app.make('Capp', 'cnt', { et: soon });
  const child = await app.make(parent.ri, 'cnt', { et: later });
  t.equal(child.et, soon, 'nothing outlives its parent');
  t.has(await app.make(child.ri, 'cin', { con: 1, dgt: '20260101T000000' }), {
    et: soon,
    dgt: '20260101T000000',
  });
  await app.update(parent.ri, 'cnt', { et: last });
  t.equal((await app.retrieve(child.ri)).body.et, later);
});

t.test('a resource without children has an empty list of them', async (t) => {
  const { ri } = await app.make('Capp', 'cnt', {});
  t.strictSame((await app.retrieve(ri, { rcn: ResultContent.attributesAndReferences })).body.ch, []);
});
