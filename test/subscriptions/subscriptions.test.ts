import { runGateway, until } from '../support/gateway.js';
import { EventType, Operation, ResourceType, Status } from '../support/names.js';
import { coapReceiver, httpReceiver, mqttReceiver, ON_CREATE, site, SUB } from './support.js';
import t from '../support/tap.js';

const gateway = await runGateway(t);

t.test('a write notifies alike, whichever way it came and goes', async (t) => {
  const { owner, path, watch } = await site(gateway);
  const [http, coap] = [await httpReceiver(t), await coapReceiver(t)];
  const mqtt = await mqttReceiver(t, gateway.url('mqtt'), 'plant/news');
  const { ri, nct } = await watch([
    http.url,
    `${coap.url}?ct=cbor`,
    `${gateway.url('mqtt').href}/plant/news`,
  ]);
  t.equal(nct, 1);
  const ways = ['http', 'coap', 'mqtt'];
  for (const via of ways)
    await gateway.as(owner.from, { via, serialization: 'cbor' }).make(path, 'cin', { con: via });
  const latest = (await owner.retrieve(`${path}/la`)).pc;
  for (const [receiver, serialization] of [
    [http, 'json'],
    [coap, 'cbor'],
    [mqtt, 'json'],
  ]) {
    await receiver.count(3);
    t.same(receiver.arrivals[0].pc, { 'm2m:sgn': { vrq: true, sur: `/mn-1/${ri}`, cr: owner.from } });
    t.same(receiver.contents(), ways);
    t.same(receiver.arrivals[3].pc, {
      'm2m:sgn': { nev: { net: EventType.childCreated, rep: latest }, sur: `/mn-1/${ri}`, cr: owner.from },
    });
    t.equal(receiver.arrivals[3].serialization, serialization);
  }
  t.match(http.arrivals[1], { fr: '/mn-1', url: /^\/inbox$/ });
});

t.test('an AE is reached at its points of access, or on our broker, in its serialization', async (t) => {
  const [dead, coap] = [await httpReceiver(t), await coapReceiver(t)];
  dead.answer = 'hang up';
  const first = await site(gateway, {
    rr: true,
    poa: [dead.url, coap.url],
    csz: ['application/xml', 'application/cbor'],
  });
  await first.watch(first.home);
  await first.write('a');
  await coap.hears('a');
  t.match(coap.arrivals, { length: 1, 0: { serialization: 'cbor' } }, 'its own AE is not asked first');
  for (const attributes of [{ rr: true, poa: [gateway.url('mqtt').href] }, { rr: true }]) {
    const { owner, watch, write } = await site(gateway, { ...attributes, csz: ['application/cbor'] });
    const mqtt = await mqttReceiver(t, gateway.url('mqtt'), `/oneM2M/req/+/${owner.from}/#`);
    await watch(owner.from);
    await write('b', 'c');
    await mqtt.hears('c');
    t.same(mqtt.contents(), ['b', 'c']);
    t.match(mqtt.arrivals[0], {
      topic: `/oneM2M/req/mn-1/${owner.from}/cbor`,
      op: Operation.notify,
      fr: '/mn-1',
    });
  }
});

t.test('a recipient that does not agree gets no subscription', async (t) => {
  const { owner, path, watch } = await site(gateway);
  const [willing, other] = [await httpReceiver(t), await httpReceiver(t)];
  for (other.answer of [Status.noPrivilege, 'hang up'])
    t.equal(
      (await owner.create(path, 'sub', { rn: 's', nu: [willing.url, other.url] }, SUB)).rsc,
      Status.verificationFailed,
    );
  t.equal((await owner.retrieve(`${path}/s`)).rsc, Status.notFound);
  const { ri } = await watch(willing.url);
  t.equal((await owner.update(ri, 'sub', { nu: [willing.url, other.url] })).rsc, Status.verificationFailed);
  t.equal(willing.arrivals.length, 3, 'an update asks only the new recipients');
  t.same((await owner.retrieve(ri)).body.nu, [willing.url]);
});

