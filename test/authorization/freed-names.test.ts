// A stored path counts only while what it leads to belongs to the same originator, or to the admin.
import { fileWith, runSite } from '../admin/support.js';
import {
  codes,
  DOOR,
  furnish,
  granting,
  makeIssuer,
  RETRIEVE,
  scriptedServer,
} from '../delegation/support.js';
import { httpReceiver, site } from '../subscriptions/support.js';
import { runGateway, until } from '../support/gateway.js';
import { ALL, EventType, Privilege, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const { ok, noPrivilege } = Status;
const PLAIN = { coap: false, mqtt: false };

async function tenants(t, overrides) {
  const gateway = await runSite(t, { ...PLAIN, ...overrides });
  const [other, keeper] = [gateway.as('Cother'), gateway.as('Ckeeper')];
  await other.register('other');
  await keeper.register('keeper');
  const enters = async (from = 'Cother') => (await gateway.as(from).retrieve(DOOR)).rsc;
  const team = (by, more) => by.make('gateway', 'grp', { rn: 'team', mnm: 9, mid: ['Cother'], ...more });
  return { ...(await furnish(gateway)), other, keeper, enters, team };
}

t.test('a missing group counts once its writer or the admin makes it', async (t) => {
  const { gateway, owner, other, govern, enters, team } = await tenants(t);
  await govern([{ acor: ['gateway/team'], acop: RETRIEVE }]);
  for (const [maker, status] of [
    [other, noPrivilege],
    [owner, ok],
    [gateway.admin, ok],
  ]) {
    const { ri } = await team(maker, { cstn: 'Cowner' });
    t.equal(await enters(), status, maker.from);
    await gateway.admin.delete(ri);
  }
});

t.test("another's group counts while it is that one's, for each policy as it was written", async (t) => {
  const { gateway, owner, other, keeper, govern, enters, team } = await tenants(t);
  const acr = [{ acor: ['-/team'], acop: RETRIEVE }];
  await team(keeper);
  const policy = await govern(acr);
  await keeper.delete('gateway/team');
  await team(keeper);
  t.equal(await enters(), ok, 'made again by the same');
  await keeper.delete('gateway/team');
  await team(other);
  t.equal(await enters(), noPrivilege);
  t.match((await gateway.cli('explain', '--from', 'Cother', DOOR)).stdout, /"-\/team" does not count/);

  const unrelated = await other.policy('gateway', [{ ...acr[0], acop: Privilege.notify }]);
  await owner.update(DOOR, 'cnt', { acpi: [unrelated.ri, policy.ri] });
  t.equal(await enters(), noPrivilege, 'a newer policy beside it lends it nothing');
  await owner.update(policy.ri, 'acp', { lbl: ['x'] });
  t.equal(await enters(), noPrivilege);
  await owner.update(policy.ri, 'acp', { pv: { acr } });
  t.equal(await enters(), ok, 'writing the rules again accepts the new owner');
});

t.test('applying a policy file again accepts the present owner, and says so', async (t) => {
  const { gateway, other, enters, team } = await tenants(t);
  const rules = [{ originators: ['gateway/team'], operations: ['retrieve'] }];
  const file = fileWith(
    JSON.stringify({ policies: [{ name: 'rules', rules, attachTo: [DOOR] }] }),
    'rules.json',
  );
  await gateway.cli('policy', 'apply', file);
  await team(other);
  t.match(
    (await gateway.cli('policy', 'apply', file, '--dry-run')).stdout,
    /written anew, since "gateway\/team"/,
  );
  t.equal(await enters(), noPrivilege);
  await gateway.cli('policy', 'apply', file);
  t.equal(await enters(), ok);
});

t.test('a mechanic cannot stand in for the boiler', async (t) => {
  const { gateway, govern, enters } = await tenants(t);
  const inService = async (from) => {
    const device = gateway.as(from);
    await device.register('boiler');
    const open = await device.policy('gateway/boiler', [{ acor: ['all'], acop: ALL }]);
    await device.make('gateway/boiler', 'cnt', { rn: 'mode', acpi: [open.ri] });
    await device.make('gateway/boiler/mode', 'cin', { con: 'service' });
  };
  await inService('Cboiler');
  const acec = { sri: 'gateway/boiler/mode/la', sbjt: 'con', optr: 1, thld: 'service' };
  await govern([{ acor: ['Cother'], acop: RETRIEVE, acco: [{ acec }] }]);
  for (const [from, status] of [
    ['Cmechanic', noPrivilege],
    ['Cboiler', ok],
  ]) {
    await gateway.admin.delete('gateway/boiler');
    await inService(from);
    t.equal(await enters(), status, from);
  }
});

t.test('the next AE of that name gets no notification, and no veto', async (t) => {
  const gateway = await runGateway(t, PLAIN);
  const receiver = await httpReceiver(t);
  const { owner, path, write, watch } = await site(gateway, { rr: true, poa: [receiver.url] });
  const panel = async (from) => {
    const device = gateway.as(from);
    const inbox = await httpReceiver(t);
    await device.register('panel', { rr: true, poa: [inbox.url] });
    const open = await device.policy('gateway/panel', [{ acor: ['all'], acop: ALL }]);
    await device.update('gateway/panel', 'ae', { acpi: [open.ri] });
    return inbox;
  };
  await panel('Cpanel');
  const { ri } = await watch('gateway/panel?ct=json', { su: 'gateway/panel' });
  await watch('gateway/panel');
  await watch('gateway/panel', { enc: { net: [EventType.blockingUpdate] } });
  await gateway.admin.delete('gateway/panel');
  await write('while away');
  const squatter = await panel('Csquatter');
  await write('secret');
  t.equal((await owner.update(path, 'cnt', { lbl: ['x'] })).rsc, Status.updated);
  await owner.delete(ri);
  const marker = await owner.make(path, 'cnt', {});
  await watch('Csquatter', {}, { on: marker.ri });
  await owner.make(marker.ri, 'cin', { con: 'marker' });
  await squatter.hears('marker');
  t.equal(squatter.notifications().length, 1);

  await gateway.admin.delete('gateway/panel');
  const again = await panel('Cpanel');
  await write('back');
  await again.hears('back');
});

t.test('nor does it become the authorization server, even after a restart', async (t) => {
  const authorization = { defaultServer: 'gateway/agent', refusalLifetime: 0 };
  let gateway = await runGateway(t, { ...PLAIN, authorization });
  await furnish(gateway);
  const server = await scriptedServer(t);
  server.reply = () => granting([{ acor: ['all'], acop: RETRIEVE }]);
  const answerWith = async (agent, guest) => {
    await gateway.admin.delete('gateway/agent');
    await gateway.as(agent).register('agent', { rr: true, poa: [server.url] });
    return gateway.as(guest).retrieve(DOOR);
  };
  t.equal((await answerWith('Cagent', 'Cfirst')).rsc, ok);
  await gateway.close();
  gateway = await runGateway(t, gateway.settings);
  t.match(await answerWith('Csquatter', 'Csecond'), { rsc: noPrivilege, cause: /taken its name/ });
  t.equal(server.asked.length, 1);
  t.equal((await answerWith('Cagent', 'Cthird')).rsc, ok);
});

t.test("a group in a token's rule counts from its first use", async (t) => {
  const issuer = makeIssuer();
  const { gateway, other, keeper, team } = await tenants(t, {
    authorization: { issuers: [issuer.settings] },
  });
  const pv = { acr: [{ acor: ['gateway/team'], acop: RETRIEVE }] };
  const tkns = [await issuer.sign([{ ris: [DOOR], pv }], { azp: 'Cother' })];
  await team(keeper);
  t.equal((await other.retrieve(DOOR, { tkns })).rsc, ok);
  await gateway.admin.delete('gateway/team');
  await team(other);
  t.equal((await other.retrieve(DOOR, { tkns })).rsc, noPrivilege);
});

t.test('a device that registers again returns to its groups', async (t) => {
  const { gateway, owner, other, govern, enters, team } = await tenants(t, {
    registration: { cses: ['/mn-2'] },
  });
  const registerCse = () =>
    gateway
      .as('/mn-2')
      .make('gateway', 'csr', { cb: '/mn-2/gateway', rr: false }, { ty: ResourceType.remoteCse });
  const cse = await registerCse();
  await team(owner, { mid: ['gateway/other', '/mn-2', 'Ckeeper'] });
  await govern([{ acor: ['gateway/team'], acop: RETRIEVE }]);
  const members = async () => (await gateway.admin.retrieve('gateway/team')).body.cnm;
  await codes(other.delete('Cother'), gateway.admin.delete(cse.ri));
  await gateway.as('Csquatter').register('other');
  t.same(
    [await members(), await enters(), await enters('Csquatter'), await enters('/mn-2')],
    [1, noPrivilege, noPrivilege, noPrivilege],
  );
  await other.register('renamed');
  await registerCse();
  t.same([await members(), await enters(), await enters('/mn-2')], [3, ok, ok]);

  await other.delete('Cother');
  await owner.update('gateway/team', 'grp', { mid: ['Ckeeper'] });
  await other.register('renamed');
  t.same(
    [await members(), await enters()],
    [1, noPrivilege],
    'unless the members were written anew meanwhile',
  );
});

t.test('and to a large group, which loses its members in the background', async (t) => {
  const { gateway, owner, other, keeper, team } = await tenants(t);
  const crowd = Array.from({ length: 300 }, (_, index) => `Cmember${index}`);
  await team(owner, { mnm: 400, mid: ['Cother', 'Ckeeper', 'Cowner', ...crowd] });
  const listed = async () =>
    (await gateway.admin.retrieve('gateway/team')).body.mid.filter((id) => !crowd.includes(id));
  await other.delete('Cother');
  await until(async () => !(await listed()).includes('Cother'), 'the sweep');
  await codes(keeper.delete('Ckeeper'), owner.delete('Cowner'));
  await owner.register('site');
  await other.register('other');
  t.same(new Set(await listed()), new Set(['Cowner', 'Cother']));
});
