import { deepStrictEqual } from 'node:assert';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { contentsAt, drained, startPair } from '../announcements/support.js';
import { ask } from '../bindings/http/support.js';
import { ON_CREATE, SUB } from '../subscriptions/support.js';
import { fuzzRuns, mutateText, seededRandom } from '../support/fuzz.js';
import { until } from '../support/gateway.js';
import {
  ALL,
  EventType,
  isSuccess,
  Operation,
  Privilege,
  ResourceType,
  ResultContent,
  Status,
} from '../support/names.js';
import { mqttDevice, runDialect, sketchServer } from './support.js';
import t from '../support/tap.js';

const BOX = 'gateway/pump/box';
const origins = { 'pump:secret': 'Cpump', 'admin:admin': 'CAdmin' };
const sites = {};
for (const dialect of ['tolerant', 'strict', 'mobius', 'acme']) {
  const gateway = await runDialect(t, dialect, {
    compatibility: { origins },
    admin: { trustLoopback: false },
    delivery: { timeout: 1 },
  });
  const pump = await mqttDevice(t, gateway, 'Cpump');
  await pump.register('pump');
  const box = await pump.make('gateway/pump', 'cnt', { rn: 'box' });
  for (const con of ['a', 'b', 'c']) await pump.make(BOX, 'cin', { con });
  const get = (path, from = 'Cpump') =>
    ask(gateway.url('http'), path, { headers: { 'x-m2m-origin': from, 'x-m2m-ri': '1' } });
  sites[dialect] = { gateway, pump, box, get };
}
const { tolerant, strict, mobius, acme } = sites;

const retrieval = (to, extra) => ({ op: Operation.retrieve, to, ...extra });
const creation = (ty, pc, to = 'gateway/pump') => ({ op: Operation.create, to, ty, pc });
const container = (attributes, to) => creation(ResourceType.container, { 'm2m:cnt': attributes }, to);
const rules = { acr: { acor: 'Cpump', acop: String(ALL) } };

/** Each request, with what the answer must hold. */
const SPELLINGS = [
  [{ op: '2', to: BOX, rcn: '1' }, { rn: 'box' }],
  [
    { ...container({ mni: '5', disr: 'false', lbl: 'one' }), op: '1', ty: '3' },
    { mni: 5, disr: false, lbl: ['one'] },
  ],
  [
    creation(SUB.ty, { 'm2m:sub': { nu: 'Cpump', enc: { net: '3' }, nct: '1' } }),
    { nu: ['Cpump'], enc: { net: [3] } },
  ],
  [
    creation(ResourceType.accessControlPolicy, { 'm2m:acp': { pv: rules, pvs: rules } }),
    { pv: { acr: [{ acor: ['Cpump'], acop: ALL }] } },
  ],
  [
    creation(ResourceType.contentInstance, { 'm2m:cin': { con: '5', cnf: 'text' } }, BOX),
    { con: '5', cnf: 'text' },
  ],
  [retrieval(BOX, { rqi: undefined }), { rn: 'box' }],
  [retrieval(`${BOX}/latest`), { con: '5' }],
  [retrieval(`${BOX}/oldest/`), { con: 'a' }],
  [retrieval(`/${BOX}`), { rn: 'box' }],
  [retrieval(`/~/mn-1/${BOX}`), { rn: 'box' }],
  [retrieval(`${BOX}/`), { rn: 'box' }],
  [container({ rn: 'inner' }, 'gateway/pump/'), { rn: 'inner' }],
  [retrieval('/gateway/pump?fu=1&rn=b%6Fx'), [BOX]],
  [retrieval('gateway/pump', { fc: { fu: '1', ty: '3', lim: '1' } }), [BOX]],
];

