// The gateway's side of dynamic authorization, against a server that answers as each test says.
import { setTimeout as sleep } from 'node:timers/promises';
import { formatTimestamp, parseTimestamp } from '../../src/protocol/time.js';
import { ALL, movableTime, runGateway, until } from '../support/gateway.js';
import { EventType, Operation, ResourceType, Status } from '../support/names.js';
import {
  codes,
  CREATE,
  scriptedServer,
  DELETE,
  DOOR,
  dres,
  FITTER,
  FLEET_DOOR,
  furnish,
  granting,
  makeIssuer,
  refusal,
  RETRIEVE,
  scriptedSite,
  times,
  UPDATE,
} from './support.js';
import t from '../support/tap.js';

const HOUR = 3_600_000;
const everything = [{ acor: ['all'], acop: ALL }];
const reading = [{ acor: [FITTER], acop: RETRIEVE }];

/** Holds back the server's answer until `release()`. */
function hold(server, answer) {
  let release;
  const released = new Promise((resolve) => (release = resolve));
  server.reply = () => released.then(() => answer);
  return release;
}

t.test('a grant covers one originator and one resource', async (t) => {
  const { gateway, owner, fitter, server, grants } = await scriptedSite(t);
  await owner.make(DOOR, 'cnt', { rn: 'inner' });
  server.reply = () => granting(everything);
  t.same(await codes(fitter.retrieve(DOOR)), [Status.ok]);
  const dreq = { or: FITTER, op: Operation.retrieve, trt: 3, trid: FLEET_DOOR, oip: { ip4: '127.0.0.1' } };
  t.match(server.asked, [{ content: { 'm2m:seci': { sit: 1, dreq } } }]);
  server.reply = () => refusal;
  t.same(await codes(fitter.retrieve(DOOR), fitter.retrieve(`${DOOR}/la`), owner.retrieve(DOOR)), [
    Status.ok,
    Status.ok,
    Status.ok,
  ]);
  t.equal(server.asked.length, 1, 'the next requests are decided here, and the default policy still holds');
  t.same(
    await codes(
      gateway.as('Cother').retrieve(DOOR),
      fitter.retrieve(`${DOOR}/inner`),
      fitter.retrieve('gateway/site'),
    ),
    [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege],
  );
  const [path] = await grants();
  t.match(path, /^gateway\/site\/door\/acp/);
  t.same((await gateway.admin.retrieve(path)).body.pv, { acr: [{ acor: [FITTER], acop: ALL }] });
});

t.test('a grant for an instance does not reach its container', async (t) => {
  const { owner, fitter, server } = await scriptedSite(t);
  server.reply = () => granting([{ acor: [FITTER], acop: RETRIEVE | DELETE }]);
  t.equal((await fitter.retrieve(`${DOOR}/la`)).rsc, Status.ok);
  t.match(server.asked[0].content['m2m:seci'].dreq, { trt: 4, trid: `${FLEET_DOOR}/la` });
  server.reply = () => refusal;
  await owner.make(DOOR, 'cin', { con: 'open' });
  t.equal((await fitter.retrieve(`${DOOR}/la`)).body.con, 'open');
  t.same(await codes(fitter.delete(DOOR), fitter.retrieve(`${DOOR}/first`)), [
    Status.noPrivilege,
    Status.noPrivilege,
  ]);
});

t.test('nobody can edit, link or forge a grant', async (t) => {
  const { gateway, owner, fitter, server, grants, govern } = await scriptedSite(t);
  const policy = await govern();
  server.reply = () => granting(everything);
  await fitter.retrieve(DOOR);
  const [grant] = await grants();
  const later = { et: formatTimestamp(Date.now() + 99 * HOUR) };
  const asked = server.asked.length;
  t.same(
    await codes(
      fitter.update(grant, 'acp', later),
      owner.update(grant, 'acp', later),
      owner.delete(grant),
      fitter.update(DOOR, 'cnt', { acpi: null }),
      fitter.update(policy.ri, 'acp', { pv: { acr: everything } }),
      gateway.admin.update(grant, 'acp', later),
      owner.create('gateway/site', 'cnt', { acpi: [grant] }),
      owner.create('gateway/site', 'grp', { mnm: 1, mid: [], macp: [grant] }),
      owner.create(DOOR, 'acp', { pv: { acr: everything }, pvs: { acr: everything } }),
    ),
    [
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.operationNotAllowed,
      Status.badRequest,
      Status.badRequest,
      Status.invalidChildType,
    ],
  );
  t.equal(server.asked.length, asked, 'none of that was put to the server');
  server.reply = () => refusal;
  await owner.policy('gateway/site', everything, { lbl: (await gateway.admin.retrieve(grant)).body.lbl });
  t.equal((await fitter.retrieve('gateway/site')).rsc, Status.noPrivilege, "a grant's labels make no grant");
});

