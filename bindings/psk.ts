import { timingSafeEqual } from 'node:crypto';
import type { Authenticator, BindingContext } from '../src/protocol/binding.js';
import type { BindingName } from '../src/protocol/schemes.js';
import { quote } from '../src/util/value.js';
import { PeerWarnings } from './peer-warnings.js';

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

const CAUSES = {
  'unknown identity': 'this pre-shared key identity has no credential, or is blocked',
  'wrong key': 'the pre-shared key is wrong',
} as const;

/** Tells the operator of the handshakes that failed for their key. The device itself learns little or nothing. */
export class PskFailures {
  readonly #warnings: PeerWarnings;

  constructor(
    private readonly via: BindingName,
    private readonly context: Pick<BindingContext, 'logger' | 'onRefusedConnection'>,
  ) {
    this.#warnings = new PeerWarnings(context.logger);
  }

  /** `name` may be shown, since a handshake sends it in the clear. */
  report(address: string | undefined, name: string, problem: keyof typeof CAUSES): void {
    const cause = CAUSES[problem];
    const protocol = this.via === 'coap' ? 'DTLS' : 'TLS';
    this.#warnings.warn({ address }, `refused a ${protocol} handshake as ${quote(name)}: ${cause}`);
    this.context.onRefusedConnection?.({ via: this.via, address, name, cause });
  }
}
