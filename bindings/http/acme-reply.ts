// How the ACME CSE answers over HTTP, for the `acme` dialect.
import type { RequestPrimitive } from '../../src/protocol/primitive.js';
import { isFields } from '../../src/util/value.js';
import type { HttpReply } from './inbound.js';

/** The response type noResponse, from Release 4. */
const NO_RESPONSE = 5;
const NO_CONTENT = 204;

export function acmeReply({ rt }: RequestPrimitive, reply: HttpReply): HttpReply {
  if (isFields(rt) && rt.rtv === NO_RESPONSE)
    return { status: NO_CONTENT, headers: {}, body: Buffer.alloc(0) };
  const location = reply.headers['Content-Location'];
  if (typeof location === 'string') reply.headers['Content-Location'] = location.replace(/^\/(?![~_]\/)/, '');
  return reply;
}
