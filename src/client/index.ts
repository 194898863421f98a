// `postern-cse/client`: for programs that talk to a gateway over CoAP, MQTT or HTTP. It loads none of the gateway.
import { createClient } from '../../bindings/index.js';
import { withPlainContent } from '../protocol/primitive.js';
import { schemeOf, SCHEMES } from '../protocol/schemes.js';
import { createTypedClient } from './typed-client.js';
import type { ConnectSettings, PosternClient } from './types.js';

export { RequestError } from '../protocol/errors.js';
export { Operation, type RequestPrimitive, type ResponsePrimitive } from '../protocol/primitive.js';
export { ResourceType } from '../protocol/resource-types.js';
export { Status } from '../protocol/status.js';
export type { Fields, Value } from '../util/value.js';
export type * from './types.js';

const ANSWER_LIMITS = { payloadBytes: 64 << 20, nesting: 128 };
const MAX_POLL_MS = 50_000;

/** `url` is such as `mqtt://127.0.0.1:1883`. The connection opens with the first request, and reopens by itself. */
export function connect(url: string | URL, settings: ConnectSettings): PosternClient {
  const { id, secret, ca, cert, key, cseId = '/mn-1', timeoutMs = 10_000 } = settings;
  const server = new URL(url);
  const scheme = schemeOf(server);
  if (!scheme) throw new TypeError(`the URL's scheme must be one of ${Object.keys(SCHEMES).join(', ')}`);
  if (server.pathname.length > 1) throw new TypeError('the URL must have no path');
  if (!id) throw new TypeError('id is missing');
  if (secret !== undefined && server.protocol === 'coap:') throw new TypeError('a secret needs coaps://');
  const serialization = settings.serialization ?? (scheme.binding === 'coap' ? 'cbor' : 'json');
  const security = { ca, cert, key, ...(secret !== undefined && { identity: id, secret }) };
  const client = createClient({ spId: '//example.org', id: cseId, name: '-' }, ANSWER_LIMITS);
  return createTypedClient(id, {
    async send(request, extraMs = 0) {
      const options = { serialization, security, receiver: cseId, timeoutMs: timeoutMs + extraMs };
      return withPlainContent(await client.send(server, request, options));
    },
    close: () => client.close(),
    pollMs: Math.min(timeoutMs, MAX_POLL_MS),
  });
}
