// The API for programs that embed a gateway.
import type { Gateway, GatewayOptions } from './api.js';
import { parseSettings } from './config/parse.js';
import type { SettingsInput } from './config/schema.js';
import { startGateway as start } from './gateway.js';

export type { Gateway, GatewayOptions, SettingsInput as GatewaySettings };
export type { Logger } from './protocol/logger.js';
export { Operation, type RequestPrimitive, type ResponsePrimitive } from './protocol/primitive.js';
export { ResourceType } from './protocol/resource-types.js';
export { Status } from './protocol/status.js';
export type { Fields, Value } from './protocol/value.js';

/** `settings` has the keys of the configuration file. Rejects with a one-line cause if it cannot start. */
export async function startGateway(
  settings: SettingsInput = {},
  options: GatewayOptions = {},
): Promise<Gateway> {
  return start(parseSettings(settings), options);
}