t.test('a malformed or mismatched answer grants nothing', async (t) => {
  const { fitter, server, grants } = await scriptedSite(t);
  const answers = {
    'an error': { ...granting(reading), rsc: Status.internalError },
    'another request ID': { ...granting(reading), headers: { 'x-m2m-ri': 'other' } },
    'another kind of message': { pc: { 'm2m:seci': { ...granting(reading).pc['m2m:seci'], sit: 1 } } },
    'no content': { pc: {} },
    'no privileges': dres({ dai: { pl: 1000 } }),
    'another originator': granting([{ acor: ['Cother'], acop: ALL }]),
    'another operation': granting([{ acor: [FITTER], acop: UPDATE }]),
    'another resource': granting([{ ...reading[0], acre: ['gateway/site'] }]),
    'an unproved role': granting([{ acor: ['fitter@example.org'], acop: ALL }]),
    'an unknown member': granting([{ ...reading[0], unless: true }]),
    'a lifetime in the past': granting(reading, '20200101T000000'),
    'no lifetime at all': granting(reading, 0),
    'a lifetime in words': granting(reading, 'soon'),
  };
  for (const [name, answer] of Object.entries(answers)) {
    server.reply = () => answer;
    t.equal((await fitter.retrieve(DOOR)).rsc, Status.noPrivilege, name);
  }
  t.same([server.asked.length, await grants()], [Object.keys(answers).length, []]);
});

t.test('a silent server delays no local permit, and its late answer grants nothing', async (t) => {
  const { owner, fitter, server, grants } = await scriptedSite(t, { timeout: 1 });
  const release = hold(server, granting(reading));
  let settled = false;
  const waiting = fitter.retrieve(DOOR).finally(() => (settled = true));
  await until(() => server.asked.length === 1);
  t.same([(await owner.retrieve(DOOR)).rsc, settled], [Status.ok, false]);
  t.match(await waiting, { rsc: Status.noPrivilege, cause: /could not be consulted/ });
  release();
  await sleep(100);
  t.same(await grants(), []);
});

t.test('an answer that was on its way during a revocation leaves no grant', async (t) => {
  const { gateway, fitter, server, grants, control } = await scriptedSite(t, { timeout: 20 });
  const ways = {
    command: () => control('grants.revoke', { all: true }),
    Delete: async () => gateway.admin.delete((await grants())[0]),
  };
  for (const [way, revoke] of Object.entries(ways)) {
    server.reply = () => granting(reading);
    await fitter.retrieve(DOOR);
    const release = hold(server, granting(everything));
    server.asked.length = 0;
    const early = fitter.update(DOOR, 'cnt', { lbl: [way] });
    await until(() => server.asked.length === 1);
    server.reply = () => refusal;
    await revoke();
    release();
    t.equal((await early).rsc, Status.updated, 'the request from before it is served');
    t.same([await grants(), (await fitter.retrieve(DOOR)).rsc], [[], Status.noPrivilege], way);
  }
});

t.test('a request that expires while it waits is not carried out', async (t) => {
  const time = movableTime();
  const { owner, fitter, server } = await scriptedSite(t, {}, { time });
  server.reply = () => (time.pass(20_000), granting(everything));
  t.same(
    [(await fitter.delete(DOOR, { rqet: 10_000 })).rsc, (await owner.retrieve(DOOR)).rsc],
    [Status.requestTimeout, Status.ok],
  );
});

t.test('identical requests share a question, and a refusal is remembered', async (t) => {
  const time = movableTime();
  const { fitter, server, grants } = await scriptedSite(t, { refusalLifetime: 60 }, { time });
  const release = hold(server, refusal);
  const refused = codes(...times(20, () => fitter.retrieve(DOOR)));
  await until(() => server.asked.length > 0);
  release();
  t.same(await refused, Array(20).fill(Status.noPrivilege));
  server.reply = () => ({ rsc: Status.internalError, pc: {} });
  t.same([(await fitter.retrieve(DOOR)).rsc, server.asked.length], [Status.noPrivilege, 1]);
  time.pass(61_000);
  t.same([(await fitter.retrieve(DOOR)).rsc, server.asked.length], [Status.noPrivilege, 2]);
  server.reply = () => granting(reading);
  t.same(
    await codes(...times(20, () => fitter.retrieve(DOOR))),
    Array(20).fill(Status.ok),
    'a failure is not remembered',
  );
  t.same([server.asked.length, (await grants()).length], [3, 1]);
});

