import type { Client, PayloadLimits } from '../src/protocol/binding.js';
import { unreachable } from '../src/protocol/errors.js';
import type { CseIdentity } from '../src/protocol/identifiers.js';
import { getOwn, quote } from '../src/protocol/value.js';

/** A client for every scheme. Each binding's own is loaded when it is first needed. */
export function createClient(home: CseIdentity, limits: PayloadLimits): Client {
  const loaders: Record<string, () => Promise<Client>> = {
    coap: async () => (await import('./coap/client.js')).createCoapClient(limits),
    http: async () => (await import('./http/client.js')).createHttpClient(limits),
    mqtt: async () => (await import('./mqtt/client.js')).createMqttClient(home, limits),
  };
  const clients = new Map<string, Promise<Client>>();
  let closed = false;
  return {
    async send(url, request, options) {
      const binding = url.protocol.replace(/s?:$/, '');
      const load = getOwn(loaders, binding);
      if (!load) throw unreachable(`no binding speaks ${quote(url.protocol)}`);
      if (closed) throw unreachable('the gateway is stopping');
      const client = clients.get(binding) ?? load();
      clients.set(binding, client);
      return (await client).send(url, request, options);
    },
    async close() {
      closed = true;
      await Promise.all([...clients.values()].map(async (client) => (await client).close()));
    },
  };
}
