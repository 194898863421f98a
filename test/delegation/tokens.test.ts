import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { SignJWT, UnsecuredJWT } from 'jose';
import t from 'tap';
import { AuthorizationAttempt } from '../../src/services/delegation/authorization-attempt.js';
import { formatTimestamp } from '../../src/protocol/time.js';
import { postern } from '../support/cli.js';
import { ALL, movableTime, runGateway, scratch } from '../support/gateway.js';
import { Operation, Privilege, ResourceType, Status } from '../support/names.js';
import { codes, DOOR, furnish, makeIssuer, RETRIEVE } from './support.js';

const HOUR = 3_600_000;
const ROLE = 'fitter@example.org';
const issuer = makeIssuer();
const reading = [{ ris: [DOOR], pv: { acr: [{ acor: ['all'], acop: RETRIEVE }] } }];

async function site(t, options) {
  const issuers = [
    { ...issuer.settings, url: 'https://tokens.example.org/' },
    { id: 'Chr', roleDomains: ['example.org'] },
  ];
  return furnish(await runGateway(t, { authorization: { issuers } }, options));
}

t.test('a token gives its holder what it lists, over every binding', async (t) => {
  const { gateway, owner, fitter } = await site(t);
  await owner.make(DOOR, 'cnt', { rn: 'inner' });
  const tkns = [await issuer.sign(reading, { aud: ['/mn-*'] })];
  for (const via of ['http', 'mqtt'])
    t.equal((await gateway.as('Cfitter', { via }).retrieve(`${DOOR}/la`, { tkns })).body.con, 'shut', via);
  t.same(
    await codes(
      fitter.retrieve(DOOR),
      fitter.delete(DOOR, { tkns }),
      fitter.retrieve(`${DOOR}/inner`, { tkns }),
      fitter.retrieve('gateway/site', { tkns }),
      gateway.as('Cother').retrieve(DOOR, { tkns }),
    ),
    [Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege, Status.noPrivilege],
  );
  const { ati } = await fitter.retrieve(DOOR, { tkns });
  const [{ lti, tkid }] = ati.ltia;
  t.same(
    await codes(
      gateway.as('Cfitter', { via: 'coap' }).retrieve(DOOR, { ltids: [lti] }),
      fitter.retrieve(DOOR, { tids: [tkid] }),
      gateway.as('Cother').retrieve(DOOR, { ltids: [lti], tids: [tkid] }),
    ),
    [Status.ok, Status.ok, Status.noPrivilege],
    'its holder alone can name it by either ID from then on',
  );
  t.equal((await fitter.retrieve(DOOR, { tkns: Array(9).fill(tkns[0]) })).rsc, Status.badRequest);
});

t.test('a token that does not fit gives nothing, and the refusal says why', async (t) => {
  const { fitter } = await site(t);
  const now = Math.floor(Date.now() / 1000);
  const [head, , signature] = (await issuer.sign([])).split('.');
  const publicKey = readFileSync(issuer.settings.key);
  const cases = [
    [await issuer.sign(reading, { exp: now - 1 }), /expired/],
    [await issuer.sign(reading, { nbf: now + 600 }), /not valid yet/],
    [await issuer.sign(reading, { exp: undefined }), /needs jti/],
    [await issuer.sign(reading, { azp: '/mn-2/Cfitter' }), /another holder/],
    [await issuer.sign(reading, { aud: ['/mn-2'] }), /meant for/],
    [await issuer.sign(reading, { iss: 'elsewhere.org' }), /not known/],
    [await issuer.sign(reading, { iss: 'Chr' }), /not known/],
    [await makeIssuer().sign(reading), /signature/],
    [[head, (await issuer.sign(reading)).split('.')[1], signature].join('.'), /signature/],
    [new UnsecuredJWT(issuer.claims(reading)).encode(), /alg/],
    [await new SignJWT(issuer.claims(reading)).setProtectedHeader({ alg: 'HS256' }).sign(publicKey), /alg/],
    [await issuer.sign([{ pv: reading[0].pv }]), /needs ris/],
    [await issuer.sign([{ rids: ['boss@elsewhere.org'] }]), /may not give/],
    [
      await issuer.sign([
        { ris: [DOOR], pv: { acr: [{ acor: ['all'], acop: Privilege.retrieve, acco: [{ acl: 1 }] }] } },
      ]),
      /no RETRIEVE/,
    ],
    ['not.a.token', /does not count/],
  ];
  for (const [token, cause] of cases)
    t.match(await fitter.retrieve(DOOR, { tkns: [token] }), { rsc: Status.noPrivilege, cause });
});

