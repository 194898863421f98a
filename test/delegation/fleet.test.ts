// A gateway and its IN-CSE, both real, with a link between them that can fail.
import { callControl } from '../../src/admin/control-client.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { isSuccess, Operation, Privilege, ResourceType, Status } from '../support/names.js';
import {
  codes,
  CREATE,
  DISCOVER,
  DOOR,
  FITTER,
  FLEET_DOOR,
  fleetSite,
  granting,
  scriptedServer,
  linkUp,
  makeIssuer,
  RETRIEVE,
  runIn,
  times,
  UPDATE,
} from './support.js';
import t from '../support/tap.js';

const HOUR = 3_600_000;
const ROLE = 'fitter@example.org';
const rule = (more) => ({ acor: [FITTER], acop: RETRIEVE, acre: [FLEET_DOOR], ...more });
const permitted = (list) => list.filter((code) => isSuccess(code)).length;

for (const via of ['mqtt', 'http', 'coap']) {
  t.test(`the fleet policy grants over ${via}`, async (t) => {
    const { gateway, fitter, setFleet } = await fleetSite(t, { via, above: { coap: { port: 0 } } });
    t.equal((await fitter.retrieve(DOOR)).rsc, Status.noPrivilege, 'it is empty at first');
    await setFleet(rule({ acor: ['/*/Cfit*'], acop: CREATE, pchr: [4] }));
    t.same(
      await codes(
        fitter.create(DOOR, 'cin', { con: 1 }),
        fitter.create(DOOR, 'cnt', {}),
        gateway.as('Cother').create(DOOR, 'cin', { con: 1 }),
      ),
      [Status.created, Status.noPrivilege, Status.noPrivilege],
    );
  });
}

t.test('offline, a grant keeps its contexts and attributes, and all else is refused at once', async (t) => {
  const time = movableTime();
  const { gateway, owner, fitter, setFleet, cut, proxy } = await fleetSite(t, {
    options: { time },
    above: { authority: { grantLifetime: 36_000 } },
  });
  const hour = new Date().getUTCHours();
  await setFleet(rule({ aca: ['con'], acco: [{ actw: [`* * ${hour},${(hour + 1) % 24} * * * *`] }] }));
  t.same((await fitter.retrieve(`${DOOR}/la`)).body, { con: 'shut' });
  await cut();
  await owner.make(DOOR, 'cin', { con: 'open' });
  t.same((await fitter.retrieve(`${DOOR}/first`)).body, { con: 'shut' });
  t.match(await gateway.as('Cother').retrieve(DOOR), { rsc: Status.noPrivilege, cause: /uplink is down/ });
  time.pass(3 * HOUR);
  t.match(
    await fitter.retrieve(`${DOOR}/la`),
    { rsc: Status.noPrivilege, cause: /uplink is down/ },
    'the window has closed',
  );
  await setFleet(rule({ acor: ['/mn-1/Cother'] }));
  proxy.restore();
  await linkUp(gateway);
  t.equal(
    (await gateway.as('Cother').retrieve(DOOR)).rsc,
    Status.ok,
    'the outage is not remembered as a refusal',
  );
});

t.test('a grant is no wider than its rule', async (t) => {
  const { owner, fitter, setFleet, cut } = await fleetSite(t);
  await owner.make('gateway/site', 'cnt', { rn: 'log' });
  await owner.make('gateway/site/log', 'cin', { con: 1 });
  await owner.make(DOOR, 'cin', { con: 'open' });
  await setFleet(
    rule({ acre: [`${FLEET_DOOR}/la`, '/mn-1/-/site/log/*'] }),
    rule({ acop: UPDATE, acaf: true }),
    rule({ acor: ['Cfitter'], acop: ALL }),
  );
  t.same(await codes(fitter.retrieve(`${DOOR}/la`), fitter.retrieve('gateway/site/log/la')), [
    Status.ok,
    Status.ok,
  ]);
  const beyond = () =>
    codes(
      fitter.retrieve(DOOR),
      fitter.retrieve(`${DOOR}/first`),
      fitter.retrieve('gateway/site/log'),
      fitter.update(DOOR, 'cnt', { mni: 9 }),
    );
  t.same(await beyond(), [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege]);
  await cut();
  t.same(await beyond(), [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege]);
  t.equal((await fitter.retrieve('gateway/site/log/ol')).rsc, Status.ok);
});

