import { timingSafeEqual } from 'node:crypto';
import type { Authenticator } from '../src/protocol/binding.js';

/** The pre-shared key that a TLS or DTLS client has named. Only a finished handshake authenticates it. */
export interface OfferedKey {
  readonly name: string;
  readonly key: Buffer;
}

export function keyNamed(name: string, authenticator: Authenticator): OfferedKey | undefined {
  const known = authenticator.preSharedKey(name);
  return known && { name, key: Buffer.from(known.key) };
}

/** Call after the handshake. Undefined if the credential was rotated or removed meanwhile. */
export function authenticatedIdentityOf(
  { name, key }: OfferedKey,
  authenticator: Authenticator,
): string | undefined {
  const current = authenticator.preSharedKey(name);
  const same = current?.key.length === key.length && timingSafeEqual(current.key, key);
  return same ? current.identity : undefined;
}