t.test('every dialect but strict takes the spellings that have one meaning', async (t) => {
  for (const [request, expected] of SPELLINGS) {
    const name = JSON.stringify(request).slice(0, 70);
    for (const { pump } of [tolerant, mobius, acme]) {
      const { rsc, body } = await pump.send(request);
      t.hasStrict({ success: isSuccess(rsc), body }, { success: true, body: expected }, name);
    }
    t.match(
      String((await strict.pump.send(request)).rsc),
      new RegExp(`${Status.badRequest}|${Status.notFound}`),
      name,
    );
  }
  const pc = { 'm2m:ae': { api: 'measure', rr: 'true' } };
  const register = async ({ gateway }) =>
    (await mqttDevice(t, gateway, 'Sair')).transmit(
      { op: '1', ty: '2', to: '/gateway', fr: 'Sair', pc },
      'reg_req',
    );
  t.hasStrict((await register(tolerant)).pc['m2m:ae'], { api: 'measure', rr: true });
  t.equal((await register(strict)).rsc, Status.badRequest);
});

t.test('what has two meanings, or none, stays refused', async (t) => {
  const { pump } = tolerant;
  for (const request of [
    { op: Operation.delete, to: `${BOX}/` },
    { op: '4', to: `/${BOX}/?rcn=0` },
    { op: Operation.update, to: `${BOX}/`, pc: { 'm2m:cnt': {} } },
    retrieval(`${BOX}//`),
    retrieval(`${BOX}?rcn=4`, { rcn: 1 }),
    ...['', ' 5', '0x5', '5.5', 'true'].map((mni) => container({ mni })),
    container({ disr: 'yes' }),
  ])
    t.equal((await pump.send(request)).rsc, Status.badRequest, JSON.stringify(request));
  const outer = await pump.make('gateway/pump', 'cnt', {});
  const named = await pump.make(outer.ri, 'cnt', { rn: 'latest' });
  t.equal((await pump.retrieve(`${outer.ri}/latest`)).body.ri, named.ri, 'a child of that name comes first');
  const reading = {
    ...creation(ResourceType.contentInstance, { 'm2m:cin': { con: 1 } }, outer.ri),
    rqi: undefined,
  };
  await pump.send(reading);
  await pump.send(reading);
  t.equal(
    (await pump.retrieve(outer.ri)).body.cni,
    2,
    'equal readings without a request ID are no redelivery',
  );
});

t.test('no spelling gets past access control', async (t) => {
  for (const { gateway } of [tolerant, mobius]) {
    const stranger = await mqttDevice(t, gateway, 'Cstranger');
    for (const [request] of SPELLINGS) t.equal((await stranger.send(request)).rsc, Status.noPrivilege);
  }
  t.equal((await mobius.get(`/${BOX}?la=1`, 'Cstranger')).rsc, Status.noPrivilege);
});

t.test('a mapped origin is its ID, unproved', async (t) => {
  const { gateway, get } = tolerant;
  t.equal((await get(`/${BOX}`, 'pump:secret')).rsc, Status.ok);
  t.equal((await get(`/${BOX}`, 'pump:other')).rsc, Status.noPrivilege);
  t.equal((await get(`/${BOX}`, 'admin:admin')).rsc, Status.securityAssociationRequired);
  const acr = [{ acor: ['pump:secret'], acop: ALL, acaf: true }];
  const client = gateway.as('pump:secret');
  const policy = await client.policy('gateway/pump', acr);
  t.strictSame(policy.pv.acr[0].acor, ['Cpump']);
  const guarded = await client.make('gateway/pump', 'cnt', { acpi: [policy.ri] });
  t.equal((await client.retrieve(guarded.ri)).rsc, Status.noPrivilege);
});

t.test('an unknown criterion is an error, and a message names the bad member', async (t) => {
  for (const { pump, get, gateway } of Object.values(sites)) {
    for (const query of ['fu=1&lbll=x', 'lbll=x', 'rcn=4&lbll=x', 'fu=1&c.lbll=x'])
      t.match(await get(`/gateway/pump?${query}`), { rsc: Status.badRequest, cause: /"lbll"/ }, query);
    t.equal((await get('/gateway/pump?fu=1&gmty=1&gsf=1&geom=[1,2]')).rsc, Status.notImplemented);
    for (const client of [pump, gateway.as('Cpump')]) {
      t.match(await client.delete(BOX, { fc: { lbll: ['x'] } }), { rsc: Status.badRequest, cause: /"lbll"/ });
      t.equal((await client.discover(BOX, { gq: { gmty: 1 } })).rsc, Status.notImplemented);
    }
    t.strictSame(
      (await get('/gateway/pump?fu=1&dlb=x')).json,
      { 'm2m:uril': [] },
      "a specialization's attribute",
    );
    const causeOf = async (enc) => (await pump.create(BOX, 'sub', { nu: ['Cpump'], enc }, SUB)).cause;
    t.equal(await causeOf({ nett: [3] }), 'enc has no member "nett"');
    t.match(await causeOf({ md: { num: 0, dur: 'PT1S' } }), /^enc\.md\.num must be .{0,40}$/);
  }
  t.equal((await tolerant.get(`/${BOX}?fu=1&la=2`)).rsc, Status.badRequest);
});