t.test('a token cannot change who governs', async (t) => {
  const { fitter, govern } = await site(t);
  const policy = await govern();
  const tkns = [
    await issuer.sign([
      { ris: ['gateway/site', 'gateway/site/*'], pv: { acr: [{ acor: ['all'], acop: ALL }] } },
    ]),
  ];
  const pvs = { acr: [{ acor: ['Cfitter'], acop: ALL }] };
  t.same(
    await codes(
      fitter.update(DOOR, 'cnt', { lbl: ['seen'] }, { tkns }),
      fitter.update(DOOR, 'cnt', { acpi: null }, { tkns }),
      fitter.update(DOOR, 'cnt', { cstn: 'Cfitter' }, { tkns }),
      fitter.update(DOOR, 'cnt', { daci: null }, { tkns }),
      fitter.update(policy.ri, 'acp', { pvs }, { tkns }),
      fitter.delete(policy.ri, { tkns }),
      fitter.create('gateway/site', 'acp', { pv: pvs, pvs }, { tkns }),
    ),
    [
      Status.updated,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
      Status.noPrivilege,
    ],
  );
});

t.test('a role counts only if a token or an authority gives it', async (t) => {
  const { gateway, owner, fitter, govern } = await site(t);
  await govern([{ acor: [ROLE], acop: RETRIEVE }]);
  const read = async (extra) => (await fitter.retrieve(DOOR, extra)).rsc;
  const rids = [ROLE];
  t.equal(await read({ rids }), Status.noPrivilege, 'a claim');
  t.equal(await read({ tkns: [await issuer.sign([{ rids }])] }), Status.ok);
  t.equal(
    await read({ rids, tkns: [await issuer.sign([{ rids, ris: ['gateway/site'] }])] }),
    Status.noPrivilege,
    'for another resource',
  );

  const assign = (maker, to, more) => {
    const period = { tknb: formatTimestamp(Date.now() - HOUR), tkna: formatTimestamp(Date.now() + HOUR) };
    return maker.make(
      to,
      'rol',
      { rlid: ROLE, tkis: 'Chr', tkhd: 'Cfitter', ...period, ...more },
      { ty: ResourceType.role },
    );
  };
  const authority = gateway.as('Chr');
  await authority.register('hr');
  await assign(owner, 'gateway/site');
  await assign(authority, 'gateway/hr', { tkhd: 'Cother' });
  await assign(authority, 'gateway/hr', { tkna: formatTimestamp(Date.now() - 1000) });
  t.equal(await read({ rids }), Status.noPrivilege, 'made by anybody, for somebody else, or over');
  const role = await assign(authority, 'gateway/hr');
  t.same([await read({ rids }), await read()], [Status.ok, Status.noPrivilege]);
  t.equal((await authority.update(role.ri, 'rol', { tkhd: 'Cother' })).rsc, Status.badRequest);
  await authority.delete(role.ri);
  t.equal(await read({ rids }), Status.noPrivilege, 'deleted');
});

t.test('a <token> is found by its ID until it is deleted', async (t) => {
  const { owner, fitter } = await site(t);
  const store = async (tkob) =>
    owner.make('gateway/site', 'tk', { tkid: 'night', tkob }, { ty: ResourceType.token });
  await store(await makeIssuer().sign(reading, { jti: 'night' }));
  t.equal((await fitter.retrieve(DOOR, { tids: ['night'] })).rsc, Status.noPrivilege);
  const { ri } = await store(await issuer.sign(reading, { jti: 'night' }));
  t.equal((await fitter.retrieve(DOOR, { tids: ['night'] })).rsc, Status.ok);
  await owner.delete(ri);
  t.equal((await fitter.retrieve(DOOR, { tids: ['night'] })).rsc, Status.noPrivilege);
});

