// A gateway below an IN-CSE or beside a scripted server, with a door that only its owner may use.
import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { SignJWT } from 'jose';
import { callControl } from '../../src/admin/control-client.js';
import { ALL, runGateway, scratch, until } from '../support/gateway.js';
import { isSuccess, Privilege, Status } from '../support/names.js';
import { startProxy } from '../support/proxy.js';

export const DOOR = 'gateway/site/door';
export const FLEET_DOOR = `/mn-1/${DOOR}`;
export const FITTER = '/mn-1/Cfitter';
export const {
  create: CREATE,
  retrieve: RETRIEVE,
  update: UPDATE,
  delete: DELETE,
  discover: DISCOVER,
} = Privilege;

export async function furnish(gateway) {
  const owner = gateway.as('Cowner');
  await owner.register('site');
  await owner.make('gateway/site', 'cnt', { rn: 'door' });
  await owner.make(DOOR, 'cin', { rn: 'first', con: 'shut' });
  const control = (name, input = {}) => callControl(gateway.settings.dataDir, name, input);
  /** Gives the door a policy of the owner's, with these further rules and attributes. */
  const govern = async (rules = [], attributes = {}) => {
    const policy = await owner.policy(
      'gateway/site',
      [{ acor: ['Cowner'], acop: ALL }, ...rules],
      attributes,
    );
    await owner.update(DOOR, 'cnt', { acpi: [policy.ri] });
    return policy;
  };
  /** As the admin sees them in the tree. */
  const grants = async () => (await gateway.admin.discover('gateway', { lbl: ['postern:grant'] })).body;
  return { gateway, owner, fitter: gateway.as('Cfitter'), control, govern, grants };
}

export function runIn(t, overrides = {}, options = {}) {
  const cse = { role: 'in', id: '/in-1', name: 'cloud' };
  return runGateway(t, { cse, coap: false, registration: { cses: ['/mn-*'] }, ...overrides }, options);
}

export function linkUp(gateway) {
  return until(
    async () => (await gateway.admin.retrieve('/in-1/cloud')).rsc < Status.internalError,
    'the uplink',
  );
}

export async function fleetSite(
  t,
  { above = {}, below = {}, options = {}, start = runGateway, via = 'mqtt' } = {},
) {
  const cloud = await runIn(t, above);
  const proxy = await startProxy(t, cloud.url(via));
  const upstream = { url: proxy.url, id: '/in-1', name: 'cloud' };
  const authorization = { refusalLifetime: 0, ...below.authorization };
  const gateway = await start(t, { coap: false, mqtt: false, ...below, upstream, authorization }, options);
  await until(
    async () => (await gateway.admin.retrieve('gateway/in-1')).rsc === Status.ok,
    'the registration',
  );
  await linkUp(gateway);
  const setFleet = async (...acr) => {
    const { rsc, cause } = await cloud.admin.update('cloud/fleetPolicy', 'acp', { pv: { acr } });
    if (rsc !== Status.updated) throw new Error(`the fleet policy was refused: ${cause}`);
  };
  const cut = async () => {
    proxy.cut();
    await until(
      async () => (await gateway.admin.retrieve('/in-1/cloud')).rsc === Status.unreachable,
      'the uplink to fall',
    );
  };
  return { ...(await furnish(gateway)), cloud, proxy, setFleet, cut };
}

/** Answers with `server.reply(content, path)`: `{pc, rsc?, headers?}`. `asked` lists what it got. */
export async function scriptedServer(t) {
  const script = { asked: [], reply: () => refusal };
  const server = createServer((request, response) => {
    void json(request).then(async (content) => {
      script.asked.push({ path: request.url, content });
      const { pc, rsc = Status.ok, headers } = await Promise.resolve(script.reply(content, request.url));
      const own = {
        'x-m2m-rsc': rsc,
        'x-m2m-ri': request.headers['x-m2m-ri'],
        'content-type': 'application/json',
      };
      response.writeHead(isSuccess(rsc) ? 200 : 400, { ...own, ...headers }).end(JSON.stringify(pc));
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  return Object.assign(script, { url: `http://127.0.0.1:${server.address().port}` });
}

export const dres = (content) => ({ pc: { 'm2m:seci': { sit: 2, dres: content } } });
export const refusal = dres({});
export const granting = (acr, pl = 60_000) => dres({ dai: { gp: { acr }, pl } });

/** The server is consulted at `/das`, and may be at `/a` and `/b` too. */
export async function scriptedSite(t, authorization = {}, options = {}, start = runGateway) {
  const server = await scriptedServer(t);
  const servers = ['das', 'a', 'b'].map((path) => `${server.url}/${path}`);
  const settings = { servers, defaultServer: servers[0], refusalLifetime: 0, ...authorization };
  const gateway = await start(t, { coap: false, mqtt: false, authorization: settings }, options);
  return { ...(await furnish(gateway)), server };
}

/** `sign` makes a token for the fitter that holds for an hour. */
export function makeIssuer(id = 'example.org') {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const folder = scratch();
  const [key, privateFile] = [join(folder, 'issuer.pem'), join(folder, 'issuer.key')];
  writeFileSync(key, publicKey.export({ type: 'spki', format: 'pem' }));
  writeFileSync(privateFile, privateKey.export({ type: 'pkcs8', format: 'pem' }));
  let serial = 0;
  const claims = (pm, more) => {
    const now = Math.floor(Date.now() / 1000);
    const times = { nbf: now - 60, exp: now + 3600 };
    return { tkvr: '1', jti: `t${++serial}`, iss: id, azp: FITTER, ...times, tkps: { pm }, ...more };
  };
  const sign = (pm, more) =>
    new SignJWT(claims(pm, more)).setProtectedHeader({ alg: 'ES256' }).sign(privateKey);
  return { settings: { id, key }, privateFile, claims, sign };
}

/** The status codes of requests, in order. */
export async function codes(...requests) {
  return (await Promise.all(requests)).map(({ rsc }) => rsc);
}

export function times(count, request) {
  return Array.from({ length: count }, (_, index) => request(index));
}