t.test('strict keeps to the letter', async (t) => {
  const cases = [
    [(pump) => pump.retrieve('/mn-9/other'), Status.unreachable, Status.notFound],
    [(pump) => pump.update('gateway', 'cb', { lbl: ['a'] }), Status.noPrivilege, Status.operationNotAllowed],
    [(pump) => pump.delete('gateway'), Status.noPrivilege, Status.operationNotAllowed],
    ...[{ rn: '_a' }, { rn: 'a~b' }, { lbl: [] }].map((given) => [
      (pump) => pump.create(BOX, 'cnt', given),
      Status.created,
    ]),
    [(pump) => pump.create(BOX, 'cin', { con: 1, cnf: 'text/plain' }), Status.created],
    ...[{ poa: [] }, { csz: ['application/json'] }].map((given) => [
      (pump) => pump.update('Cpump', 'ae', given),
      Status.updated,
    ]),
    [(pump) => pump.update('Cpump', 'ae', { csz: ['json'], poa: null }), Status.updated, Status.updated],
  ];
  for (const [act, lenient, letter = Status.badRequest] of cases)
    t.strictSame(
      [(await act(tolerant.pump)).rsc, (await act(strict.pump)).rsc],
      [lenient, letter],
      String(act),
    );
  t.strictSame((await strict.gateway.direct('CAdmin').retrieve('gateway')).body.csz, ['cbor', 'json']);

  const server = await sketchServer(t, (socket) =>
    socket.end('HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n'),
  );
  for (const [{ gateway }, path] of [
    [tolerant, '/in'],
    [strict, '/in/~/mn-1/Clamp'],
  ]) {
    const lamp = gateway.as('Clamp');
    await lamp.register('lamp', { rr: true, poa: [`${server.url}/in`] });
    await lamp.send({ op: Operation.notify, to: 'Clamp', pc: { 'm2m:sgn': {} } });
    t.match(server.heard.pop(), `POST ${path} `);
  }
  const fan = await mqttDevice(t, strict.gateway, 'Cfan');
  await fan.register('fan', { rr: true, poa: [`${strict.gateway.url('mqtt').href}/site/a`] });
  await fan.listen('site/a');
  await fan.send({ op: Operation.notify, to: 'Cfan', pc: { 'm2m:sgn': { sur: 'x' } } });
  t.match(await until(() => fan.notifications[0]), { sur: 'x' });
});

t.test('a strict IN-CSE takes a gateway and its readings', async (t) => {
  const settings = { compatibility: { dialect: 'strict' } };
  const pair = await startPair(t, { via: 'standard', cloud: settings, gateway: settings });
  const data = await pair.container('data');
  await pair.post(data, 1);
  await drained(pair.gateway);
  t.strictSame(await contentsAt(pair.cloud, data.at[0]), [1]);
});

t.test('acme lists SP-relative IDs', async (t) => {
  const list = async ({ pump }, extra) => (await pump.retrieve('gateway/pump', { drt: 2, ...extra })).body;
  const fc = { atr: [{ nm: 'rn', val: 'box' }] };
  const id = `/mn-1/${acme.box.ri}`;
  t.strictSame(await list(acme, { fc: { ...fc, fu: 1 } }), [id]);
  t.equal((await list(acme, { fc, rcn: ResultContent.references })).rrf[0].val, id);
  t.equal((await list(acme, { fc, rcn: ResultContent.attributesAndReferences })).ch[0].val, id);
  t.strictSame(await list(acme, { fc: { ...fc, fu: 1 }, drt: 1 }), [BOX]);
  t.strictSame(await list(tolerant, { fc: { ...fc, fu: 1 } }), [tolerant.box.ri]);
});

