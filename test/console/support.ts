import { once } from 'node:events';
import { createServer } from 'node:http';
import { callControl } from '../../src/admin/control-client.js';
import { ResourceType } from '../../src/protocol/resource-types.js';
import { ask } from '../bindings/http/support.js';
import { Status } from '../support/names.js';

export const bearer = (secret, headers) => ({ authorization: `Bearer ${secret}`, ...headers });

/** The console of a running gateway, as a program uses it. */
export function consoleOf(gateway, url = gateway.url('http'), options = {}) {
  const control = (name, input) => callControl(gateway.settings.dataDir, name, input);
  const fetch = (path, extra) => ask(url, `/_/console${path}`, { ...options, ...extra });
  const link = async () => new URL((await control('console.link')).path, url).href;
  const secret = async () => (await link()).split('#login=')[1];
  const redeem = (given, headers) => fetch('/api/login', { method: 'POST', headers: bearer(given, headers) });
  const logIn = async () => {
    const token = String((await redeem(await secret())).bytes);
    const get = (name, input, headers) =>
      fetch(`/api/${name}?${new URLSearchParams(input).toString()}`, { headers: bearer(token, headers) });
    const post = (name, input, headers) =>
      fetch(`/api/${name}`, {
        method: 'POST',
        body: JSON.stringify(input),
        headers: bearer(token, { 'content-type': 'application/json', ...headers }),
      });
    return { token, get, post, query: async (name, input) => (await get(name, input)).json };
  };
  return { control, fetch, link, secret, redeem, logIn };
}

/** Leaves one notification in the outbox, for a receiver that took the subscription and then broke. */
export async function stallNotifications(t, gateway, container) {
  let works = true;
  const receiver = createServer((request, response) => {
    if (works)
      response.writeHead(200, { 'X-M2M-RSC': Status.ok, 'X-M2M-RI': request.headers['x-m2m-ri'] }).end();
    else response.destroy();
  });
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => void receiver.close());
  const nu = [`http://127.0.0.1:${receiver.address().port}/`];
  await gateway.admin.make(container, 'sub', { nu, enc: { net: [3] } }, { ty: ResourceType.subscription });
  works = false;
  await gateway.admin.make(container, 'cin', { con: 1 });
}