t.test('a limit is spent at the IN, once for each request, and never overdrawn', async (t) => {
  const { cloud, gateway, fitter, setFleet, grants } = await fleetSite(t);
  const left = async () => (await cloud.admin.retrieve('cloud/fleetPolicy')).body.pv.acr[0].acco[0].acl;
  await setFleet(rule({ acop: CREATE | RETRIEVE, acco: [{ acl: 6 }] }));
  t.equal((await fitter.create(DOOR, 'cin', { con: 1 })).rsc, Status.created);
  t.same(
    [await left(), (await gateway.as('Cother').retrieve(DOOR)).rsc, await left()],
    [5, Status.noPrivilege, 5],
  );
  t.equal(permitted(await codes(...times(12, () => fitter.retrieve(DOOR)))), 5);
  t.same([await left(), await grants()], [0, []]);
});

t.test('a rule with a state is decided at the IN each time', async (t) => {
  const { cloud, fitter, setFleet, grants } = await fleetSite(t);
  await cloud.admin.make('cloud', 'cnt', { rn: 'alarm' });
  const report = (con) => cloud.admin.make('cloud/alarm', 'cin', { con });
  await report('on');
  await setFleet(rule({ acco: [{ acec: { sri: 'cloud/alarm/la', sbjt: 'con', optr: 1, thld: 'on' } }] }));
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok);
  await report('off');
  t.same([(await fitter.retrieve(DOOR)).rsc, await grants()], [Status.noPrivilege, []]);
});

t.test("a dash stands for the CSEBase's name, also alone", async (t) => {
  const { fitter, setFleet } = await fleetSite(t);
  await setFleet(rule({ acre: ['/mn-1/-'] }));
  t.same(await codes(fitter.retrieve('gateway'), fitter.retrieve('gateway/site')), [
    Status.ok,
    Status.noPrivilege,
  ]);
});

t.test('a listing asks about its target only', async (t) => {
  const { owner, fitter, setFleet, grants } = await fleetSite(t);
  await owner.make(DOOR, 'cnt', { rn: 'inner' });
  await setFleet(rule({ acop: DISCOVER, acre: [FLEET_DOOR, `${FLEET_DOOR}/*`] }));
  t.same((await fitter.discover(DOOR)).body, [`${DOOR}/first`]);
  t.same([(await grants()).length, (await fitter.retrieve(DOOR)).rsc], [1, Status.noPrivilege]);
});

t.test('a grant to a role needs the role each time', async (t) => {
  const issuer = makeIssuer();
  const { fitter, setFleet, cut } = await fleetSite(t, {
    below: { authorization: { issuers: [issuer.settings] } },
  });
  await setFleet(rule({ acor: [ROLE] }));
  const tkns = [await issuer.sign([{ rids: [ROLE] }])];
  t.same(
    [(await fitter.retrieve(DOOR, { rids: [ROLE] })).rsc, (await fitter.retrieve(DOOR, { tkns })).rsc],
    [Status.noPrivilege, Status.ok],
  );
  await cut();
  t.same(await codes(fitter.retrieve(DOOR, { tkns }), fitter.retrieve(DOOR)), [
    Status.ok,
    Status.noPrivilege,
  ]);
});

