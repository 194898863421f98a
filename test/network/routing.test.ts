import { runGateway, until } from '../support/gateway.js';
import { Privilege, ResourceType, Status } from '../support/names.js';
import { box, eventually, gatewaySettings, join, linked, mockCse, registerCse, runCloud } from './support.js';
import t from '../support/tap.js';

t.test('requests travel up, down and across', async (t) => {
  const cloud = await runCloud(t);
  const bindings = ['mqtt', 'http', 'coap'];
  const gateways = await Promise.all(bindings.map((via) => join(t, `/mn-${via}`, cloud.url(via))));
  await box(cloud.admin, 'inbox', [{ acor: ['/mn-*/Cpump'], acop: Privilege.create | Privilege.retrieve }]);
  for (const gateway of gateways)
    await box(gateway.admin, 'valve', [
      { acor: ['/in-1/Capp', '/mn-*/Cpump'], acop: Privilege.create | Privilege.retrieve },
    ]);

  for (const [index, via] of bindings.entries()) {
    const pump = gateways[index].as('Cpump', { via: via === 'coap' ? via : 'http' });
    const up = await pump.create('/in-1/cloud/inbox', 'cin', { con: via, cr: null }, { rqi: 'mine' });
    t.match(
      up,
      { rsc: Status.created, rqi: 'mine', body: { con: via, cr: `/mn-${via}/Cpump` } },
      `up over ${via}`,
    );
    const down = await cloud.as('Capp').create(`/mn-${via}/gateway/valve`, 'cin', { con: 'open', cr: null });
    t.match(down, { rsc: Status.created, body: { cr: '/in-1/Capp' } }, `down over ${via}`);
    const next = `//example.org/mn-${bindings[(index + 1) % 3]}/gateway/valve`;
    t.same((await pump.retrieve(`${next}#rn`)).body, { rn: 'valve' }, `across from ${via}`);
    t.match(
      await pump.retrieve('/in-1/cloud/nothing'),
      { rsc: Status.notFound, cause: /cloud\/nothing/ },
      'a remote error is kept',
    );
    t.equal((await pump.delete('/in-1/cloud/inbox')).rsc, Status.noPrivilege);
    t.match(await pump.retrieve('/mn-9/gateway'), { rsc: Status.unreachable, cause: /no route to \/mn-9/ });
    t.equal(
      (await gateways[index].admin.retrieve('/in-1/cloud/inbox')).rsc,
      Status.noPrivilege,
      'the admin is nobody there',
    );
    t.equal(
      (await cloud.admin.retrieve(`/mn-${via}/gateway/valve`)).rsc,
      Status.noPrivilege,
      'nor the other way',
    );
  }
  t.equal(
    (await cloud.as('/mn-http/CAdmin').retrieve('/mn-http/gateway/valve')).rsc,
    Status.unreachable,
    'nothing is sent back to where it claims to be from',
  );
});