t.test('with tqi, a refusal says where to get a token', async (t) => {
  const { owner, fitter, govern } = await site(t);
  await govern([{ acor: [ROLE], acop: RETRIEVE }]);
  const { ri } = (await owner.retrieve(DOOR)).body;
  const dreq = { or: '/mn-1/Cfitter', op: Operation.retrieve, trt: 3, trid: `/mn-1/${ri}`, rfa: [ROLE] };
  t.match(await fitter.retrieve(ri, { tqi: true }), {
    rsc: Status.noPrivilege,
    tqf: { dasi: [{ uri: 'https://tokens.example.org/', dreq }] },
  });
  t.equal((await fitter.retrieve(ri)).tqf, undefined);
});

for (const [how, expire] of Object.entries({
  'as time passes': (time) => time.pass(2 * HOUR),
  'in a leap of the clock': (time) => time.jumpTo(Date.now() + 2 * HOUR),
})) {
  t.test(`a token that expired ${how} stays expired`, async (t) => {
    const time = movableTime();
    const { gateway, fitter } = await site(t, { time });
    const tkns = [await issuer.sign(reading)];
    t.equal((await fitter.retrieve(DOOR, { tkns })).rsc, Status.ok);
    expire(time);
    t.equal((await fitter.retrieve(DOOR, { tkns })).rsc, Status.noPrivilege);
    time.jumpTo(Date.now());
    t.equal((await fitter.retrieve(DOOR, { tkns })).rsc, Status.noPrivilege, 'when the clock returns');
    await gateway.close();
    const again = await runGateway(t, gateway.settings);
    t.equal(
      (await again.as('Cfitter').retrieve(DOOR, { tkns })).rsc,
      Status.noPrivilege,
      'and after a restart',
    );
  });
}

t.test('a key that does not fit its algorithms stops the start', async (t) => {
  const start = (more) => runGateway(t, { authorization: { issuers: [{ ...issuer.settings, ...more }] } });
  await t.rejects(start({ algorithms: ['HS256'] }), /must fit its key, which is for ES256/);
  await t.rejects(start({ algorithms: ['none'] }), /ES256/);
  const key = join(scratch(), 'short');
  writeFileSync(key, 'secret');
  await t.rejects(start({ key, algorithms: ['HS256'] }), /at least 32/);
});

t.test('postern token issue signs what a gateway accepts', async (t) => {
  const { fitter } = await site(t);
  const issue = (...more) =>
    postern([
      'token',
      'issue',
      '--key',
      issuer.privateFile,
      '--issuer',
      'example.org',
      '--holder',
      '/mn-1/Cfitter',
      ...more,
    ]);
  const [good, vague] = await Promise.all([
    issue('--resource', DOOR, '--operation', 'retrieve', '--audience', '/mn-1'),
    issue('--operation', 'retrieve'),
  ]);
  const tkns = [good.stdout.trim()];
  t.same(await codes(fitter.retrieve(DOOR, { tkns }), fitter.delete(DOOR, { tkns })), [
    Status.ok,
    Status.noPrivilege,
  ]);
  t.match(vague, { code: 2, stderr: /needs --resource/ });
});

t.test('vouchers, which a remembered refusal keeps, hold on to nothing of the request', async (t) => {
  const vouch = () => {
    const [evidence, resource] = [{}, { type: 3, serial: 2, parent: 1, position: 0 }];
    const hearing = new AuthorizationAttempt({}, {}, 'Cfitter', { resource }, evidence, false);
    const tokens = [{ id: 't', permissions: [{ roles: [ROLE] }] }];
    const vouchers = [
      ...hearing.privilegesFrom({ tokens, roles: [ROLE] }),
      hearing.privilegeForTarget('/in-1', {}),
    ];
    return { vouchers, request: [evidence, resource].map((part) => new WeakRef(part)) };
  };
  const { vouchers, request } = vouch();
  await nextTurn();
  setFlagsFromString('--expose-gc');
  runInNewContext('gc')();
  t.strictSame([vouchers.length, ...request.map((part) => part.deref())], [3, undefined, undefined]);
});
