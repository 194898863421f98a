import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { formatTimestamp } from '../../src/protocol/time.js';
import { runSite } from '../admin/support.js';
import {
  cloudSettings,
  credentialFor,
  join as joinCloud,
  registerCse,
  runCloud,
} from '../network/support.js';
import { httpReceiver } from '../subscriptions/support.js';
import { ALL, movableTime, runGateway, scratch, until } from '../support/gateway.js';
import {
  Operation,
  Privilege,
  RequestStatus,
  ResourceType,
  ResultContent,
  Status,
} from '../support/names.js';
import t from '../support/tap.js';

const SYNCH = { rt: { rtv: 1 } };
const asynch = (nu) => ({ rt: { rtv: 2, nu } });
const HOUR = 3_600_000;
const DOOR = 'gateway/owner/door';

/** An owner's container, which a tenant may use until `revoke()`. */
async function furnish(gateway) {
  const [owner, tenant] = [gateway.as('Cowner'), gateway.as('Ctenant')];
  await Promise.all([owner.register('owner'), tenant.register('tenant')]);
  const own = { acor: ['Cowner'], acop: ALL };
  const { ri } = await owner.policy('Cowner', [
    own,
    { acor: ['Ctenant'], acop: Privilege.create | Privilege.retrieve },
  ]);
  await owner.make('Cowner', 'cnt', { rn: 'door', acpi: [ri] });
  return { owner, tenant, revoke: () => owner.update(ri, 'acp', { pv: { acr: [own] } }) };
}

const outcome = (client, { body: address }) =>
  until(async () => {
    const { body } = await client.retrieve(address);
    return body.rs !== RequestStatus.pending && body;
  }, 'the result');
const orders = async (client) =>
  ((await client.retrieve(DOOR, { rcn: ResultContent.children })).body['m2m:cin'] ?? []).map(
    ({ con }) => con,
  );

t.test('a synchronous request leaves its result in a <request>, for its originator', async (t) => {
  const gateway = await runGateway(t);
  const { owner, tenant, revoke } = await furnish(gateway);
  for (const via of ['http', 'coap', 'mqtt']) {
    const client = gateway.as('Ctenant', { via, serialization: 'cbor' });
    const accepted = await client.create(DOOR, 'cin', { con: { via } }, { ...SYNCH, rqi: via });
    t.equal(accepted.rsc, Status.acceptedSynch);
    t.has(await outcome(client, accepted), {
      op: Operation.create,
      org: 'Ctenant',
      rid: via,
      pc: { 'm2m:cin': { con: { via } } },
      rs: RequestStatus.completed,
      ors: { rsc: Status.created, rqi: via, pc: { 'm2m:cin': { con: { via } } } },
    });
  }
  const refused = await tenant.delete(DOOR, SYNCH);
  t.has(await outcome(tenant, refused), { rs: RequestStatus.failed, ors: { rsc: Status.noPrivilege } });
  const read = await tenant.retrieve(`${DOOR}/la`, SYNCH);
  t.has((await outcome(tenant, read)).ors.pc, { 'm2m:cin': { con: { via: 'mqtt' } } });
  t.equal((await owner.retrieve(read.body)).rsc, Status.noPrivilege);
  t.same((await owner.discover('gateway', { ty: [ResourceType.request] })).body, []);
  const listing = await gateway.admin.retrieve('gateway', {
    rcn: ResultContent.children,
    fc: { ty: [ResourceType.request] },
  });
  t.equal(listing.body['m2m:req'].length, 5);
  t.notMatch(JSON.stringify(listing.body), /"con"/, 'a listing holds no content');
  await revoke();
  t.equal((await outcome(tenant, read)).ors.pc, undefined, 'the content goes with the right');
  t.equal((await tenant.retrieve(read.body, SYNCH)).rsc, Status.badRequest);
  t.equal((await tenant.update(read.body, 'req', { rs: 1 })).rsc, Status.badRequest);
  t.equal(
    (await tenant.create('gateway', 'req', {}, { ty: ResourceType.request })).rsc,
    Status.operationNotAllowed,
  );
  t.equal((await gateway.as('Cstranger').retrieve(DOOR, SYNCH)).rsc, Status.noPrivilege);
});