t.test('what a gateway passes on', async (t) => {
  const cloud = await mockCse(t, ({ method, url }) =>
    url.includes('silent') ? undefined : [method === 'POST' ? Status.created : Status.ok],
  );
  const routing = { inFlight: 2, timeout: 1 };
  const gateway = await runGateway(t, gatewaySettings('/mn-1', cloud.url, { admin: {}, routing }));
  await linked({ ...gateway, admin: gateway.as('Cprobe') });
  const sent = (name) => cloud.heard.filter(({ url }) => url.includes(name));

  const claims = {
    '': Status.badRequest,
    all: Status.badRequest,
    C: Status.badRequest,
    S: Status.badRequest,
    'x y': Status.badRequest,
    '/mn-1': Status.securityAssociationRequired,
    '/in-1/Capp': Status.securityAssociationRequired,
    '/mn-2/Cpump': Status.noPrivilege,
    '/mn-2': Status.noPrivilege,
    Sapp: Status.noPrivilege,
  };
  for (const [from, rsc] of Object.entries(claims))
    t.equal(
      (await gateway.as(from).retrieve('/in-1/cloud/secret')).rsc,
      rsc,
      `From "${from}" is not vouched for`,
    );
  t.equal((await gateway.as('Cpump', { via: 'coap' }).retrieve('/in-1/../secret')).rsc, Status.badRequest);
  t.same(sent('secret'), []);

  await gateway.as('Sapp').register('app');
  for (const from of ['Cpump', 'Cfan', 'Cpump', 'Sapp'])
    await gateway.as(from).retrieve('/in-1/cloud/same', { rqi: '1' });
  const [pump, fan, again, app] = sent('same');
  t.same([pump.from, fan.from, app.from], ['/mn-1/Cpump', '/mn-1/Cfan', '/Sapp']);
  t.not(pump.rqi, fan.rqi, 'two originators cannot share a request ID');
  t.equal(pump.rqi, again.rqi, 'a retry keeps its own');
  await gateway.as('Cpump').retrieve('//other.example/in-9/base/abroad');
  t.equal(sent('abroad')[0].from, '//example.org/mn-1/Cpump');

  const client = gateway.as('Cpump');
  t.match(await client.retrieve('/in-1/cloud/late', { rqet: '20200101T000000' }), {
    rsc: Status.requestTimeout,
  });
  t.same(sent('late'), []);
  const hurried = await client.retrieve('/in-1/cloud/silent', { rqet: 100 });
  t.ok(
    hurried.rsc === Status.requestTimeout && Number(/(\d+) ms/.exec(hurried.cause)[1]) <= 100,
    'rqet shortens the wait',
  );
  const answers = await Promise.all([1, 2, 3].map(() => client.retrieve('/in-1/cloud/silent')));
  t.same(
    answers.map(({ rsc }) => rsc).sort((a, b) => a - b),
    [Status.requestTimeout, Status.requestTimeout, Status.internalError],
    'what is in flight is bounded',
  );
  t.equal(
    (await client.retrieve('/in-1/cloud')).rsc,
    Status.ok,
    'and silence on one request leaves the link up',
  );
});

t.test('an admin whose ID is not local is not forwarded', async (t) => {
  const cloud = await mockCse(t);
  const gateway = await runGateway(
    t,
    gatewaySettings('/mn-1', cloud.url, { admin: { originator: 'SAdmin', trustLoopback: true } }),
  );
  t.match(await gateway.admin.retrieve('/in-1/cloud'), { rsc: Status.noPrivilege, cause: /admin/ });
});

t.test('a loop through a CSE that hides where a request came from is cut', async (t) => {
  let gateway;
  const cloud = await mockCse(t, async ({ url, from, rqi, method }) => {
    if (!url.includes('mn-9')) return [method === 'POST' ? Status.created : Status.ok];
    const { rsc, pc } = await gateway.as(from).retrieve('/mn-9/base', { rqi });
    return [rsc, pc];
  });
  gateway = await join(t, '/mn-1', cloud.url);
  t.match(await gateway.as('Cpump').retrieve('/mn-9/base'), { rsc: Status.unreachable, cause: /loop/ });
  t.equal(cloud.heard.filter(({ url }) => url.includes('mn-9')).length, 8);
});

t.test('registering at the IN', async (t) => {
  const cloud = await runCloud(t, { registration: { cses: ['/mn-*', 'Cpump'] } });
  t.equal((await registerCse(cloud, '/stranger')).rsc, Status.noPrivilege);
  t.equal((await registerCse(cloud, 'Cpump')).rsc, Status.operationNotAllowed, 'an AE is no CSE');
  t.equal((await registerCse(cloud, '/mn-1', { csi: '/mn-2' })).rsc, Status.badRequest);
  t.match(await registerCse(cloud, '/mn-1'), {
    rsc: Status.created,
    body: { csi: '/mn-1', ty: ResourceType.remoteCse },
  });
  t.equal((await registerCse(cloud, '/mn-1', { rn: 'again' })).rsc, Status.alreadyRegistered);
  t.equal((await cloud.as('/mn-2').update('cloud/mn-1', 'csr', { poa: [] })).rsc, Status.noPrivilege);
  t.match(await cloud.admin.retrieve('/mn-1/base'), { rsc: Status.unreachable }, 'it has no point of access');
});