t.test('one originator can use up neither the rate nor the queue', async (t) => {
  const { gateway, fitter, server } = await scriptedSite(t, {
    questionsPerSecond: 2,
    waitingRequests: 4,
    timeout: 20,
  });
  const release = hold(server, refusal);
  const answers = [];
  const flood = times(10, (index) =>
    fitter.retrieve(DOOR, { msu: `//sp/u${index}` }).then((answer) => answers.push(answer)),
  );
  await until(() => answers.length === 8);
  t.match(answers, Array(8).fill({ rsc: Status.noPrivilege, cause: /too many requests are waiting/ }));
  release();
  await Promise.all(flood);
  t.match(await until(async () => /too many questions.*/.exec((await fitter.retrieve(DOOR)).cause)), [
    /lately/,
  ]);
  server.reply = () => granting(everything);
  t.equal((await gateway.as('Cother').retrieve(DOOR)).rsc, Status.ok);
});

t.test('grants are capped in lifetime and number', async (t) => {
  const { gateway, fitter, server, grants } = await scriptedSite(t, { maxGrantLifetime: 100, maxGrants: 1 });
  server.reply = () => granting(everything, '29990101T000000');
  await fitter.retrieve(DOOR);
  const { et } = (await gateway.admin.retrieve((await grants())[0])).body;
  t.ok(parseTimestamp(et) <= Date.now() + 100_000);
  const other = gateway.as('Cother');
  t.same([(await other.retrieve(DOOR)).rsc, (await other.retrieve(DOOR)).rsc], [Status.ok, Status.ok]);
  t.same([server.asked.length, (await grants()).length], [3, 1], 'one too many is asked for each time');
});

t.test('a grant never comes back with the clock', async (t) => {
  const YEARS = 30_000 * HOUR;
  const time = movableTime();
  const { gateway, fitter, server } = await scriptedSite(t, {}, { time });
  const read = async (client = fitter) => (await client.retrieve(DOOR)).rsc;
  const grant = async () => {
    server.reply = () => granting(reading, HOUR);
    t.equal(await read(), Status.ok);
    server.reply = () => refusal;
  };
  await grant();
  time.jumpTo(Date.now() + YEARS);
  t.equal(await read(), Status.noPrivilege);
  time.jumpTo(Date.now());
  t.equal(await read(), Status.noPrivilege, 'after a leap ahead and back');

  time.jumpTo(Date.now() + YEARS);
  await grant();
  time.jumpTo(Date.now());
  t.equal(await read(), Status.noPrivilege, 'one made during such a leap does not last for years');

  await grant();
  time.jumpTo(0);
  t.equal(await read(), Status.ok, 'in 1970 it holds');
  time.pass(HOUR + 1000);
  t.equal(await read(), Status.noPrivilege, 'for what was left of it');
  await gateway.close();
  t.equal(await read((await runGateway(t, gateway.settings)).as('Cfitter')), Status.noPrivilege);
});

t.test('daci chooses the server, but only among those of the operator', async (t) => {
  const { owner, fitter, server } = await scriptedSite(t);
  const dac = await owner.make(
    'gateway/site',
    'dac',
    { dae: true, dap: [`${server.url}/own`], dal: 5000 },
    { ty: ResourceType.dynamicAuthorizationConsultation },
  );
  t.equal((await owner.update(dac.ri, 'dac', { dap: [] })).rsc, Status.badRequest);
  await owner.update('gateway/site', 'ae', { daci: [dac.ri] });
  server.reply = (_content, path) =>
    path === '/a' ? { rsc: Status.internalError, pc: {} } : granting(reading);
  t.same(
    [(await fitter.retrieve(DOOR)).rsc, server.asked],
    [Status.noPrivilege, []],
    'an address of its own',
  );
  await owner.update(dac.ri, 'dac', { dae: false, dap: [`${server.url}/a`, `${server.url}/b`] });
  t.same([(await fitter.retrieve(DOOR)).rsc, server.asked], [Status.noPrivilege, []], 'turned off');
  await owner.update(dac.ri, 'dac', { dae: true });
  t.equal(
    (await fitter.retrieve(DOOR)).rsc,
    Status.ok,
    "an ancestor's, with the second address after a failure",
  );
  t.match(server.asked, [{ path: '/a' }, { path: '/b', content: { 'm2m:seci': { dreq: { ppl: 5000 } } } }]);
});

t.test('a server may answer with a token', async (t) => {
  const issuer = makeIssuer();
  const { fitter, server } = await scriptedSite(t, { issuers: [issuer.settings] });
  const permissions = [{ ris: [DOOR], pv: { acr: reading } }];
  server.reply = async () => dres({ tkns: [await makeIssuer().sign(permissions)] });
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.noPrivilege);
  server.reply = async () => dres({ tkns: [await issuer.sign(permissions)] });
  const { rsc, ati } = await fitter.retrieve(DOOR);
  t.same(
    [rsc, (await fitter.retrieve(DOOR, { ltids: [ati.ltia[0].lti] })).rsc, server.asked.length],
    [Status.ok, Status.ok, 2],
  );
});

