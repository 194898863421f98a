import { createPrivateKey, createPublicKey, createSecretKey, type KeyObject } from 'node:crypto';
import { TOKEN_ALGORITHMS } from '../../config/authorization.js';
import { readTextFile } from '../../config/text-file.js';
import { isEncrypted } from '../../config/tls-files.js';
import { messageOf, UsageError } from '../../protocol/errors.js';

/** The kind of key that each algorithm takes: its curve, or else its type. */
const KINDS: Readonly<Record<(typeof TOKEN_ALGORITHMS)[number], string>> = {
  ES256: 'prime256v1',
  ES384: 'secp384r1',
  ES512: 'secp521r1',
  EdDSA: 'ed25519',
  RS256: 'rsa',
  PS256: 'rsa',
  HS256: 'secret',
  HS384: 'secret',
  HS512: 'secret',
};
const MIN_SECRET_LENGTH = 32;

/** PEM is never taken for a secret: whoever knows the public key could then sign. */
export function readKey(path: string, half: 'public' | 'private'): KeyObject {
  const text = readTextFile(path).trim();
  if (!text.includes('-----BEGIN')) {
    if (text.length >= MIN_SECRET_LENGTH && !/\s|^\{/.test(text)) return createSecretKey(Buffer.from(text));
    throw new UsageError(
      `${path} holds neither a PEM key nor one word of at least ${MIN_SECRET_LENGTH} characters`,
    );
  }
  try {
    if (!isEncrypted(text)) return half === 'public' ? createPublicKey(text) : createPrivateKey(text);
  } catch {
    // OpenSSL's own message says less than the one below.
  }
  throw new UsageError(`${path} holds no PEM ${half} key without a passphrase`);
}

/** The Ed25519 key that a setting names, if it is set. */
export function readSigningKey(
  setting: string,
  path: string | undefined,
  half: 'public' | 'private',
): KeyObject | undefined {
  if (path === undefined) return undefined;
  try {
    const key = readKey(path, half);
    if (key.asymmetricKeyType === 'ed25519') return key;
  } catch (error) {
    throw new UsageError(`${setting}: ${messageOf(error)}`);
  }
  throw new UsageError(`${setting}: ${path} holds no Ed25519 key`);
}

/** The algorithms that work with the key, the usual one first. */
export function algorithmsFor(key: KeyObject): string[] {
  const kind = key.asymmetricKeyDetails?.namedCurve ?? key.asymmetricKeyType ?? key.type;
  return TOKEN_ALGORITHMS.filter((algorithm) => KINDS[algorithm] === kind);
}
