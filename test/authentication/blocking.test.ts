// `postern device block`, and the revocation of single tokens and certificates.
import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { connectAsync } from 'mqtt';
import { Credentials } from '../../src/authentication/credentials.js';
import { commandFor, fileWith, runSite } from '../admin/support.js';
import {
  codes,
  DOOR,
  fleetSite,
  FITTER,
  furnish,
  granting,
  makeIssuer,
  RETRIEVE,
  scriptedSite,
} from '../delegation/support.js';
import { httpReceiver } from '../subscriptions/support.js';
import { testAuthority } from '../support/certificates.js';
import { runGateway, scratch } from '../support/gateway.js';
import { Operation, ResourceType, Status } from '../support/names.js';
import t from '../support/tap.js';

const { ok, noPrivilege } = Status;
const OPEN = [{ acor: ['all'], acop: RETRIEVE }];
const HOME = { spId: '//example.org', id: '/mn-1', name: 'gateway' };

t.test('a blocked ID is refused in every spelling, across a restart and in a backup', async (t) => {
  let site = await runSite(t);
  await (await furnish(site)).govern(OPEN);
  const spellings = [
    'Clost',
    '/mn-1/Clost',
    '//Example.org/mn-1/Clost',
    'Sapp',
    '/Sapp',
    '/mn-7',
    '/mn-7/Cx',
  ];
  const answers = (ids) =>
    codes(...ids.map((id) => site.as(id).retrieve(DOOR))).then((all) => [...new Set(all)]);
  t.same(await answers(spellings), [ok]);
  t.match(await site.cli('device', 'block', '/mn-1/Clost'), { code: 0, stdout: /^Blocked/ });
  t.same(
    await site.json('device', 'block', 'Clost'),
    { kind: 'id', value: '//example.org/mn-1/Clost' },
    'twice',
  );
  await site.control('device.block', { id: '/mn-7' });
  t.match(await site.json('audit', '--from', 'CAdmin'), [{ kind: 'credential', operation: 'device block' }]);
  await site.close();
  t.match(await site.cli('device', 'block', 'Sapp'), { code: 0, stderr: /no gateway is running/ });
  const backup = join(scratch(), 'backup');
  await site.cli('backup', backup);

  site = await runSite(t, { dataDir: backup });
  t.same(await answers(spellings), [noPrivilege]);
  t.same(await answers(['Clost2', 'Cowner', '/mn-70', '/mn-8/Clost']), [ok], 'others are not');
  t.match(await site.as('Clost').create('-', 'ae', { api: 'Nx', rr: false }), {
    rsc: noPrivilege,
    cause: /blocked/,
  });
  t.equal((await site.json('blocked')).length, 3);
  t.equal((await site.cli('device', 'unblock', 'Clost')).code, 0);
  t.same(await answers(['Clost']), [ok]);
  t.match(await site.cli('device', 'unblock', 'Clost'), { code: 1, stderr: /is not blocked/ });
  for (const id of ['CAdmin', '/mn-1', 'C', 'Clost*', 'pump'])
    t.equal((await site.cli('device', 'block', id)).code, 2, id);
});

t.test('a restore lifts no block', async (t) => {
  const site = await runSite(t);
  await site.control('credential.add', { id: 'Clost' });
  const backup = join(scratch(), 'backup');
  await site.cli('backup', backup);
  await site.control('device.block', { id: 'Clost' });
  t.match((await site.cli('explain', '--from', 'Clost', 'gateway')).stdout, /the originator is blocked\n/);
  await site.close();
  t.equal((await site.cli('restore', backup)).code, 0);
  t.match(await site.json('blocked'), [{ value: /Clost/ }]);
  t.equal((await site.json('credential', 'list')).length, 1);
});

