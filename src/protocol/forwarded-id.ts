// The ID of a forwarded request. Only the request ID survives every binding and every vendor's CSE, so it carries the
// number of hops, and the token by which a repeated write is known.
import { createHash, randomBytes } from 'node:crypto';

/** The MQTT binding may add a suffix. */
const FORWARDED_ID = /^fwd(\d)-(?:([\w-]{22})\.once)?/;

export function hopsOf(id: string): number {
  return Number(FORWARDED_ID.exec(id)?.[1] ?? 0);
}

/** Undefined unless the request must be carried out only once, however often it comes. */
export function onceTokenOf(id: string): string | undefined {
  return FORWARDED_ID.exec(id)?.[2];
}

/** The token is random, since many devices give all their requests the same ID. */
export function withOnceToken(id: string): string {
  return onceTokenOf(id) ? id : `fwd${hopsOf(id)}-${randomBytes(16).toString('base64url')}.once`;
}

/** The ID for the next hop. `originator` keeps apart the requests of two that chose the same ID. */
export function forwardedIdOf(id: string, originator: string): string {
  const token = onceTokenOf(id);
  const tail = token
    ? `${token}.once`
    : createHash('sha256').update(`${originator} ${id}`).digest('base64url').slice(0, 22);
  return `fwd${hopsOf(id) + 1}-${tail}`;
}
