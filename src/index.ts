// The API for programs that embed a gateway.
import type { EmbeddedGateway, Gateway, GatewayOptions } from './api.js';
import type { PosternClient } from './client/types.js';
import { parseSettings } from './config/parse.js';
import type { SettingsInput } from './config/schema.js';
import { startGateway as start } from './start-up.js';

export type { EmbeddedGateway, Gateway, GatewayOptions, SettingsInput as GatewaySettings };
export type * from './client/types.js';
export { RequestError } from './protocol/errors.js';
export type { Logger } from './protocol/logger.js';
export { Operation, type RequestPrimitive, type ResponsePrimitive } from './protocol/primitive.js';
export { ResourceType } from './protocol/resource-types.js';
export { Status } from './protocol/status.js';
export type { Fields, Value } from './util/value.js';

/** `settings` has the keys of the configuration file. Rejects with a one-line cause if it cannot start. */
export async function startGateway(
  settings: SettingsInput = {},
  options: GatewayOptions = {},
): Promise<EmbeddedGateway> {
  const parsed = parseSettings(settings);
  const gateway = await start(parsed, options);
  const clients = new Map<string, PosternClient>();
  return {
    ...gateway,
    async client(id = parsed.admin.originator) {
      const { createTypedClient } = await import('./client/typed-client.js');
      const client =
        clients.get(id) ?? createTypedClient(id, { send: (request) => gateway.request(request) });
      clients.set(id, client);
      return client;
    },
    async close() {
      await Promise.all([...clients.values()].map((client) => client.close()));
      await gateway.close();
    },
  };
}