t.test('an asynchronous result is sent only where its originator may send', async (t) => {
  const [gateway, receiver] = await Promise.all([runGateway(t), httpReceiver(t)]);
  const { owner, tenant } = await furnish(gateway);
  for (const ae of [owner, tenant]) await ae.update(ae.from, 'ae', { rr: true, poa: [receiver.url] });
  t.equal((await tenant.retrieve(DOOR, { ...asynch(['Cowner']), rqi: 'other' })).rsc, Status.acceptedAsynch);
  await tenant.retrieve(DOOR, { ...asynch([]), rqi: 'nobody' });
  await tenant.retrieve(DOOR, { ...asynch([receiver.url]), rqi: 'url' });
  await tenant.retrieve(DOOR, { ...asynch(), rqi: 'own' });
  const results = () => receiver.arrivals.map(({ pc }) => pc['m2m:rsp']);
  await until(() => results().length >= 2, 'two results');
  t.same(new Set(results().map(({ rqi }) => rqi)), new Set(['own', 'url']));
  t.has(results()[0], { rsc: Status.ok, to: 'Ctenant', fr: '/mn-1', pc: { 'm2m:cnt': { rn: 'door' } } });
  t.equal((await tenant.retrieve(DOOR, asynch([gateway.url('http').href]))).rsc, Status.noPrivilege);
});

t.test('a request with oet outlasts a restart, and is authorized when it runs', async (t) => {
  const time = movableTime();
  const first = await runGateway(t, {}, { time });
  const { owner, tenant, revoke } = await furnish(first);
  const later = (client, con, oet = HOUR, more) =>
    client.create(DOOR, 'cin', { con }, { ...SYNCH, oet, ...more });
  const second = await later(owner, 'second', HOUR + 1000);
  await later(owner, 'first');
  const cancelled = await later(owner, 'cancelled');
  const missed = await later(owner, 'missed', HOUR / 2);
  const revoked = await later(tenant, 'revoked');
  t.equal((await owner.delete(cancelled.body)).rsc, Status.deleted);
  t.equal((await later(owner, 'late', HOUR, { rqet: 1000 })).rsc, Status.badRequest);
  t.equal((await later(owner, 'far', 1000 * HOUR)).rsc, Status.badRequest);
  t.same(await orders(owner), []);
  await revoke();
  await first.close();
  time.pass(HOUR + 5000);
  const gateway = await runGateway(t, first.settings, { time });
  t.has(await outcome(gateway.as('Ctenant'), revoked), { ors: { rsc: Status.noPrivilege } });
  await outcome(gateway.as('Cowner'), second);
  t.has(await outcome(gateway.as('Cowner'), missed), { ors: { rsc: Status.requestTimeout } });
  t.same(await orders(gateway.as('Cowner')), ['first', 'second']);
  time.pass(HOUR);
  t.equal((await gateway.as('Cowner').retrieve(second.body)).rsc, Status.notFound, 'a result expires');
});

t.test('a blocking request waits for its oet', async (t) => {
  const { owner, tenant } = await furnish(await runGateway(t));
  const oet = formatTimestamp(Date.now() + 300);
  t.ok((await tenant.make(DOOR, 'cin', { con: 1 }, { oet })).ct >= oet);
  t.match(await owner.create(DOOR, 'cin', { con: 2 }, { oet: HOUR }), {
    rsc: Status.badRequest,
    cause: /non-blocking/,
  });
});

