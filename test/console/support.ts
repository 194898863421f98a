import { callControl } from '../../src/admin/control-client.js';
import { ask } from '../bindings/http/support.js';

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
    return { token, get, query: async (name, input) => (await get(name, input)).json };
  };
  return { control, fetch, link, secret, redeem, logIn };
}