t.test('only a registered CSE may ask, and only about its own resources', async (t) => {
  const cloud = await runIn(t);
  await cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr: [{ acor: ['all'], acop: ALL }] } });
  await cloud
    .as('/mn-2')
    .make(
      'cloud',
      'csr',
      { csi: '/mn-2', cb: '/mn-2/gateway', rr: false, srv: ['3'] },
      { ty: ResourceType.remoteCse },
    );
  const app = cloud.as('Sapp');
  await app.register('app');
  const ask = (from, to) => [
    cloud.as(from).send({
      op: Operation.notify,
      to: 'cloud',
      pc: { 'm2m:seci': { sit: 1, dreq: { or: FITTER, op: Operation.retrieve, trt: 3, trid: to } } },
    }),
    cloud.as(from).update('cloud/authorizationDecision', 'auds', { to, fr: FITTER, op: Operation.retrieve }),
    cloud.as(from).update('cloud/authorizationPolicy', 'aupy', { to }),
  ];
  t.same(await codes(...ask('/mn-2', '/mn-2/gateway/door')), [Status.ok, Status.updated, Status.updated]);
  for (const [from, to] of [
    ['/mn-2', FLEET_DOOR],
    ['/mn-1', FLEET_DOOR],
    ['Sapp', '/Sapp/door'],
  ])
    t.same(
      await codes(...ask(from, to)),
      [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege],
      `${from} about ${to}`,
    );
  const auds = (content) => cloud.as('/mn-2').update('cloud/authorizationDecision', 'auds', content);
  t.same(
    await codes(
      auds({ to: '/mn-2/x', op: Operation.retrieve }),
      auds({ to: '/mn-2/x', fr: FITTER, op: Operation.retrieve, dec: 1 }),
      auds({ lbl: ['x'] }),
    ),
    [Status.badRequest, Status.badRequest, Status.noPrivilege],
  );
  t.same(
    Object.keys((await cloud.admin.retrieve('cloud/authorizationDecision')).body).sort(),
    ['ct', 'et', 'lt', 'pi', 'ri', 'rn', 'ty'],
    'nothing is kept',
  );

  t.equal((await app.update('cloud/fleetPolicy', 'acp', { pv: { acr: [] } })).rsc, Status.noPrivilege);
  await cloud.admin.delete('cloud/fleetPolicy');
  await t.rejects(app.policy('cloud', [], { rn: 'fleetPolicy' }), /4105/, 'nobody else can take its name');
});

t.test('distributed authorization asks the IN for decisions, policies and roles', async (t) => {
  const { cloud, gateway, owner, fitter, setFleet, govern, grants } = await fleetSite(t);
  const off = await owner.make(
    'gateway/site',
    'dac',
    { dae: false, dap: ['/in-1'] },
    { ty: ResourceType.dynamicAuthorizationConsultation },
  );
  await owner.update(DOOR, 'cnt', { daci: [off.ri] });
  const other = gateway.as('Cother');
  const reads = () => codes(fitter.retrieve(`${DOOR}/la`), other.retrieve(DOOR), fitter.delete(DOOR));

  await govern([], { adri: ['/in-1/cloud/authorizationDecision'] });
  await setFleet(rule(), rule({ acor: ['/mn-1/Cother'], aca: ['lbl', 'cni'] }));
  t.same(
    await reads(),
    [Status.ok, Status.noPrivilege, Status.noPrivilege],
    'a decision cannot hide attributes, so such a rule gives none',
  );
  await setFleet(rule({ acco: [{ acl: 3 }] }));
  t.equal(permitted(await codes(...times(8, () => fitter.retrieve(DOOR)))), 3);

  await govern([], { apri: ['/in-1/cloud/authorizationPolicy'] });
  await setFleet(rule(), rule({ acor: ['Cother'] }), rule({ acop: ALL, acco: [{ acl: 3 }] }));
  t.same(
    await reads(),
    [Status.ok, Status.noPrivilege, Status.noPrivilege],
    "the IN's Cother is not the gateway's, and limits stay at the IN",
  );

  await govern([{ acor: [ROLE], acop: RETRIEVE }], { airi: ['/in-1/cloud/authorizationInformation'] });
  t.same(await reads(), [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege]);
  const period = { tknb: formatTimestamp(Date.now() - HOUR), tkna: formatTimestamp(Date.now() + HOUR) };
  for (const tkhd of [FITTER, 'Cother'])
    await cloud.admin.make(
      'cloud',
      'rol',
      { rlid: ROLE, tkis: '/in-1', tkhd, ...period },
      { ty: ResourceType.role },
    );
  t.same([await reads(), await grants()], [[Status.ok, Status.noPrivilege, Status.noPrivilege], []]);
});