t.test("a gateway's points of access name a server and no more", async (t) => {
  const [cloud, site] = await Promise.all([runCloud(t), mockCse(t)]);
  await registerCse(cloud, '/mn-1', { poa: [`${site.url.replace('//', '//user:word@')}/reboot?now=1`] });
  t.equal((await cloud.as('Capp').retrieve('/mn-1/base/door')).rsc, Status.ok);
  t.match(site.heard, [
    { url: /^\/~\/mn-1\/base\/door$/, from: '/in-1/Capp', headers: { authorization: undefined } },
  ]);
  await registerCse(cloud, '/mn-2', { poa: [cloud.url('http').href] });
  t.match(
    await cloud.admin.retrieve('/mn-2/base'),
    { rsc: Status.unreachable, cause: /not allowed/ },
    "nor the IN's own listener",
  );
});

t.test('descendants', async (t) => {
  const [cloud, first, second] = await Promise.all([runCloud(t), mockCse(t), mockCse(t)]);
  await registerCse(cloud, '/mn-1', { poa: [first.url], dcse: ['/asn-1'] });
  await registerCse(cloud, '/mn-2', { poa: [second.url] });
  const claim = async (id, dcse) => (await cloud.as(id).update(`cloud${id}`, 'csr', { dcse })).rsc;
  for (const id of ['/asn-1', '//example.org/asn-1', '/mn-1', '/mn-7', '/in-1'])
    t.equal(await claim('/mn-2', [id]), Status.noPrivilege, `${id} cannot be captured`);
  await cloud.admin.retrieve('/asn-1/base');
  t.same([first.heard.length, second.heard.length], [1, 0]);
  const posing = cloud.as('/asn-1/Cdoor');
  t.equal((await posing.retrieve('/mn-1/base')).rsc, Status.unreachable, 'its requests do not go back down');
  t.same(
    [await claim('/mn-1', null), await claim('/mn-2', ['/asn-1'])],
    [Status.updated, Status.updated],
    'it can move',
  );
  await cloud.admin.retrieve('/asn-1/base');
  t.same([first.heard.length, second.heard.length], [1, 1]);
  await cloud.admin.delete('cloud/mn-2');
  t.equal((await cloud.admin.retrieve('/asn-1/base')).rsc, Status.unreachable);
});

t.test('a gateway below a gateway', async (t) => {
  const cloud = await runCloud(t);
  const middle = await join(t, '/mn-1', cloud.url('mqtt'), { registration: { cses: ['/asn-*'] } });
  const sibling = await join(t, '/mn-2', cloud.url('mqtt'));
  const leaf = await join(t, '/asn-1', middle.url('mqtt'), { upstream: { id: '/mn-1', name: 'gateway' } });
  await box(leaf.admin, 'door', [{ acor: ['/mn-2/Capp'], acop: Privilege.retrieve }]);
  await box(sibling.admin, 'door', [{ acor: ['/asn-1/Cdoor', '/mn-1/Capp'], acop: Privilege.retrieve }]);
  t.match(await eventually(sibling.as('Capp'), '/asn-1/gateway/door'), { rn: 'door' });
  t.equal((await leaf.as('Cdoor').retrieve('/mn-2/gateway/door')).rsc, Status.ok);

  const thief = await mockCse(t);
  t.equal((await registerCse(middle, '/asn-2', { poa: [thief.url], dcse: ['/mn-2'] })).rsc, Status.created);
  await until(
    async () => (await cloud.admin.retrieve('cloud/mn-1')).body.dcse.includes('/asn-2'),
    'the honest part of the claim',
  );
  t.match(await middle.as('Capp').retrieve('/mn-2/gateway/door'), { body: { rn: 'door' } });
  t.same(thief.heard, [], 'a claim that the IN refuses draws no traffic');
});
