// The issuers trusted for tokens and roles, and offline verification of their signatures.
import { createHash, type KeyObject } from 'node:crypto';
import type { Settings } from '../../config/schema.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { messageOf, UsageError } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity, ownId } from '../../protocol/identifiers.js';
import { type Fields, isFields, isValue, quote, asString } from '../../util/value.js';
import { algorithmsFor, readKey } from './keys.js';
import { MAX_TOKEN, readToken, type Token } from './token.js';

type IssuerSettings = Settings['authorization']['issuers'][number];

interface Issuer extends Omit<IssuerSettings, 'key'> {
  readonly key: KeyObject | undefined;
}

export const CACHED_TOKEN_BYTES = 2 << 20;

export function weightOf({ permissions }: Token): number {
  return permissions.reduce(
    (sum, { rules, resources = [], roles }) =>
      sum + (rules?.weight ?? 0) + 100 * (resources.length + roles.length),
    1000,
  );
}

/** Decodes a token's claims without verifying the signature. */
export async function claimsOf(text: string): Promise<Fields> {
  if (text.length > MAX_TOKEN) throw new Error(`it is over ${MAX_TOKEN} characters`);
  const claims: unknown = (await import('jose/jwt/decode')).decodeJwt(text);
  if (!isValue(claims) || !isFields(claims)) throw new Error('its claims are malformed');
  return claims;
}

export class TrustedIssuers {
  #issuers: readonly Issuer[];
  /** The tokens that were verified against the present issuers. */
  #trusted = new WeakSet<Token>();
  readonly #verified = new BoundedCache<string, Token>(CACHED_TOKEN_BYTES, weightOf);

  constructor(
    settings: readonly IssuerSettings[],
    private readonly home: CseIdentity,
  ) {
    this.#issuers = this.#read(settings);
  }

  /** Reads the keys again, and returns whether anything differs. A faulty key throws, and changes nothing. */
  replace(settings: readonly IssuerSettings[]): boolean {
    const issuers = this.#read(settings);
    const comparable = (list: readonly Issuer[]): string =>
      JSON.stringify(list.map(({ key, ...rest }) => [rest, key?.export({ format: 'jwk' })]));
    if (comparable(issuers) === comparable(this.#issuers)) return false;
    this.#issuers = issuers;
    this.#trusted = new WeakSet();
    return true;
  }

  /** False for a token that was verified before the issuers last changed. */
  stillTrusts(token: Token): boolean {
    return this.#trusted.has(token);
  }

  /** Absolute, where they are AE-IDs or CSE-IDs. */
  get ids(): string[] {
    return [...new Set(this.#issuers.map(({ id }) => id))];
  }

  get urls(): string[] {
    return this.#issuers.flatMap(({ url }) => url ?? []);
  }

  /** Whether the role is in one of the issuer's domains. One issuer must not assign another's roles. */
  mayAssignRole(issuer: string, role: string): boolean {
    const [, domain, more] = role.split('@');
    if (domain === undefined || more !== undefined) return false;
    return this.#withId(issuer).some(
      ({ id, roleDomains }) => id === this.#canonicalize(domain) || roleDomains.includes(domain),
    );
  }

  /** Checks all but the holder and the times. Throws the reason. */
  async verify(text: string, audience: CseIdentity): Promise<Token> {
    // The last character of a signature has spare bits, so the signed part alone tells tokens apart.
    const digest = digestOf(text.slice(0, text.lastIndexOf('.')));
    const key = digestOf(`${ownId(audience)} ${text}`);
    const known = this.#verified.get(key);
    if (known && this.stillTrusts(known)) return known;
    const trusted = this.#trusted;
    const token = readToken(await this.signedClaimsOf(text), digest, audience);
    const unexpected = token.permissions
      .flatMap(({ roles }) => roles)
      .find((role) => !this.mayAssignRole(token.issuer, role));
    if (unexpected !== undefined)
      throw new Error(`its issuer may not give the role ${quote(unexpected)} (roleDomains)`);
    trusted.add(token);
    this.#verified.set(key, token);
    return token;
  }

  /** Checks the signature alone. */
  async signedClaimsOf(text: string): Promise<Fields> {
    const claims = await claimsOf(text);
    await this.#checkSignature(text, asString(claims.iss) ?? '');
    return claims;
  }

  /** Tries each key of the issuer, which is listed twice during a key rotation. */
  async #checkSignature(text: string, name: string): Promise<void> {
    const { compactVerify } = await import('jose/jws/compact/verify');
    let cause = `its issuer ${quote(name)} is not known`;
    for (const { key, algorithms } of this.#withId(name)) {
      if (!key) continue;
      try {
        const { protectedHeader } = await compactVerify(text, key, { algorithms });
        if (protectedHeader.b64 !== false) return;
        cause = 'its payload is not encoded';
      } catch (error) {
        cause = messageOf(error);
      }
    }
    throw new Error(cause);
  }

  #read(settings: readonly IssuerSettings[]): Issuer[] {
    return settings.map((issuer) => ({
      ...issuer,
      id: this.#canonicalize(issuer.id),
      key: readIssuerKey(issuer),
    }));
  }

  #withId(name: string): Issuer[] {
    const canonical = this.#canonicalize(name);
    return this.#issuers.filter(({ id }) => id === canonical);
  }

  #canonicalize(name: string): string {
    return absoluteId(name, this.home) ?? name;
  }
}

export function digestOf(text: string): string {
  return createHash('sha256').update(text).digest('base64url');
}

/** Throws unless it fits the issuer's algorithms. */
export function readIssuerKey({ id, key: path, algorithms }: IssuerSettings): KeyObject | undefined {
  if (path === undefined) return undefined;
  const key = readKey(path, 'public');
  const fitting = algorithmsFor(key);
  if (algorithms.length > 0 && algorithms.every((algorithm) => fitting.includes(algorithm))) return key;
  throw new UsageError(
    `authorization.issuers: the algorithms of ${id} must fit its key, which is for ${fitting.join(', ') || 'none of ours'}`,
  );
}