t.test('a question that is too long for its vsi gains nothing by it', async (t) => {
  const { owner, fitter, setFleet, govern } = await fleetSite(t);
  const off = await owner.make(
    'gateway/site',
    'dac',
    { dae: false, dap: ['/in-1'] },
    { ty: ResourceType.dynamicAuthorizationConsultation },
  );
  await owner.update(DOOR, 'cnt', { daci: [off.ri] });
  await govern([], { adri: ['/in-1/cloud/authorizationDecision'] });
  const acre = ['/mn-1/gateway/site/*'];
  for (const msu of ['//example.org/kim', `//example.org/${'k'.repeat(240)}`]) {
    const reads = () => codes(fitter.retrieve(DOOR, { msu }), fitter.retrieve(`${DOOR}/first`, { msu }));
    await setFleet(rule({ acre, pchr: [] }));
    t.same(
      await reads(),
      [Status.ok, Status.noPrivilege],
      `no child, for a user of ${msu.length} characters`,
    );
    await setFleet(rule({ acre, acod: [{ ty: ResourceType.contentInstance, chty: [] }] }));
    t.same(await reads(), [Status.noPrivilege, Status.ok], 'and the type still arrives');
    await setFleet(rule({ acop: UPDATE, aca: ['lbl'] }));
    t.equal((await fitter.update(DOOR, 'cnt', { mni: 9 }, { msu })).rsc, Status.noPrivilege);
  }
});

t.test("what another vendor's gateway leaves unsaid matches nothing", async (t) => {
  const cloud = await runIn(t);
  const asker = cloud.as('/mn-1');
  await asker.make(
    'cloud',
    'csr',
    { csi: '/mn-1', cb: '/mn-1/gateway', rr: false, srv: ['3'] },
    { ty: ResourceType.remoteCse },
  );
  const permits = async (more, question) => {
    await cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr: [rule(more)] } });
    const auds = { fr: FITTER, op: Operation.retrieve, ...question };
    const { rsc, body } = await asker.update('cloud/authorizationDecision', 'auds', auds);
    return rsc === Status.updated ? body.dec === 1 : rsc;
  };
  const below = { acre: ['/mn-1/-/*'], acop: ALL };
  t.equal(await permits(below, { to: `${FLEET_DOOR}/first` }), true);
  t.equal(await permits({ ...below, pchr: [] }, { to: `${FLEET_DOOR}/first` }), false, 'it may be a child');
  t.equal(await permits({ ...below, pchr: [4] }, { to: FLEET_DOOR, op: Operation.create, rrt: 4 }), true);
  t.equal(await permits({ acre: ['/mn-1/-'] }, { to: '/mn-1/cnt7' }), false, 'an ID is not the CSEBase');
  const open = { acre: ['/mn-1/-/public'] };
  t.equal(await permits(open, { to: '/mn-1/gateway/public' }), true);
  t.equal(await permits(open, { to: '/mn-1/Cother/public' }), false, 'nor is one that a path follows');
  t.equal(
    await permits(
      { acre: ['/mn-1/-'], acop: Privilege.create },
      { to: '/mn-1/gateway', op: Operation.create, rrt: 3 },
    ),
    true,
  );
  t.equal(await permits({}, { to: '/mn-1' }), false, 'a CSE-ID alone is a target too');
});

t.test('a token kept at the IN is fetched by its ID', async (t) => {
  const issuer = makeIssuer();
  const { cloud, gateway, fitter } = await fleetSite(t, {
    below: { authorization: { issuers: [issuer.settings] } },
  });
  const tkob = await issuer.sign([{ ris: [FLEET_DOOR], pv: { acr: [{ acor: ['all'], acop: RETRIEVE }] } }], {
    jti: 'night',
  });
  await cloud.admin.make('cloud', 'tk', { tkid: 'night', tkob }, { ty: ResourceType.token });
  t.same(
    await codes(
      fitter.retrieve(DOOR, { tids: ['night'] }),
      gateway.as('Cother').retrieve(DOOR, { tids: ['night'] }),
    ),
    [Status.ok, Status.noPrivilege],
  );
});

