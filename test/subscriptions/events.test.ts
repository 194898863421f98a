import { formatTimestamp } from '../../src/protocol/time.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { EventType, Operation, Privilege, ResourceType, Status } from '../support/names.js';
import { httpReceiver, mqttReceiver, site, SUB } from './support.js';
import t from '../support/tap.js';

const BLOCKING = { net: [EventType.blockingUpdate] };
const gateway = await runGateway(t, { delivery: { timeout: 2 } });
let proxies = 0;

/** An AE that answers at a receiver of its own. */
async function proxyAt(t) {
  const receiver = await httpReceiver(t);
  const proxy = gateway.as(`Cproxy${++proxies}`);
  await proxy.register(undefined, { rr: true, poa: [receiver.url] });
  return { proxy, receiver };
}

t.test('a blocking subscription has a say in updates', async (t) => {
  const { owner, path, watch, share } = await site(gateway);
  const { proxy, receiver } = await proxyAt(t);
  const reshare = await share({ acor: [proxy.from], acop: Privilege.create | Privilege.retrieve });
  const enc = { ...BLOCKING, atr: ['lbl', 'cstn'] };
  t.equal(
    (await proxy.create(path, 'sub', { nu: [proxy.from], enc }, SUB)).rsc,
    Status.noPrivilege,
    'a reader has none',
  );
  await reshare({ acor: [proxy.from], acop: Privilege.create | Privilege.retrieve | Privilege.update });
  await watch(proxy.from, { enc }, { by: proxy });
  const relabel = async (label) => (await owner.update(path, 'cnt', { lbl: [label] })).rsc;
  t.equal(await relabel('agreed'), Status.updated);
  t.strictSame(receiver.events(), [
    { net: EventType.blockingUpdate, rep: { 'm2m:cnt': { lbl: ['agreed'] } } },
  ]);
  receiver.answer = Status.operationNotAllowed;
  t.equal(await relabel('refused'), Status.deniedByRemoteEntity);
  t.equal((await gateway.as('Cstranger').update(path, 'cnt', { lbl: [] })).rsc, Status.noPrivilege);
  t.equal((await owner.update(path, 'cnt', { mni: 5 })).rsc, Status.updated, 'not in other attributes');
  t.equal((await owner.update(path, 'cnt', { cstn: owner.from })).rsc, Status.updated, 'nor in who governs');
  t.equal(receiver.failed.length, 1, 'and it was asked about none of these');
  receiver.answer = 'hang up';
  t.equal(await relabel('unheard'), Status.remoteEntityUnreachable);
  t.same((await owner.retrieve(path)).body.lbl, ['agreed']);
  await reshare({ acor: [proxy.from], acop: Privilege.create | Privilege.retrieve });
  t.equal(await relabel('free'), Status.updated, 'the say ends with the right');
});

t.test('the recipient is not asked about updates that a limit will refuse', async (t) => {
  const { path, watch, share } = await site(gateway);
  const { proxy, receiver } = await proxyAt(t);
  await share(
    { acor: [proxy.from], acop: Privilege.create | Privilege.retrieve | Privilege.update },
    { acor: ['Cguest'], acop: Privilege.update, acco: [{ acl: 2 }] },
  );
  await watch(proxy.from, { enc: BLOCKING }, { by: proxy });
  const tries = [1, 2, 3, 4, 5, 6].map((mni) => gateway.as('Cguest').update(path, 'cnt', { mni }));
  t.equal((await Promise.all(tries)).filter(({ rsc }) => rsc === Status.updated).length, 2);
  t.equal(receiver.events().length, 2);
});

t.test('what a blocking subscription cannot be', async (t) => {
  const { owner, home, path, watch } = await site(gateway);
  const create = async (to, more) =>
    (await owner.create(to, 'sub', { nu: [owner.from], enc: BLOCKING, ...more }, SUB)).rsc;
  const { url } = await httpReceiver(t);
  for (const wrong of [
    { nu: [url] },
    { nu: [owner.from, home] },
    { exc: 1 },
    { enc: { ...BLOCKING, sza: 0 } },
  ])
    t.equal(await create(path, wrong), Status.badRequest, JSON.stringify(wrong));
  t.equal(await create((await owner.policy(home, [{ acor: ['all'], acop: ALL }])).ri), Status.badRequest);
  const plain = await watch(owner.from);
  t.equal((await owner.update(plain.ri, 'sub', { enc: BLOCKING })).rsc, Status.badRequest);
  t.same([await create(path), await create(path)], [Status.created, Status.blockingSubscriptionExists]);
  t.strictSame((await owner.update(plain.ri, 'sub', { enc: null })).body.enc, { net: [EventType.updated] });
});

