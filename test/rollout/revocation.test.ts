// What an IN-CSE takes away from its gateways: blocked IDs, revoked tokens, and grants that have lost their support.
import { cpSync } from 'node:fs';
import t from 'tap';
import { pack } from '../../src/network/batching/batch-format.js';
import { makeIssuer } from '../delegation/support.js';
import { registerCse } from '../network/support.js';
import { scratch, until } from '../support/gateway.js';
import { Operation, Privilege, Status } from '../support/names.js';
import { control, readers, startFleet } from './support.js';

t.setTimeout(240_000);
const { retrieve: RETRIEVE, update: UPDATE } = Privilege;
const issuer = makeIssuer();

await t.test('blocks', async (t) => {
  const fleet = await startFleet(t);
  const site = await fleet.add('/mn-1', { authorization: { issuers: [issuer.settings] } });
  const other = await fleet.add('/mn-2');
  await fleet.publish([readers(['Cpump', 'Sapp'])]);
  await Promise.all([fleet.holds('/mn-1', 1), fleet.holds('/mn-2', 1)]);
  const atCloud = async (command, id, ...gateways) => {
    await control(fleet.cloud, command, { id });
    for (const each of ['/mn-1', ...gateways]) await fleet.shows(each, { blocks: 'current' });
  };

  await t.test("an ID means what it does at the IN-CSE, so one gateway's AE is not another's", async (t) => {
    await atCloud('device.block', 'Cpump');
    t.ok(await site.mayRead('Cpump'));
    await atCloud('device.block', '/mn-1/Cpump');
    await atCloud('device.block', 'Sapp', '/mn-2');
    t.same(
      await Promise.all([site, other].flatMap((each) => [each.mayRead('Cpump'), each.mayRead('Sapp')])),
      [false, false, true, false],
    );
    t.match((await site.audit('credential')).at(-1), { from: '/in-1', operation: 'fleet block' });
  });

  await t.test("neither end lifts the other's block", async (t) => {
    await t.rejects(control(site.gateway, 'device.unblock', { id: 'Cpump' }), /still on the list from fleet/);
    await control(site.gateway, 'device.block', { id: 'Sapp' });
    await atCloud('device.unblock', 'Sapp', '/mn-2');
    t.same(
      [await site.mayRead('Cpump'), await site.mayRead('Sapp'), await other.mayRead('Sapp')],
      [false, false, true],
    );
  });

  await t.test("a gateway's admin is never blocked", async (t) => {
    await atCloud('device.block', `/mn-1/${site.gateway.admin.from}`);
    t.equal((await site.gateway.admin.retrieve('-/door')).rsc, Status.ok);
  });

  await t.test('a token that was revoked while the link was down ends when it returns', async (t) => {
    const token = await issuer.sign([{ ris: ['-/door'], pv: { acr: [{ acor: ['all'], acop: RETRIEVE }] } }], {
      jti: 'lost',
    });
    const status = async () => (await site.gateway.as('Cfitter').retrieve('-/door', { tkns: [token] })).rsc;
    site.link.cut();
    await control(fleet.cloud, 'token.revoke', { id: 'lost' });
    t.match(await fleet.resultOf('/mn-1'), { blocks: 'pending' });
    t.equal(await status(), Status.ok);
    site.link.restore();
    await fleet.shows('/mn-1', { blocks: 'current' });
    t.equal(await status(), Status.noPrivilege);
  });

  await t.test('an IN-CSE that has lost its data lifts nothing, until its operator does', async (t) => {
    const backup = scratch();
    await atCloud('device.unblock', '/mn-1/Cpump');
    await fleet.restartCloud({}, async () =>
      cpSync(fleet.cloud.settings.dataDir, backup, { recursive: true }),
    );
    await atCloud('device.block', '/mn-1/Cpump');
    for (const [dataDir, id] of [
      [backup, 'Sone'],
      [scratch(), 'Stwo'],
    ]) {
      await fleet.restartCloud({ dataDir });
      await atCloud('device.block', id);
      t.notOk(await site.mayRead('Cpump'));
    }
    await control(fleet.cloud, 'device.block', { id: '/mn-1/Cpump' });
    await atCloud('device.unblock', '/mn-1/Cpump');
    t.ok(await site.mayRead('Cpump'));
  });

  await t.test(
    "a gateway that stops following keeps the fleet's blocks, and its operator may lift them",
    async (t) => {
      await atCloud('device.block', '/mn-1/Cpump');
      await site.restart({ upstream: { ...site.gateway.settings.upstream, acceptPolicies: false } });
      t.notOk(await site.mayRead('Cpump'));
      await control(site.gateway, 'device.unblock', { id: 'Cpump' });
      t.ok(await site.mayRead('Cpump'));
      await site.restart({ upstream: { ...site.gateway.settings.upstream, acceptPolicies: true } });
      await until(async () => !(await site.mayRead('Cpump')), 'the block to return');
    },
  );
});