t.test('policies and groups on the IN are used for a time', async (t) => {
  const time = movableTime();
  const { cloud, gateway, owner, fitter, cut, proxy } = await fleetSite(t, { options: { time } });
  const readable = { acr: [{ acor: ['/mn-1'], acop: RETRIEVE }] };
  const { ri } = await cloud.admin.policy('cloud', readable.acr);
  const inner = await cloud.admin.make('cloud', 'grp', { mnm: 9, mid: [FITTER], acpi: [ri] });
  await cloud.admin.make('cloud', 'grp', { rn: 'staff', mnm: 9, mid: [inner.ri, 'Cother'], acpi: [ri] });
  await cloud.admin.policy('cloud', [{ acor: ['cloud/staff', 'Cowner'], acop: RETRIEVE }], {
    rn: 'doors',
    pvs: readable,
  });
  await owner.update(DOOR, 'cnt', { acpi: ['/in-1/cloud/doors'] });
  t.equal(
    (await owner.retrieve(DOOR)).rsc,
    Status.noPrivilege,
    'the default policy does not apply before the first fetch',
  );
  const reads = () => codes(fitter.retrieve(DOOR), gateway.as('Cother').retrieve(DOOR), owner.retrieve(DOOR));
  t.same(
    await reads(),
    [Status.ok, Status.noPrivilege, Status.noPrivilege],
    'names in it are read as the IN reads them',
  );
  await cut();
  time.pass(200_000);
  t.same(await reads(), [Status.ok, Status.noPrivilege, Status.noPrivilege], 'offline');
  time.pass(101_000);
  t.same(
    await reads(),
    [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege],
    'out of reach, which leaves only the admin',
  );
  proxy.restore();
  await until(async () => (await fitter.retrieve(DOOR)).rsc === Status.ok, 'a new copy');

  await cloud.admin.update(inner.ri, 'grp', { mid: ['/mn-1/Cother'] });
  time.pass(151_000);
  await until(
    async () => (await fitter.retrieve(DOOR)).rsc === Status.noPrivilege,
    'the renewal at half its life',
  );

  await gateway.close();
  const again = await runGateway(t, gateway.settings, { time });
  await until(
    async () => (await callControl(again.settings.dataDir, 'status')).authorization.copies === 3,
    'the copies to return unasked',
  );
});

t.test('a stored copy governs after a restart without the uplink', async (t) => {
  const DAY = 86_400_000;
  const time = movableTime();
  const below = { authorization: { copyLifetime: (7 * DAY) / 1000 } };
  const { cloud, owner, cut, proxy, ...place } = await fleetSite(t, { below, options: { time } });
  let { gateway } = place;
  const pvs = { acr: [{ acor: ['/mn-1'], acop: RETRIEVE }] };
  const only = (...acor) => [{ acor, acop: RETRIEVE }];
  await cloud.admin.policy('cloud', only(FITTER, '/mn-1/Cother'), { rn: 'doors', pvs });
  const et = formatTimestamp(time.wall() + DAY);
  await cloud.admin.policy('cloud', only('/mn-1/Cguest'), { rn: 'visit', pvs, et });
  await owner.update(DOOR, 'cnt', { acpi: ['/in-1/cloud/doors', '/in-1/cloud/visit'] });
  const readers = async () => {
    const all = ['Cfitter', 'Cother', 'Cguest', 'Cowner'];
    const answers = await codes(...all.map((id) => gateway.as(id).retrieve(DOOR)));
    return all.filter((_, index) => answers[index] === Status.ok).join();
  };
  const restart = async (overrides) => {
    await gateway.close();
    gateway = await runGateway(t, { ...gateway.settings, ...overrides }, { time });
  };
  t.equal(await readers(), 'Cfitter,Cother,Cguest');
  await cloud.admin.update('cloud/doors', 'acp', { pv: { acr: only(FITTER) } });
  time.pass(280_000);
  await until(async () => (await readers()) === 'Cfitter,Cguest', 'the revocation, within five minutes');

  await cut();
  await restart();
  t.equal(await readers(), 'Cfitter,Cguest');
  time.pass(6 * DAY);
  t.equal(await readers(), 'Cfitter', "a copy ends at its original's et");
  time.pass(2 * DAY);
  await restart();
  t.equal(await readers(), '', 'the creator does not come back');
  t.equal((await gateway.admin.retrieve(DOOR)).rsc, Status.ok);

  proxy.restore();
  await until(async () => (await readers()) === 'Cfitter', 'a new copy');
  await cloud.admin.update('cloud/doors', 'acp', { pvs: { acr: only('CAdmin') } });
  time.pass(280_000);
  await until(async () => (await readers()) === '', 'the end of a copy that may no longer be fetched');
  await restart({ upstream: undefined });
  t.equal(await readers(), '', 'nor when there is no upstream');
});

