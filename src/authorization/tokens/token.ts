// The claims of a oneM2M JWT (TS-0003 clause 7.3.2.6).
import { compilePolicy, type CompiledRuleSet } from '../../policy/compile.js';
import { compileOriginators } from '../../policy/originator-patterns.js';
import { badRequest } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity, MAX_ID_LENGTH, ownId } from '../../protocol/identifiers.js';
import { readFields, readMaps, readText, readTexts } from '../../util/validate.js';
import { type Fields, asNumber, quote } from '../../util/value.js';

export interface Permission {
  /** Undefined for every resource. */
  readonly resources: readonly string[] | undefined;
  readonly rules: CompiledRuleSet | undefined;
  readonly roles: readonly string[];
}

/** What a token and a `<role>` share: a holder and a period of validity. */
export interface Assertion {
  /** Identifies it uniquely. */
  readonly digest: string;
  /** Absolute. */
  readonly holder: string;
  readonly notBefore: number;
  readonly notAfter: number;
}

export interface Token extends Assertion {
  readonly id: string;
  readonly issuer: string;
  readonly permissions: readonly Permission[];
}

export const MAX_TOKEN = 8192;
/** Throws unless the required claims are present and the audience includes the CSE `home`. */
export function readToken(claims: Fields, digest: string, home: CseIdentity): Token {
  const [id, issuer] = [readText(claims, 'jti'), readText(claims, 'iss')];
  const [notBefore, notAfter] = [asNumber(claims.nbf), asNumber(claims.exp)];
  const holder = absoluteId(readText(claims, 'azp') ?? '', home);
  if (
    !id ||
    id.length > MAX_ID_LENGTH ||
    !issuer ||
    holder === undefined ||
    notBefore === undefined ||
    notAfter === undefined
  )
    throw badRequest('it needs jti, iss, azp, nbf and exp');
  const audience = readTexts(claims, 'aud') ?? [];
  if (audience.length > 0 && !compileOriginators(audience, home).matches(ownId(home)))
    throw badRequest(`it is meant for ${quote(audience)}`);
  const permissions = (readMaps(readFields(claims, 'tkps') ?? {}, 'pm') ?? []).map((each) =>
    readPermission(each, home),
  );
  return { digest, id, issuer, holder, notBefore: notBefore * 1000, notAfter: notAfter * 1000, permissions };
}

function readPermission(fields: Fields, home: CseIdentity): Permission {
  // A misspelt `ris` must not leave a role that holds everywhere.
  const unexpected = Object.keys(fields).find((name) => !['ris', 'pv', 'rids'].includes(name));
  if (unexpected !== undefined) throw badRequest(`a permission has no member ${quote(unexpected)}`);
  const resources = readTexts(fields, 'ris');
  if (fields.pv !== undefined && !resources) throw badRequest('a permission with pv needs ris');
  return {
    resources,
    rules: fields.pv === undefined ? undefined : compilePolicy(fields.pv, home, { label: 'pv' }),
    roles: readTexts(fields, 'rids') ?? [],
  };
}