await t.test('grants, on a gateway that takes no policies', async (t) => {
  const fleet = await startFleet(t);
  const site = await fleet.add('/mn-1', {
    upstream: { acceptPolicies: false },
    authorization: { refusalLifetime: 0, issuers: [issuer.settings] },
  });
  await site.gateway.as('Cowner').make('-/door', 'cin', { rn: 'first', con: 'shut' });
  const setFleet = async (...acr) =>
    t.equal(
      (await fleet.cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr } })).rsc,
      Status.updated,
    );
  const rule = (name, more) => ({ acor: [`/mn-1/${name}`], acop: RETRIEVE, acre: ['/mn-1/-/door'], ...more });
  const grants = () => control(site.gateway, 'grants.list');
  /** Waits until this originator has no grant, and gives those who still have one. */
  const endOf = (name) =>
    until(
      async () => {
        const holders = (await grants()).map(({ originator }) => originator.slice('/mn-1/'.length));
        return !holders.includes(name) && holders.sort();
      },
      `the end of ${name}'s grant`,
      40_000,
    );
  const use = async (name, to) => until(() => site.mayRead(name, to), `access for ${name}`);

  for (const name of ['Sone', 'Stwo']) await fleet.cloud.as(name).register(name);
  const inner = await fleet.cloud.admin.make('-', 'grp', { mnm: 9, mid: ['Sone', 'Stwo'] });
  await fleet.cloud.admin.make('-', 'grp', { rn: 'fitters', mnm: 9, mid: [inner.ri] });
  const always = { acco: [{ actw: ['* * * * * * *'] }] };
  const rules = {
    gone: rule('Cgone'),
    less: rule('Cless', { acop: RETRIEVE | UPDATE }),
    timed: rule('Ctimed'),
    moved: rule('Cmoved'),
    wider: rule('Cwider', always),
    reading: rule('Creading', { acre: ['/mn-1/-/door/first'] }),
    latest: rule('Clatest', { acre: ['/mn-1/-/door/la'] }),
    below: rule('Cbelow', { acre: ['/mn-1/-/door/*'] }),
    role: { acor: ['fitter@example.org'], acop: RETRIEVE },
    away: rule('Caway'),
    stolen: rule('Cstolen'),
    group: { acor: ['cloud/fitters'], acop: RETRIEVE },
  };
  await setFleet(...Object.values(rules));
  for (const name of ['Cgone', 'Cless', 'Ctimed', 'Cmoved', 'Cwider', 'Caway', 'Cstolen', 'Sone', 'Stwo'])
    await use(name);
  await use('Creading', '-/door/first');
  await use('Clatest', '-/door/la');
  await use('Cbelow', '-/door/first');
  const tkns = [await issuer.sign([{ rids: ['fitter@example.org'] }], { jti: 'badge' })];
  t.equal(
    (await site.gateway.as('Cfitter').retrieve('-/door', { tkns, rids: ['fitter@example.org'] })).rsc,
    Status.ok,
  );
  const before = await grants();
  t.equal(before.length, 13);
  const holders = async () => (await grants()).map(({ originator }) => originator.split('/').at(-1)).sort();

  Object.assign(rules, {
    gone: rule('Cother'),
    less: rule('Cless'),
    timed: rule('Ctimed', { acco: [{ actw: ['* * 3 * * * *'] }] }),
    moved: rule('Cmoved', { acre: ['/mn-1/-/door/*'] }),
    wider: rule('Cwider', { acop: RETRIEVE | UPDATE, acre: undefined }),
  });
  await setFleet(...Object.values(rules));
  await endOf('Cgone');
  t.same(
    await holders(),
    ['Caway', 'Cbelow', 'Cfitter', 'Clatest', 'Creading', 'Cstolen', 'Cwider', 'Sone', 'Stwo'],
    'a change of the rules',
  );
  t.notOk(await site.mayRead('Cgone'));

  await fleet.cloud.admin.update(inner.ri, 'grp', { mid: ['Stwo'] });
  await until(async () => !(await holders()).includes('Sone'), 'the former member');
  await control(fleet.cloud, 'device.block', { id: '/mn-1/Cstolen' });
  await endOf('Cstolen');
  await control(fleet.cloud, 'token.revoke', { id: 'badge' });
  await endOf('Cfitter');
  t.same(
    await holders(),
    ['Caway', 'Cbelow', 'Clatest', 'Creading', 'Cwider', 'Stwo'],
    'a change of an inner group, a block and a revoked token',
  );

  site.link.cut();
  await setFleet(...Object.values({ ...rules, away: rule('Cother') }));
  await Promise.all([site.restart(), fleet.restartCloud()]);
  t.ok(await site.mayRead('Caway'));
  site.link.restore();
  await endOf('Caway');
  const kept = before.filter(({ originator }) => /Cbelow|Clatest|Creading|Cwider|Stwo/.test(originator));
  t.same(
    (await grants()).map(({ id }) => id).sort(),
    kept.map(({ id }) => id).sort(),
    'a change while it was away',
  );
});

await t.test('a group that came and went still makes gateways review their grants', async (t) => {
  const fleet = await startFleet(t);
  const pv = { acr: [{ acor: ['cloud/visitors'], acop: RETRIEVE }] };
  await fleet.cloud.admin.update('cloud/fleetPolicy', 'acp', { pv });
  await fleet.cloud.as('Sone').register('Sone');
  await registerCse(fleet.cloud, '/mn-9');
  const gateway = fleet.cloud.as('/mn-9', { serialization: 'cbor' });
  const send = async (pc) =>
    (await gateway.send({ op: Operation.update, to: 'cloud/mn-9/postern-sync', pc })).body;
  const hello = { version: 1, store: 's', boot: 'b', time: 0, payloadBytes: 65536, status: {} };
  const { session } = await send({ 'pst:hello': hello });
  let number = 0;
  const basis = async () =>
    (await send({ 'pst:batch': [session, ++number, pack('rollout', {}, 65536)] }))[1].grants;
  const after = (earlier) =>
    until(async () => ((await basis()) === earlier ? undefined : basis()), 'a new basis');
  const first = await basis();
  await fleet.cloud.admin.make('-', 'grp', { rn: 'visitors', mnm: 9, mid: ['Sone'] });
  const second = await after(first);
  await fleet.cloud.admin.delete('-/visitors');
  t.not(await after(second), first);
});