t.test('mobius answers as Mobius does', async (t) => {
  const again = async ({ pump }) => (await pump.create('gateway', 'ae', { api: 'Na', rr: false })).rsc;
  t.strictSame([await again(mobius), await again(tolerant)], [Status.conflict, Status.alreadyRegistered]);
  for (const query of ['la=2', 'fu=2&rcn=4&ty=4&la=2']) {
    const { json, headers } = await mobius.get(`/${BOX}?${query}`);
    t.strictSame(
      [json['m2m:rsp']['m2m:cin'].map(({ con }) => con), headers['x-m2m-cts']],
      [['5', 'c'], undefined],
    );
  }
  t.strictSame((await mobius.get(`/${BOX}?fu=1&la=1`)).json['m2m:uril'], [`${BOX}/${mobius.box.ri}.4`]);
  for (const path of [`/${BOX}?la=0`, `/${BOX}?la=x`, `/${BOX}?la=1&rt=1`, '/gateway/pump?la=1'])
    t.equal((await mobius.get(path)).rsc, Status.badRequest, path);

  const answer = ({ rqi, pc }) =>
    pc['m2m:sgn'].nev.rep['m2m:cin'] && { rsc: String(Status.created), rqi, to: '', pc: '' };
  const board = await mqttDevice(t, mobius.gateway, 'Sboard', answer);
  await board.register('board');
  await board.make('/gateway/board', 'cnt', { rn: 'led' });
  const enc = { net: [EventType.updated, EventType.childCreated] };
  const subscription = (id) => ({
    rn: 'sub',
    enc,
    nct: 2,
    nu: [`${mobius.gateway.url('mqtt').href}/${id}?ct=json`],
  });
  const subscribe = async (id) => (await board.create('gateway/board/led', 'sub', subscription(id), SUB)).rsc;
  t.equal(await subscribe('Cpump'), Status.noPrivilege, "another AE's topic");
  t.equal(await subscribe('Sboard'), Status.created, 'before the board listens');
  await board.listen();
  await board.update('gateway/board/led', 'cnt', { lbl: ['unanswered'] });
  for (const con of ['ON', 'OFF']) await board.make('gateway/board/led', 'cin', { con });
  t.equal((await board.hears('OFF')).sur, 'gateway/board/led/sub');
  t.equal(
    (await tolerant.pump.create(BOX, 'sub', { enc: ON_CREATE, nct: 2, nu: ['Cpump'] }, SUB)).rsc,
    Status.badRequest,
  );
});

t.test('fuzzed spellings cause no internal error, and give a reader no write', async (t) => {
  const { gateway, pump } = mobius;
  const { ri } = await pump.policy('gateway/pump', [
    { acor: ['Cpump'], acop: ALL },
    { acor: ['Creader'], acop: Privilege.retrieve },
  ]);
  await pump.update(BOX, 'cnt', { acpi: [ri] });
  const everything = async () =>
    (await pump.retrieve('gateway/pump', { rcn: ResultContent.attributesAndChildren })).pc;
  const before = await everything();
  const seeds = [
    ...SPELLINGS.map(([request]) => request),
    retrieval(`/${BOX}?la=2`),
    { op: '4', to: `/${BOX}/latest` },
  ];
  const words = ['/latest', '?', '&la=', '%', '/~', 'null', '[]', '{}', '"1"', '"4"', 'true', '&fu=1'];
  const [random, reader, statuses] = [seededRandom(), gateway.direct('Creader'), new Set()];
  for (let run = fuzzRuns(4000); run > 0; run--) {
    // A long run must let the pump's connection keep alive.
    if (run % 1000 === 0) await nextTurn();
    let request;
    try {
      request = JSON.parse(mutateText(random, JSON.stringify(random.pick(seeds)), words));
    } catch {
      continue;
    }
    const sent = structuredClone(request);
    const { rsc } = await reader.send(request);
    deepStrictEqual(request, sent);
    if (rsc === Status.internalError) t.fail(JSON.stringify(request));
    statuses.add(rsc);
  }
  t.strictSame([...statuses].filter(isSuccess), [Status.ok]);
  t.ok(statuses.has(Status.noPrivilege) && statuses.has(Status.badRequest));
  t.strictSame(await everything(), before);
});