t.test('what is wrong, or not implemented, is refused before anybody is asked', async (t) => {
  const { owner, path, write } = await site(gateway);
  const receiver = await httpReceiver(t);
  const nu = [receiver.url];
  const refusals = [
    [
      Status.badRequest,
      { nu: [] },
      { nu: ['ftp://192.0.2.1/x'] },
      { nu: [`${receiver.url}?ct=yaml`] },
      { exc: 0 },
      { bn: { dur: '5' } },
    ],
    [
      Status.badRequest,
      { enc: ON_CREATE, nct: 2 },
      { enc: { net: [EventType.updated, EventType.blockingUpdate] } },
      { enc: { net: [EventType.missingData] } },
      { enc: { what: 1 } },
    ],
    [
      Status.badRequest,
      { enc: { chty: [ResourceType.ae] } },
      { enc: { atr: ['nope'] } },
      { enc: { md: { num: 1, dur: 'PT1S' } } },
    ],
    [
      Status.notImplemented,
      { enc: { net: [5] } },
      { enc: { net: [6] } },
      { eeno: true },
      { psn: 1 },
      { rl: {} },
    ],
    [Status.notImplemented, { nu: [`${receiver.url}?ct=xml`] }],
    [Status.verificationFailed, { nu: ['gateway/nobody'] }, { nu: [path] }],
  ];
  for (const [rsc, ...cases] of refusals)
    for (const given of cases)
      t.equal((await owner.create(path, 'sub', { nu, ...given }, SUB)).rsc, rsc, JSON.stringify(given));
  await write('a');
  t.equal((await owner.create(`${path}/la`, 'sub', { nu }, SUB)).rsc, Status.notSubscribable);
  t.same(receiver.arrivals, []);
});

t.test('event types, criteria and content types', async (t) => {
  const { owner, path, watch, write } = await site(gateway);
  const receiver = await httpReceiver(t);
  const kinds = {
    plain: { enc: undefined },
    modified: { enc: { atr: ['lbl'] }, nct: 2 },
    large: { enc: { net: [EventType.childCreated], sza: 3, szb: 5 } },
    either: { enc: { net: [EventType.childCreated], szb: 2, sza: 5, fo: 2 } },
    containers: {
      enc: { net: [EventType.childCreated, EventType.childDeleted], chty: [ResourceType.container] },
      nct: 3,
    },
    end: { enc: { net: [EventType.deleted] }, su: receiver.url },
  };
  const ids = {};
  for (const [name, terms] of Object.entries(kinds)) ids[name] = (await watch(receiver.url, terms)).ri;
  await owner.update(path, 'cnt', { mni: 9 });
  await owner.update(path, 'cnt', { lbl: ['x'] });
  await owner.update(path, 'cnt', { lbl: null });
  await write('1', '123', '12345');
  const inner = await owner.make(path, 'cnt', {});
  await owner.delete(inner.ri);
  await owner.delete(path);
  await receiver.hearsOfEnd();
  const told = (name) =>
    receiver
      .notifications()
      .filter(({ sur, nev }) => nev && sur.endsWith(ids[name]))
      .map(({ nev }) => nev);
  const bodies = (name) => told(name).map(({ rep }) => Object.values(rep)[0]);
  t.same(
    bodies('plain').map(({ mni, lbl, ty }) => [ty, mni, lbl]),
    [
      [3, 9, undefined],
      [3, 9, ['x']],
      [3, 9, undefined],
    ],
  );
  // The state tag has counted the six subscriptions too.
  t.same(
    bodies('modified').map(({ lbl, mni, st }) => [lbl, mni, st]),
    [
      [['x'], undefined, 8],
      [null, undefined, 9],
    ],
  );
  t.same(
    bodies('large').map(({ con }) => con),
    ['123'],
  );
  t.same(
    bodies('either').map(({ con }) => con),
    ['1', '12345'],
  );
  t.same(
    told('containers'),
    [3, 4].map((net) => ({ net, rep: { 'm2m:uri': `/mn-1/${inner.ri}` } })),
  );
  t.match(told('end'), {
    length: 1,
    0: { net: EventType.deleted, rep: { 'm2m:cnt': { rn: 'box', cni: 3 } } },
  });
});

t.test('exc ends a subscription, and the notice follows its last notification', async (t) => {
  const { owner, watch, write } = await site(gateway);
  const receiver = await httpReceiver(t);
  const { ri } = await watch(receiver.url, { exc: 2, su: receiver.url, cr: null });
  await write('a');
  t.equal((await owner.retrieve(ri)).body.exc, 1);
  await write('b', 'c');
  t.same(await receiver.hearsOfEnd(), { sud: true, sur: `/mn-1/${ri}`, cr: owner.from });
  t.same(receiver.contents(), ['a', 'b']);
  t.equal((await owner.retrieve(ri)).rsc, Status.notFound);
});

t.test('subscriptions that end one another end once each', async (t) => {
  const { owner, watch } = await site(gateway);
  const receiver = await httpReceiver(t);
  const ids = [];
  for (let made = 0; made < 3; made++)
    ids.push(
      (await watch(receiver.url, { enc: { net: [EventType.childDeleted] }, exc: 1, su: receiver.url })).ri,
    );
  t.equal((await owner.delete(ids[0])).rsc, Status.deleted);
  await until(() => receiver.notifications().length === 5);
  const ended = receiver.notifications().flatMap(({ sud, sur }) => (sud ? sur.slice(6) : []));
  t.same([ended.length, new Set(ended)], [3, new Set(ids)]);
});