t.test('monitored operations are reported, refused ones too', async (t) => {
  const { owner, path, watch, share } = await site(gateway);
  const receiver = await httpReceiver(t);
  await share({ acor: ['Creader'], acop: Privilege.create | Privilege.retrieve });
  const enc = { om: [{ ops: 12 }, { or: '/mn-1/Creader' }] };
  const [reader, stranger] = [gateway.as('Creader'), gateway.as('Cstranger')];
  t.equal((await reader.create(path, 'sub', { nu: [receiver.url], enc }, SUB)).rsc, Status.noPrivilege);
  await watch(receiver.url, { enc });
  await owner.retrieve(path);
  await reader.retrieve(path);
  await stranger.delete(path);
  await owner.update(path, 'cnt', { mni: 1 });
  await receiver.count(3);
  t.strictSame(
    receiver.events().map(({ om }) => om),
    [
      { op: Operation.retrieve, or: 'Creader' },
      { op: Operation.delete, or: 'Cstranger' },
      { op: Operation.update, or: owner.from },
    ],
  );
});

t.test('statistics count for each recipient, and outlast a restart', async (t) => {
  const first = await runGateway(t);
  const { owner, write, watch } = await site(first);
  const [one, other] = [await httpReceiver(t), await httpReceiver(t)];
  const { ri } = await watch([one.url, other.url], { nse: true, bn: { num: 2 } });
  other.answer = 'hang up';
  await write('a', 'b');
  await other.fails();
  const counts = async (by) => (await by.retrieve(ri)).body.nsi;
  await until(async () => (await counts(owner))?.[0].rsr, 'an answer');
  const paused = (await owner.update(ri, 'sub', { nse: false })).body.nsi;
  t.has(paused, [
    { tg: one.url, noec: 2, rqs: 2, rsr: 2 },
    { tg: other.url, noec: 2, rsr: 0 },
  ]);
  await write('c', 'd');
  await one.hears('d');
  await first.close();
  const later = (await runGateway(t, first.settings)).as(owner.from);
  t.strictSame((await counts(later))[0], paused[0]);
  t.equal((await later.update(ri, 'sub', { nse: true })).body.nsi, undefined);
});

t.test('missing data is reported once enough is missing, however short mdlt is', async (t) => {
  const time = movableTime();
  const { owner, home, watch } = await site(await runGateway(t, {}, { time }));
  const receiver = await httpReceiver(t);
  const series = await owner.make(
    home,
    'ts',
    { pei: 60_000, mdt: 40_000, mdd: true, mdn: 1 },
    { ty: ResourceType.timeSeries },
  );
  await watch(
    receiver.url,
    { enc: { net: [EventType.missingData], md: { num: 3, dur: 'PT1H' } } },
    { on: series.ri },
  );
  const start = time.wall();
  const at = (minutes) => formatTimestamp(start + minutes * 60_000);
  await owner.make(series.ri, 'tsi', { dgt: at(0), con: 1 }, { ty: ResourceType.timeSeriesInstance });
  time.pass(120_000);
  await until(async () => (await owner.retrieve(series.ri)).body.mdc === 1, 'the first gap');
  time.pass(120_000);
  await receiver.count(1);
  t.strictSame(receiver.events(), [
    { net: EventType.missingData, rep: { 'm2m:tsn': { mdlt: [1, 2, 3].map(at), mdc: 3 } } },
  ]);
});

t.test('a Notify goes on in a release that the AE knows', async (t) => {
  const old = gateway.as('Cold');
  await old.register('old', { srv: ['2a'] });
  const receiver = await mqttReceiver(t, gateway.url('mqtt'), '/oneM2M/req/mn-1/Cold/+');
  t.equal(
    (await old.send({ op: Operation.notify, to: 'Cold', rvi: '4', pc: { 'm2m:sgn': {} } })).rsc,
    Status.ok,
  );
  t.equal(receiver.arrivals[0].rvi, '2a');
});