t.test('its connections end, it cannot log in, and nothing is sent to it', async (t) => {
  const site = await runSite(t);
  const receiver = await httpReceiver(t);
  const connect = async ({ identity, secret }) => {
    const options = { username: identity, password: secret, reconnectPeriod: 0 };
    const client = await connectAsync(site.url('mqtt').href, options);
    t.teardown(() => client.endAsync(true));
    return client;
  };
  const lost = await site.control('credential.add', { id: 'Clost' });
  const other = await connect(await site.control('credential.add', { id: 'Cother' }));
  await site.as('Clost', { security: lost }).register('lost', { rr: true, poa: [receiver.url] });
  const notify = () => site.admin.send({ op: Operation.notify, to: 'gateway/lost', pc: { 'm2m:sgn': {} } });
  t.equal((await notify()).rsc, ok);
  const closed = once(await connect(lost), 'close');
  await site.control('device.block', { id: 'Clost' });
  await closed;
  await t.rejects(connect(lost), /Bad username or password/);
  t.match(await notify(), { rsc: Status.unreachable, cause: /blocked/ });
  t.equal(receiver.arrivals.length, 1);
  t.ok(other.connected);
  await site.control('device.unblock', { id: 'Clost' });
  t.ok((await connect(lost)).connected);
});

t.test('its grants end, and no server is asked for it', async (t) => {
  const { gateway, server, fitter, control } = await scriptedSite(t);
  server.reply = () => granting(OPEN);
  t.same(await codes(fitter.retrieve(DOOR), gateway.as('Cother').retrieve(DOOR)), [ok, ok]);
  await control('device.block', { id: 'Cfitter' });
  t.same(
    (await control('grants.list')).map(({ originator }) => originator),
    ['/mn-1/Cother'],
  );
  t.equal((await fitter.retrieve(DOOR)).rsc, noPrivilege);
  t.equal(server.asked.length, 2);
});

t.test('a grant ends with the token that was shown for it, and with its device', async (t) => {
  const issuer = makeIssuer('Chr');
  const issuers = [{ ...issuer.settings, roleDomains: ['site'] }];
  const { gateway, server, fitter, control } = await scriptedSite(t, { issuers });
  const holders = async () => (await control('grants.list')).map(({ originator }) => originator);
  const withRole = async () => ({ tkns: [await issuer.sign([{ rids: ['fitter@site'] }])] });
  server.reply = () => granting(OPEN);
  await gateway.as('Cother').retrieve(DOOR);
  for (const { parameters, command, id } of [
    { parameters: await withRole(), command: 'token.revoke', id: 't1' },
    { parameters: { tids: ['known-to-the-server'] }, command: 'token.revoke', id: 'known-to-the-server' },
    { parameters: await withRole(), command: 'device.block', id: 'Chr' },
  ]) {
    t.equal((await fitter.retrieve(DOOR, parameters)).rsc, ok);
    await control('token.revoke', { id: `not-${id}` });
    t.same(await holders(), ['/mn-1/Cother', '/mn-1/Cfitter']);
    await control(command, { id });
    t.same(await holders(), ['/mn-1/Cother'], `${command} ${id}`);
  }
  await fitter.retrieve(DOOR, { tids: ['known-to-the-server'] });
  t.notMatch(JSON.stringify(server.asked.at(-1)), /known-to/, 'a revoked Token-ID is not passed on');
  await control('device.add', { id: 'Cother' });
  await control('device.remove', { id: 'Cother' });
  t.same(await holders(), ['/mn-1/Cfitter']);
});

t.test('an IN-CSE grants nothing to an ID that it has blocked', async (t) => {
  const { gateway, cloud, fitter, setFleet, control } = await fleetSite(t);
  await setFleet(...OPEN);
  await commandFor(cloud.settings).cli('device', 'block', FITTER);
  t.same(await codes(fitter.retrieve(DOOR), gateway.as('Cother').retrieve(DOOR)), [noPrivilege, ok]);
  await t.rejects(control('device.block', { id: '/in-1' }), /is the upstream/);
});

