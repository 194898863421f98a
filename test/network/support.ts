// An IN-CSE, its gateways, and CSEs that a test plays itself.
import { once } from 'node:events';
import { createServer } from 'node:http';
import { parseSettings } from '../../src/config/parse.js';
import { homeOf } from '../../src/config/schema.js';
import { Credentials } from '../../src/authentication/credentials.js';
import { runGateway, until } from '../support/gateway.js';
import { ALL, isSuccess, ResourceType, Status } from '../support/names.js';

export const AT = ['/in-1'];
const log = { level: 'silent' };

export function cloudSettings(overrides = {}) {
  return {
    cse: { role: 'in', id: '/in-1', name: 'cloud' },
    registration: { cses: ['/mn-*'] },
    log,
    ...overrides,
  };
}

export function gatewaySettings(id, url, { upstream = {}, ...overrides } = {}) {
  return {
    cse: { id },
    upstream: { url: String(url), id: '/in-1', name: 'cloud', ...upstream },
    log,
    ...overrides,
  };
}

export function runCloud(t, overrides) {
  return runGateway(t, cloudSettings(overrides));
}

/** A gateway whose uplink is up. */
export async function join(t, id, url, overrides) {
  const gateway = await runGateway(t, gatewaySettings(id, url, overrides));
  await linked(gateway);
  return gateway;
}

/** Whatever the IN-CSE answers, it has answered. */
export function linked({ admin, settings }) {
  const answered = async () =>
    ![Status.unreachable, Status.requestTimeout].includes(
      (await admin.retrieve(`${settings.upstream.id}/-`)).rsc,
    );
  return until(answered, 'the uplink');
}

/** Waits until the uplink is known to be down, and gives the reason that a request is told. */
export function unlinked({ admin }, pattern = /uplink is down/) {
  return until(async () => {
    const { cause } = await admin.retrieve('/in-1/cloud', { rqet: 200 });
    return pattern.test(cause ?? '') && cause;
  }, `a reason like ${pattern}`);
}

/** Waits until a Retrieve has this status, and gives the resource. */
export async function eventually(client, to, rsc = Status.ok) {
  const response = await until(async () => {
    const answer = await client.retrieve(to);
    return answer.rsc === rsc && answer;
  }, `${rsc} for ${to}`);
  return response.body;
}

/** A container under the CSEBase that its maker keeps, with these rules for others. */
export async function box(client, rn, rules, attributes) {
  const policy = await client.policy('-', [{ acor: [client.from], acop: ALL }, ...rules]);
  return client.make('-', 'cnt', { rn, acpi: [policy.ri], ...attributes });
}

/** An HTTP server in a CSE's place. `answer` gives `[rsc, content]`, or nothing to stay silent. */
export async function mockCse(t, answer = async () => [Status.ok]) {
  const heard = [];
  const server = createServer(async (incoming, outgoing) => {
    const text = Buffer.concat(await incoming.toArray()).toString();
    const { method, url, headers } = incoming;
    const request = {
      method,
      url,
      headers,
      from: headers['x-m2m-origin'],
      rqi: headers['x-m2m-ri'],
      body: text && JSON.parse(text),
    };
    heard.push(request);
    const [rsc, content] = (await answer(request)) ?? [];
    if (rsc === undefined) return;
    outgoing.writeHead(isSuccess(rsc) ? 200 : 400, {
      'X-M2M-RSC': rsc,
      'X-M2M-RI': request.rqi,
      'Content-Type': 'application/json',
    });
    outgoing.end(JSON.stringify(content ?? {}));
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void server.close().closeAllConnections());
  return { url: `http://127.0.0.1:${server.address().port}`, heard };
}

/** Registers a CSE by hand. */
export function registerCse(host, id, attributes) {
  return host
    .as(id)
    .create(
      '-',
      'csr',
      { rn: id.slice(1), cb: `${id}/base`, rr: true, srv: ['3'], ...attributes },
      { ty: ResourceType.remoteCse },
    );
}

/** Before the CSE with these settings starts. */
export async function credentialFor(id, settings) {
  const credentials = new Credentials(settings.dataDir, homeOf(parseSettings(settings)), console);
  return (await credentials.add(id)).secret;
}
