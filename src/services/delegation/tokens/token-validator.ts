// Finds out what the tokens and Role-IDs in a request prove.
import type { Core } from '../../../cse/core.js';
import { BoundedCache } from '../../../util/bounded-cache.js';
import { badRequest, messageOf } from '../../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../../protocol/identifiers.js';
import { readTexts } from '../../../protocol/members.js';
import { parseTimestamp } from '../../../protocol/time.js';
import { type Fields, quote, asString } from '../../../protocol/value.js';
import type { Resource } from '../../../store/resource.js';
import { CACHED_TOKEN_BYTES, digestOf, TrustedIssuers, weightOf } from './trusted-issuers.js';
import { ValidityChecker } from './validity.js';
import { RoleTokenIndex } from './role-token-index.js';
import type { Token } from './token.js';

/** What a request shows, unchecked. */
export interface PresentedCredentials {
  readonly tokens: readonly string[];
  readonly tokenIds: readonly string[];
  readonly localTokenIds: readonly string[];
  readonly roleIds: readonly string[];
}

/** On whose behalf evidence is examined. */
export interface ValidationContext {
  /** Absolute. */
  readonly originatorId: string;
  /** The CSE that hosts the target. */
  readonly audience: CseIdentity;
  readonly dryRun: boolean;
}

export interface ValidationResult {
  readonly tokens: Token[];
  /** Those of them that came in full. One from a `<token>` must end when that is deleted, so it is not to be kept. */
  readonly presented: Token[];
  /** Those that a `<role>` gives. */
  readonly roles: string[];
  /** Why the rest does not count. */
  readonly faults: string[];
}

export const MAX_SHOWN = 8;
export const NO_EVIDENCE: PresentedCredentials = { tokens: [], tokenIds: [], localTokenIds: [], roleIds: [] };
/** What fits between the separators of the ATI header and option, a few times over. */
const PLAIN_ID = /^[\w.~@/-]{1,64}$/;
const MAX_ASSIGNED = 3;

export function readEvidence(fields: Fields): PresentedCredentials {
  const read = (name: string): string[] => {
    const items = readTexts(fields, name) ?? [];
    if (items.length > MAX_SHOWN) throw badRequest(`${name} may hold at most ${MAX_SHOWN} entries`);
    return items;
  };
  return {
    tokens: read('tkns'),
    tokenIds: read('tids'),
    localTokenIds: read('ltids'),
    roleIds: read('rids'),
  };
}

export function isEmpty({ tokens, tokenIds, localTokenIds, roleIds }: PresentedCredentials): boolean {
  return tokens.length + tokenIds.length + localTokenIds.length + roleIds.length === 0;
}

export class TokenValidator {
  readonly issuers: TrustedIssuers;
  readonly register: RoleTokenIndex;
  readonly #validity: ValidityChecker;
  readonly #admin: string;
  /** Tokens that were shown in full, by holder and Token-ID, and by holder and Local-Token-ID. */
  readonly #kept = new BoundedCache<string, Token>(CACHED_TOKEN_BYTES, weightOf);

  constructor(private readonly core: Core) {
    this.issuers = new TrustedIssuers(core.settings.authorization.issuers, core.home);
    this.register = new RoleTokenIndex(core);
    this.#validity = new ValidityChecker(core);
    this.#admin = absoluteId(core.settings.admin.originator, core.home) ?? '';
  }

  async validate(evidence: PresentedCredentials, bearer: ValidationContext): Promise<ValidationResult> {
    const findings: ValidationResult = { tokens: [], presented: [], roles: [], faults: [] };
    const take = async (name: string, find: () => Promise<Token> | Token | undefined): Promise<void> => {
      try {
        findings.tokens.push(await this.#inForce(await find(), bearer));
      } catch (error) {
        findings.faults.push(`${name} does not count: ${messageOf(error)}`);
      }
    };
    const { originatorId: holder, audience } = bearer;
    const kept = (kind: string, id: string): Token | undefined =>
      audience === this.core.home ? this.#kept.get(`${holder} ${kind} ${id}`) : undefined;
    for (const [index, text] of evidence.tokens.entries())
      await take(`token ${index + 1}`, () => this.issuers.verify(text, audience));
    findings.presented.push(...findings.tokens);
    for (const id of evidence.tokenIds)
      await take(`token ${quote(id)}`, () => kept('id', id) ?? this.#stored(id, bearer));
    for (const id of evidence.localTokenIds) await take(`token ${quote(id)}`, () => kept('local', id));
    for (const role of evidence.roleIds) {
      if (await this.assignmentOf(role, bearer)) findings.roles.push(role);
      else if (
        !findings.tokens.some(({ permissions }) => permissions.some(({ roles }) => roles.includes(role)))
      )
        findings.faults.push(`nothing gives the originator the role ${quote(role)}`);
    }
    return findings;
  }

  /** Remembers tokens that came in full, and gives the `ati` by which their holder can name them from now on. */
  assignLocalTokenIds(tokens: readonly Token[]): Fields | undefined {
    const ltia = tokens.map((token) => {
      const lti = `t${Buffer.from(token.digest, 'base64url').toString('hex', 0, 5)}`;
      this.#kept.set(`${token.holder} id ${token.id}`, token);
      this.#kept.set(`${token.holder} local ${lti}`, token);
      return { lti, tkid: token.id };
    });
    const sendable = ltia.filter(({ tkid }) => PLAIN_ID.test(tkid)).slice(0, MAX_ASSIGNED);
    return sendable.length > 0 ? { ltia: sendable } : undefined;
  }

  /** The `<role>` in force, made by the admin or by an issuer that may give it. */
  async assignmentOf(roleId: string, bearer: ValidationContext): Promise<Resource | undefined> {
    const makers = [this.#admin, ...this.issuers.ids.filter((id) => this.issuers.mayAssignRole(id, roleId))];
    for (const role of makers.flatMap((maker) => this.register.roles(maker, bearer.originatorId, roleId)))
      if (await this.isCurrent(role.attributes, bearer)) return role;
    return undefined;
  }

  /** For the attributes of a `<role>`. It says nothing of who made it. */
  async isCurrent(
    { rlid, tkhd, tknb, tkna }: Readonly<Fields>,
    { originatorId: holder, dryRun: trial }: ValidationContext,
  ): Promise<boolean> {
    const [notBefore, notAfter] = [tknb, tkna].map((time) => parseTimestamp(asString(time) ?? ''));
    if (notBefore === undefined || notAfter === undefined) return false;
    if (absoluteId(asString(tkhd) ?? '', this.core.home) !== holder) return false;
    const digest = digestOf(`${holder} ${asString(rlid)}`);
    return (await this.#validity.invalidReason({ digest, holder, notBefore, notAfter }, trial)) === undefined;
  }

  async #stored(id: string, bearer: ValidationContext): Promise<Token> {
    let failure: unknown = new Error('it is not known here');
    for (const { attributes } of this.register.tokens(id)) {
      try {
        const token = await this.issuers.verify(asString(attributes.tkob) ?? '', bearer.audience);
        if (token.id === id) return await this.#inForce(token, bearer);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #inForce(
    token: Token | undefined,
    { originatorId: holder, dryRun: trial }: ValidationContext,
  ): Promise<Token> {
    if (!token) throw new Error('it is not known here; send it in full');
    const fault =
      token.holder === holder ? await this.#validity.invalidReason(token, trial) : 'it has another holder';
    if (fault !== undefined) throw new Error(fault);
    return token;
  }
}
