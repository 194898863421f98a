// Cross-origin requests, for the web pages whose origins the operator lists.
import type { IncomingMessage } from 'node:http';
import { REQUEST_HEADERS, RESPONSE_HEADERS } from './headers.js';
import type { HttpReply } from './inbound.js';

const NO_CONTENT = 204;
const PREFLIGHT_SECONDS = 600;
// Proxy headers are left out: a page could use one to change how its address is judged.
const ALLOWED = ['Accept', 'Authorization', 'Content-Type', ...REQUEST_HEADERS.map(({ header }) => header)];
const EXPOSED = ['Content-Location', ...RESPONSE_HEADERS.map(({ header }) => header)];

/** Undefined for a request that is no preflight. */
export function preflightReplyTo({ method, headers }: IncomingMessage): HttpReply | undefined {
  if (method !== 'OPTIONS' || headers['access-control-request-method'] === undefined) return undefined;
  return {
    status: NO_CONTENT,
    body: Buffer.alloc(0),
    headers: {
      'Access-Control-Allow-Methods': 'GET, POST, PUT, DELETE',
      'Access-Control-Allow-Headers': ALLOWED.join(', '),
      'Access-Control-Allow-Private-Network': 'true',
      'Access-Control-Max-Age': String(PREFLIGHT_SECONDS),
    },
  };
}

/** Lets a page of this origin read the reply. It may not use a login that the browser remembers. */
export function sharedWith(origin: string, reply: HttpReply): HttpReply {
  const shared = {
    'Access-Control-Allow-Origin': origin,
    'Access-Control-Expose-Headers': EXPOSED.join(', '),
    Vary: 'Origin',
  };
  return { ...reply, headers: { ...reply.headers, ...shared } };
}