t.test('a stored request ends with its credential or registration, and is not exported', async (t) => {
  const time = movableTime();
  const site = await runSite(t, {}, { time });
  const { owner, tenant } = await furnish(site);
  const accepted = [];
  for (const client of [owner, tenant])
    accepted.push(await client.create(DOOR, 'cin', { con: client.from }, { ...SYNCH, oet: HOUR }));
  await site.control('credential.add', { id: 'Cowner' });
  await tenant.delete('Ctenant');
  time.pass(HOUR);
  for (const each of accepted) t.has(await outcome(site.admin, each), { ors: { rsc: Status.noPrivilege } });
  t.same(await orders(site.admin), []);
  const file = join(scratch(), 'tree.jsonl');
  t.equal((await site.cli('export', file)).code, 0);
  t.notMatch(readFileSync(file, 'utf8'), accepted[0].body);
});

t.test('each originator has a share of the room', async (t) => {
  const { owner, tenant } = await furnish(await runGateway(t));
  const hold = (client) => client.create(DOOR, 'cin', { con: 'x'.repeat(60_000) }, { ...SYNCH, oet: HOUR });
  const answers = await Promise.all(Array.from({ length: 20 }, () => hold(tenant)));
  t.same(new Set(answers.map(({ rsc }) => rsc)), new Set([Status.acceptedSynch, Status.internalError]));
  t.equal((await hold(owner)).rsc, Status.acceptedSynch);
  await tenant.delete(answers.find(({ rsc }) => rsc === Status.acceptedSynch).body);
  t.equal((await hold(tenant)).rsc, Status.acceptedSynch);
});

t.test('the registrar keeps the <request> for another CSE', async (t) => {
  const cloud = await runCloud(t);
  const { ri } = await cloud.admin.policy('cloud', [{ acor: ['/mn-1/Ctenant'], acop: ALL }]);
  await cloud.admin.make('cloud', 'cnt', { rn: 'inbox', acpi: [ri] });
  const { tenant } = await furnish(await joinCloud(t, '/mn-1', cloud.url('http')));
  const accepted = await tenant.create('/in-1/cloud/inbox', 'cin', { con: 1 }, { ...SYNCH, rqi: 'up' });
  t.has(await outcome(tenant, accepted), { ors: { rsc: Status.created, rqi: 'up' } });
});

t.test('a <request> shows no password, and site rules do not cover it', async (t) => {
  const site = await runSite(t);
  const { owner, tenant } = await furnish(site);
  const pv = [{ acor: ['Ctenant'], acop: ALL }];
  await site.control('policy.apply', { policies: [{ name: 'all', pv, attachTo: ['gateway/*'] }] });
  const sub = { nu: ['http://lamp:secret@127.0.0.1:1/'] };
  const later = { ...SYNCH, oet: HOUR, ty: ResourceType.subscription };
  const { body: address } = await owner.create(DOOR, 'sub', sub, later);
  t.same((await owner.retrieve(address)).body.pc, { 'm2m:sub': { nu: ['http://lamp:***@127.0.0.1:1/'] } });
  t.equal((await tenant.retrieve('gateway/owner')).rsc, Status.ok);
  t.equal((await tenant.retrieve(address)).rsc, Status.noPrivilege);
  t.equal((await tenant.delete(address)).rsc, Status.noPrivilege);
});

t.test('the originators behind one CSE have one share of the room', async (t) => {
  const settings = cloudSettings({ dataDir: scratch() });
  const logins = {};
  for (const id of ['/mn-1', '/mn-2']) logins[id] = await credentialFor(id, settings);
  const cloud = await runGateway(t, settings);
  const through = (relay, from = relay) =>
    cloud.as(from, { security: { identity: relay, secret: logins[relay] } });
  for (const id of ['/mn-1', '/mn-2']) await registerCse({ as: through }, id);
  const hold = async (client) =>
    (await client.create('cloud', 'cin', { con: 'x'.repeat(60_000) }, { ...SYNCH, oet: HOUR })).rsc;
  const many = Array.from({ length: 30 }, (_, index) => through('/mn-1', `/mn-1/C${index}`));
  t.same(new Set(await Promise.all(many.map(hold))), new Set([Status.acceptedSynch, Status.internalError]));
  t.equal(await hold(through('/mn-2', '/mn-2/Cpump')), Status.acceptedSynch);
});