t.test('a deleted subtree, and expiry, send their notices', async (t) => {
  const { owner, home, path, watch } = await site(gateway);
  const [deep, brief] = [await httpReceiver(t), await httpReceiver(t)];
  const inner = await owner.make(path, 'cnt', {});
  await watch(deep.url, { enc: { net: [EventType.deleted] }, su: deep.url }, { on: inner.ri });
  const et = new Date(Date.now() + 2000).toISOString().replace(/[-:]|\..*/g, '');
  await watch(brief.url, { et, su: brief.url });
  await brief.hearsOfEnd();
  await owner.delete(home);
  await deep.hearsOfEnd();
  t.match(deep.notifications(), {
    length: 2,
    0: { nev: { net: EventType.deleted, rep: { 'm2m:cnt': { ri: inner.ri } } } },
  });
  t.equal(brief.notifications().length, 1);
});

t.test('in a subtree with over 512 subscriptions, the rest get the deletion notice alone', async (t) => {
  const receiver = await coapReceiver(t);
  const { owner, path, watch } = await site(gateway, { rr: true, poa: [receiver.url] });
  const near = gateway.as(owner.from, { via: 'coap' });
  const ids = [];
  for (let made = 0; made < 8; made++) {
    const place = { by: near, on: (await owner.make(path, 'cnt', {})).ri };
    const terms = { enc: { net: [EventType.deleted] }, su: owner.from };
    const many = await Promise.all(Array.from({ length: 66 }, () => watch(owner.from, terms, place)));
    ids.push(...many.map(({ ri }) => `/mn-1/${ri}`));
  }
  t.equal((await owner.delete(path)).rsc, Status.deleted);
  const about = (kind) => receiver.notifications().flatMap((each) => (each[kind] ? each.sur : []));
  await until(() => about('sud').length >= ids.length, 'every deletion notice', 120_000);
  t.same([about('sud').length, new Set(about('sud'))], [ids.length, new Set(ids)]);
  t.equal(new Set(about('nev')).size, 512);
});

t.test('batches leave when full, when due, and at deletion', async (t) => {
  const { owner, watch, write } = await site(gateway);
  const [full, due, latest] = [await httpReceiver(t), await httpReceiver(t), await httpReceiver(t)];
  const only = { enc: { net: [EventType.childCreated], chty: [ResourceType.contentInstance] } };
  const { ri, bn } = await watch(full.url, { ...only, bn: { num: 2 } });
  t.same(bn, { num: 2, dur: 'PT1M' });
  await watch(due.url, { ...only, bn: { dur: 'PT0.3S' } });
  await watch(latest.url, { ...only, bn: { num: 3 }, ln: true });
  await write('a', 'b', 'c');
  await owner.delete(ri);
  await Promise.all([full, due, latest].map((each) => each.hears('c')));
  t.same(
    full.arrivals.slice(1).map(({ pc }) => pc['m2m:agn']['m2m:sgn'].length),
    [2, 1],
  );
  t.same(due.contents(), ['a', 'b', 'c']);
  t.same([latest.contents(), latest.arrivals[1].ec], [['c'], '4']);
});

t.test('one resource notifies a bounded number of recipients', async (t) => {
  const { owner, path, watch } = await site(gateway);
  const nu = Array(16).fill(owner.from);
  const [{ ri }] = await Promise.all(nu.map(() => watch(nu)));
  t.equal((await owner.create(path, 'sub', { nu: [owner.from] }, SUB)).rsc, Status.notAcceptable);
  t.equal((await owner.update(ri, 'sub', { nu })).rsc, Status.updated);
});

t.test('after an outage: everything, or the latest if pn or ln says so', async (t) => {
  const { watch, write } = await site(gateway);
  const cases = [
    [{}, 'abcd'],
    [{ pn: 2 }, 'abcd'],
    [{ pn: 1 }, 'd', '4'],
    [{ ln: true }, 'd', '4'],
  ];
  const receivers = [];
  for (const [terms] of cases) {
    const receiver = await httpReceiver(t);
    await watch(receiver.url, {
      enc: { net: [EventType.childCreated], chty: [ResourceType.contentInstance] },
      ...terms,
    });
    receivers.push(Object.assign(receiver, { answer: Status.internalError }));
  }
  await write('a', 'b', 'c', 'd');
  for (const [index, receiver] of receivers.entries()) {
    await receiver.fails();
    receiver.answer = Status.ok;
    await receiver.hears('d');
    t.same([receiver.contents().join(''), receiver.arrivals.at(-1).ec], [cases[index][1], cases[index][2]]);
  }
});

t.test('pn sendLatest loses nothing while the receiver is there', async (t) => {
  const { watch, write } = await site(gateway);
  const receiver = await httpReceiver(t);
  await watch(receiver.url, { pn: 1 });
  const contents = [1, 2, 3, 4, 5, 6, 7, 8];
  await Promise.all(contents.map((con) => write(con)));
  await receiver.count(8);
  t.same(new Set(receiver.contents()), new Set(contents));
});