t.test('a policy that is slow to come delays nothing that a local one permits', async (t) => {
  const { owner, fitter, govern, proxy } = await fleetSite(t, { below: { authorization: { timeout: 30 } } });
  const { ri } = await govern();
  await owner.update(DOOR, 'cnt', { acpi: ['/in-1/cloud/doors', ri] });
  proxy.drop();
  let settled = false;
  const waiting = fitter.retrieve(DOOR).finally(() => (settled = true));
  t.same([(await owner.create(DOOR, 'cin', { con: 1 })).rsc, settled], [Status.created, false]);
  proxy.cut();
  t.equal((await waiting).rsc, Status.noPrivilege);
});

t.test('an AE at the IN is consulted only where the admin says so', async (t) => {
  const { cloud, gateway, owner, fitter } = await fleetSite(t);
  const server = await scriptedServer(t);
  // As behind a CSE that passes on nothing but notifications.
  server.reply = (content) =>
    content['m2m:sgn']?.nev.rep['m2m:seci']
      ? granting([{ acor: ['all'], acop: ALL }])
      : { rsc: Status.badRequest, pc: {} };
  const friend = cloud.as('Cfriend');
  await friend.register('friend', { rr: true, poa: [server.url] });
  const { ri } = await friend.policy('cloud/friend', [{ acor: ['all'], acop: ALL }]);
  await friend.update('cloud/friend', 'ae', { acpi: [ri] });
  const readWith = async (maker) => {
    const dac = await maker.make(
      'gateway/site',
      'dac',
      { dae: true, dap: ['/in-1/cloud/friend'] },
      { ty: ResourceType.dynamicAuthorizationConsultation },
    );
    await owner.update(DOOR, 'cnt', { daci: [dac.ri] });
    return [(await fitter.retrieve(DOOR)).rsc, server.asked.length];
  };
  t.same(
    [await readWith(owner), await readWith(gateway.admin)],
    [
      [Status.noPrivilege, 0],
      [Status.ok, 2],
    ],
  );
});

t.test('explain asks the IN, but spends and stores nothing', async (t) => {
  const { cloud, control, fitter, setFleet, govern, grants } = await fleetSite(t);
  await govern([], { adri: ['/in-1/cloud/authorizationDecision'] });
  await setFleet(rule({ acco: [{ acl: 1 }] }), rule({ acop: UPDATE }));
  const steps = async (operation) => {
    const { accesses } = await control('explain', { from: 'Cfitter', operation, to: DOOR });
    return accesses[0].steps.map(({ step, outcome }) => `${step} ${outcome}`);
  };
  for (const operation of ['retrieve', 'retrieve', 'update'])
    t.same(await steps(operation), ['tokens skipped', 'dynamic permitted']);
  t.same(await steps('delete'), ['tokens skipped', 'dynamic refused', 'distributed refused']);
  t.match((await cloud.admin.retrieve('cloud/fleetPolicy')).body.pv.acr[0], { acco: [{ acl: 1 }] });
  t.same([await grants(), (await fitter.retrieve(DOOR)).rsc], [[], Status.ok]);
  await fitter.update(DOOR, 'cnt', { mni: 9 });
  const { accesses } = await control('explain', { from: 'Cfitter', operation: 'update', to: DOOR });
  t.match(
    accesses,
    [{ permitted: true, policies: [{}, { path: (await grants())[0] }] }],
    'a grant stands among the policies',
  );
});