t.test('one token is revoked, and a blocked issuer loses its tokens and roles', async (t) => {
  const issuer = makeIssuer('Chr');
  const site = await runSite(t, {
    authorization: { issuers: [{ ...issuer.settings, roleDomains: ['site'] }] },
  });
  const { fitter, govern } = await furnish(site);
  await govern([{ acor: ['fitter@site'], acop: RETRIEVE }]);
  const [lost, kept] = await Promise.all([1, 2].map(() => issuer.sign([{ rids: ['fitter@site'] }])));
  const hr = site.as('Chr');
  await hr.register('hr');
  const role = {
    rlid: 'fitter@site',
    tkis: 'Chr',
    tkhd: 'Cfitter',
    tknb: '20200101T000000',
    tkna: '20990101T000000',
  };
  await hr.make('gateway/hr', 'rol', role, { ty: ResourceType.role });
  const ways = [{ tkns: [lost] }, { tids: ['t1'] }, { tkns: [kept] }, { rids: ['fitter@site'] }];
  const answers = () => codes(...ways.map((way) => fitter.retrieve(DOOR, way)));
  await fitter.retrieve(DOOR, ways[0]);
  t.same(await answers(), [ok, ok, ok, ok]);
  t.match(await site.cli('token', 'revoke', '--token-file', fileWith(`${lost}\n`)), {
    code: 0,
    stdout: /t1/,
  });
  t.same(await answers(), [noPrivilege, noPrivilege, ok, ok]);
  await site.cli('token', 'reinstate', 't1');
  t.same(await answers(), [ok, ok, ok, ok]);
  await site.control('device.block', { id: 'Chr' });
  t.same(await answers(), [noPrivilege, noPrivilege, noPrivilege, noPrivilege]);
});

t.test('one certificate is revoked, by its file or its serial number', async (t) => {
  const authority = await testAuthority();
  const tls = Object.fromEntries(
    Object.entries(authority.server).map(([name, pem]) => [name, fileWith(pem)]),
  );
  const gateway = await runGateway(t, {
    mqtt: { port: 0, tlsPort: 0 },
    http: { port: 0, tlsPort: 0 },
    tls,
    requireAuthentication: true,
  });
  const { cli } = commandFor(gateway.settings);
  const [stolen, spare] = [await authority.client('Cpump'), await authority.client('Cpump')];
  const read = (security) => gateway.as('Cpump', { via: 'https', security }).retrieve('gateway');
  await gateway.as('Cpump', { via: 'https', security: stolen }).register('pump');
  const closed = once(
    await connectAsync(gateway.url('mqtts').href, { ...stolen, reconnectPeriod: 0 }),
    'close',
  );
  t.equal((await cli('certificate', 'revoke', fileWith(stolen.cert))).code, 0);
  await closed;
  t.same(await codes(read(stolen), read(spare)), [Status.securityAssociationRequired, ok]);

  const serial = new X509Certificate(spare.cert).serialNumber.toLowerCase().replace(/..\B/g, '$&:');
  t.match(await cli('certificate', 'revoke', serial), { code: 2, stderr: /--holder/ });
  await cli('certificate', 'revoke', serial, '--holder', 'Cpump');
  t.equal((await read(spare)).rsc, Status.securityAssociationRequired);
  await cli('certificate', 'reinstate', fileWith(spare.cert));
  t.equal((await gateway.as('Cpump', { via: 'mqtts', security: spare }).retrieve('gateway')).rsc, ok);
});

t.test("a source replaces its own entries, and never the operator's", async (t) => {
  const directory = scratch();
  const { blockList } = new Credentials(directory, HOME, console);
  const [a, b, c] = ['Ca', 'Cb', 'Cc'].map((id) => ({ kind: 'id', value: `//example.org/mn-1/${id}` }));
  await blockList.update('operator', () => [a]);
  await blockList.update('/in-1', () => [a, b]);
  await blockList.update('/in-1', () => [c]);
  const reopened = new Credentials(directory, HOME, console).blockList;
  t.same(
    [a, b, c].map(({ value }) => reopened.blocks(value)),
    [true, false, true],
  );
});
