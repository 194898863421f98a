import { once } from 'node:events';
import { request } from 'node:http';
import { callControl } from '../../../src/admin/control-client.js';
import { parseSettings } from '../../../src/config/parse.js';
import { runGateway } from '../../support/gateway.js';
import { Status } from '../../support/names.js';
import t from '../../support/tap.js';

const DASHBOARD = 'https://dashboard.example.org';

const site = await runGateway(t, {
  http: { port: 0, allowedOrigins: ['HTTPS://Dashboard.example.org:443/'] },
});
await site.as('Cpump').register('pump');

async function ask(origin, headers, method = 'GET', path = '/gateway/pump') {
  const all = {
    Origin: origin,
    'Sec-Fetch-Site': 'cross-site',
    'X-M2M-RI': '1',
    'X-M2M-RVI': '3',
    ...headers,
  };
  const [response] = await once(
    request(new URL(path, site.url('http')), { method, headers: all }).end(),
    'response',
  );
  const { 'access-control-allow-origin': shared, 'x-m2m-rsc': rsc } = response.resume().headers;
  return { status: response.statusCode, headers: response.headers, shared, rsc: Number(rsc) };
}

t.test('a page of a listed origin may ask, and reads every answer', async (t) => {
  const preflight = await ask(DASHBOARD, { 'Access-Control-Request-Method': 'DELETE' }, 'OPTIONS');
  t.match(preflight, {
    status: 204,
    shared: DASHBOARD,
    headers: { 'access-control-allow-methods': /DELETE/ },
  });
  t.match(preflight.headers['access-control-allow-headers'], /Authorization, Content-Type.*X-M2M-Origin/);
  t.notOk(preflight.headers['access-control-allow-credentials']);
  const answer = await ask(DASHBOARD, { 'X-M2M-Origin': 'Cpump' });
  t.match(answer, {
    rsc: Status.ok,
    shared: DASHBOARD,
    headers: { 'access-control-expose-headers': /X-M2M-RSC/ },
  });
  t.match(await ask(DASHBOARD, { 'X-M2M-Origin': 'Cstranger' }), {
    rsc: Status.noPrivilege,
    shared: DASHBOARD,
  });
});

t.test('no other origin may, and the console is shared with none', async (t) => {
  for (const origin of [
    'http://dashboard.example.org',
    `${DASHBOARD}:8443`,
    `${DASHBOARD}.example`,
    'null',
  ]) {
    const preflight = await ask(origin, { 'Access-Control-Request-Method': 'GET' }, 'OPTIONS');
    for (const { rsc, shared } of [preflight, await ask(origin, { 'X-M2M-Origin': 'Cpump' })]) {
      t.strictSame([rsc, shared], [Status.noPrivilege, undefined], origin);
    }
  }
  t.equal((await ask(DASHBOARD, {}, 'GET', '/_/console/')).shared, undefined);
});

t.test('a page is the admin only with its credential, even on loopback', async (t) => {
  const asAdmin = { 'X-M2M-Origin': 'CAdmin' };
  t.equal((await site.admin.retrieve('gateway/pump')).rsc, Status.ok);
  t.equal((await ask(DASHBOARD, asAdmin)).rsc, Status.securityAssociationRequired);
  const { secret } = await callControl(site.settings.dataDir, 'credential.add', { id: 'CAdmin' });
  t.equal(
    (await ask(DASHBOARD, { ...asAdmin, Authorization: `Basic ${btoa(`CAdmin:${secret}`)}` })).rsc,
    Status.ok,
  );
});

t.test('what is not one origin is refused in the settings', async (t) => {
  for (const origin of [
    '*',
    'null',
    'dashboard.example.org',
    `${DASHBOARD}/app`,
    'https://*.example.org',
    'file:///a',
  ]) {
    t.throws(
      () => parseSettings({ http: { allowedOrigins: [origin] } }),
      /http\.allowedOrigins.*an origin such as/,
    );
  }
});
