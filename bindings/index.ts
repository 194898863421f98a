import type { Client, PayloadLimits } from '../src/protocol/binding.js';
import { unreachable } from '../src/protocol/errors.js';
import type { CseIdentity } from '../src/protocol/identifiers.js';
import { type BindingName, schemeOf } from '../src/protocol/schemes.js';
import { quote } from '../src/util/value.js';

interface BindingLoaders {
  server(): Promise<object>;
  client(home: CseIdentity, limits: PayloadLimits): Promise<Client>;
}

/** Loads each binding's server and client on demand, so that an unused one takes no memory. */
export const BINDINGS = {
  coap: {
    server: () => import('./coap/server.js'),
    client: async (_home, limits) => (await import('./coap/client.js')).createCoapClient(limits),
  },
  mqtt: {
    server: () => import('./mqtt/server.js'),
    client: async (home, limits) => (await import('./mqtt/client.js')).createMqttClient(home, limits),
  },
  http: {
    server: () => import('./http/server.js'),
    client: async (_home, limits) => (await import('./http/client.js')).createHttpClient(limits),
  },
} satisfies Record<BindingName, BindingLoaders>;

/** A client for every scheme. */
export function createClient(home: CseIdentity, limits: PayloadLimits): Client {
  const clients = new Map<BindingName, Promise<Client>>();
  let closed = false;
  return {
    async send(url, request, options) {
      const binding = schemeOf(url)?.binding;
      if (!binding) throw unreachable(`no binding speaks ${quote(url.protocol)}`);
      if (closed) throw unreachable('the gateway is stopping');
      const client = clients.get(binding) ?? BINDINGS[binding].client(home, limits);
      clients.set(binding, client);
      return (await client).send(url, request, options);
    },
    async close() {
      closed = true;
      await Promise.all([...clients.values()].map(async (client) => (await client).close()));
    },
  };
}