t.test('distributed servers are tried in turn, on NOT_APPLICABLE only', async (t) => {
  const { fitter, server, govern } = await scriptedSite(t);
  await govern([], { adri: [`${server.url}/own`, `${server.url}/a`, `${server.url}/b`] });
  const outcome = async (a, b) => {
    server.asked.length = 0;
    server.reply = (_content, path) =>
      path === '/das' ? refusal : { rsc: Status.updated, pc: { 'm2m:auds': path === '/a' ? a : b } };
    return [(await fitter.retrieve(DOOR)).rsc, server.asked.map(({ path }) => path).join('')];
  };
  const permit = { sus: 1, dec: 1 };
  t.same(await outcome({ sus: 2 }, permit), [Status.ok, '/das/a/b']);
  t.match(server.asked[1].content, { 'm2m:auds': { to: FLEET_DOOR, fr: FITTER, op: Operation.retrieve } });
  t.same(
    await outcome({ sus: 1, dec: 2 }, permit),
    [Status.noPrivilege, '/das/a'],
    'a permit is not kept, and a denial is final',
  );
  for (const answer of [{ sus: 5, dec: 1 }, { dec: 1 }, { sus: 1 }, { ...permit, fr: '/mn-1/Cother' }])
    t.same(await outcome(answer, permit), [Status.noPrivilege, '/das/a'], JSON.stringify(answer));
});

t.test('subscribing needs two accesses, and its notifications end with the grant', async (t) => {
  const { owner, fitter, server, control } = await scriptedSite(t);
  const inbox = await scriptedServer(t);
  const subscribe = async () =>
    (
      await fitter.create(
        DOOR,
        'sub',
        { nu: [inbox.url], enc: { net: [EventType.childCreated] } },
        { ty: ResourceType.subscription },
      )
    ).rsc;
  server.reply = () => granting([{ acor: [FITTER], acop: CREATE }]);
  t.equal(await subscribe(), Status.noPrivilege);
  server.reply = () => granting(reading);
  t.equal(await subscribe(), Status.created);
  const heard = () => inbox.asked.flatMap(({ content }) => content['m2m:sgn'].nev?.rep['m2m:cin']?.con ?? []);
  await owner.make(DOOR, 'cin', { con: 1 });
  await until(() => heard().length === 1);
  await control('grants.revoke', { all: true });
  const asked = server.asked.length;
  await owner.make(DOOR, 'cin', { con: 2 });
  t.equal(server.asked.length, asked, 'a notification consults nobody');
  await fitter.retrieve(DOOR);
  await owner.make(DOOR, 'cin', { con: 3 });
  await until(() => heard().length === 2);
  t.same(heard(), [1, 3]);
});

t.test('neither UPDATE nor a grant is a way to more', async (t) => {
  const { gateway, fitter, server, govern } = await scriptedSite(t);
  await govern([{ acor: ['Cfitter'], acop: UPDATE }]);
  await fitter.register('fitter');
  const dac = await fitter.make(
    'gateway/fitter',
    'dac',
    { dae: true, dap: [`${server.url}/a`] },
    { ty: ResourceType.dynamicAuthorizationConsultation },
  );
  t.equal(
    (await fitter.update(DOOR, 'cnt', { daci: [dac.ri] })).rsc,
    Status.noPrivilege,
    'choosing the server',
  );
  server.reply = () => granting(reading);
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok);
  const acec = { sri: `${DOOR}/la`, sbjt: 'con', optr: 1, thld: 'open' };
  const probe = [{ acor: ['Cfitter'], acop: RETRIEVE, acco: [{ acec }] }];
  await t.rejects(
    fitter.policy('gateway/fitter', probe),
    /4103/,
    'a rule that would watch the value for ever',
  );
  t.ok(await gateway.admin.policy('gateway', probe));
});

t.test('an AE of the gateway can be the server', async (t) => {
  const server = await scriptedServer(t);
  server.reply = () => granting(reading);
  const { gateway, fitter, grants } = await furnish(
    await runGateway(t, { authorization: { defaultServer: 'Cdas' } }),
  );
  t.match(await fitter.retrieve(DOOR), { rsc: Status.noPrivilege, cause: /not registered/ });
  const das = gateway.as('Cdas');
  await das.register('das', { rr: true, poa: [server.url] });
  t.equal((await fitter.retrieve(DOOR)).rsc, Status.ok);
  t.equal((await das.delete((await grants())[0])).rsc, Status.deleted, 'and can end what it gave');
});
