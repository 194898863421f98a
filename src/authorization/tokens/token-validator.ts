// Validates the tokens and Role-IDs in a request.
import type { BlockList } from '../../authentication/block-list.js';
import type { Settings } from '../../config/schema.js';
import { badRequest, messageOf } from '../../protocol/errors.js';
import { absoluteId, type CseIdentity } from '../../protocol/identifiers.js';
import { parseTimestamp } from '../../protocol/time.js';
import type { Repository } from '../../resources/repository.js';
import type { Resource } from '../../store/resource.js';
import { BoundedCache } from '../../util/bounded-cache.js';
import { readTexts } from '../../util/validate.js';
import { asString, type Fields, quote } from '../../util/value.js';
import { RoleTokenIndex } from './role-token-index.js';
import type { Token } from './token.js';
import { CACHED_TOKEN_BYTES, digestOf, TrustedIssuers, weightOf } from './trusted-issuers.js';
import { ValidityChecker } from './validity.js';

/** The tokens and roles that a request presents, not yet validated. */
export interface PresentedCredentials {
  readonly tokens: readonly string[];
  readonly tokenIds: readonly string[];
  readonly localTokenIds: readonly string[];
  readonly roleIds: readonly string[];
}

/** The originator and the CSE for which credentials are validated. */
export interface ValidationContext {
  /** Absolute. */
  readonly originatorId: string;
  /** The CSE that hosts the target. */
  readonly audience: CseIdentity;
  readonly dryRun: boolean;
}

export interface ValidationResult {
  readonly tokens: Token[];
  /** The tokens that came in full. Only these may be cached: one from a `<token>` ends when that is deleted. */
  readonly presented: Token[];
  /** The Role-IDs that a valid `<role>` assigns. */
  readonly roles: string[];
  /** Why each other credential was rejected. */
  readonly faults: string[];
}

export const MAX_PRESENTED = 8;
export const NO_CREDENTIALS: PresentedCredentials = {
  tokens: [],
  tokenIds: [],
  localTokenIds: [],
  roleIds: [],
};
/** A Token-ID that is short, and free of the separators of the ATI header and option. */
const PLAIN_ID = /^[\w.~@/-]{1,64}$/;
const MAX_ASSIGNED = 3;

export function readCredentials(fields: Fields): PresentedCredentials {
  const read = (name: string): string[] => {
    const items = readTexts(fields, name) ?? [];
    if (items.length > MAX_PRESENTED) throw badRequest(`${name} may hold at most ${MAX_PRESENTED} entries`);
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
  readonly index: RoleTokenIndex;
  readonly #validity: ValidityChecker;
  readonly #admin: string;
  /** Tokens that were shown in full, by holder and Token-ID, and by holder and Local-Token-ID. */
  readonly #cached = new BoundedCache<string, Token>(CACHED_TOKEN_BYTES, weightOf);

  constructor(
    repository: Pick<Repository, 'store' | 'tree' | 'clock'>,
    settings: Settings,
    private readonly home: CseIdentity,
    private readonly blockList: BlockList,
  ) {
    this.issuers = new TrustedIssuers(settings.authorization.issuers, home);
    this.index = new RoleTokenIndex(repository);
    this.#validity = new ValidityChecker(repository);
    this.#admin = absoluteId(settings.admin.originator, home) ?? '';
  }

  async validate(credentials: PresentedCredentials, context: ValidationContext): Promise<ValidationResult> {
    const validation: ValidationResult = { tokens: [], presented: [], roles: [], faults: [] };
    const addToken = async (name: string, find: () => Promise<Token> | Token | undefined): Promise<void> => {
      try {
        validation.tokens.push(await this.#requireValid(await find(), context));
      } catch (error) {
        validation.faults.push(`${name} does not count: ${messageOf(error)}`);
      }
    };
    const { originatorId: holder, audience } = context;
    const cached = (kind: string, id: string): Token | undefined => {
      const token = audience === this.home ? this.#cached.get(`${holder} ${kind} ${id}`) : undefined;
      return token && this.issuers.stillTrusts(token) ? token : undefined;
    };
    for (const [index, text] of credentials.tokens.entries())
      await addToken(`token ${index + 1}`, () => this.issuers.verify(text, audience));
    validation.presented.push(...validation.tokens);
    for (const id of credentials.tokenIds)
      await addToken(`token ${quote(id)}`, () => cached('id', id) ?? this.#findStoredToken(id, context));
    for (const id of credentials.localTokenIds)
      await addToken(`token ${quote(id)}`, () => cached('local', id));
    for (const role of credentials.roleIds) {
      if (await this.assignmentOf(role, context)) validation.roles.push(role);
      else if (
        !validation.tokens.some(({ permissions }) => permissions.some(({ roles }) => roles.includes(role)))
      )
        validation.faults.push(`nothing gives the originator the role ${quote(role)}`);
    }
    return validation;
  }

  /** Remembers tokens that came in full, and gives the `ati` by which their holder can name them from now on. */
  assignLocalTokenIds(tokens: readonly Token[]): Fields | undefined {
    const ltia = tokens.map((token) => {
      const lti = `t${Buffer.from(token.digest, 'base64url').toString('hex', 0, 5)}`;
      this.#cached.set(`${token.holder} id ${token.id}`, token);
      this.#cached.set(`${token.holder} local ${lti}`, token);
      return { lti, tkid: token.id };
    });
    const sendable = ltia.filter(({ tkid }) => PLAIN_ID.test(tkid)).slice(0, MAX_ASSIGNED);
    return sendable.length > 0 ? { ltia: sendable } : undefined;
  }

  /** The `<role>` in force, made by the admin or by an issuer that may give it. */
  async assignmentOf(roleId: string, context: ValidationContext): Promise<Resource | undefined> {
    const creators = [
      this.#admin,
      ...this.issuers.ids.filter(
        (id) => this.issuers.mayAssignRole(id, roleId) && !this.blockList.blocks(id),
      ),
    ];
    for (const role of creators.flatMap((creator) => this.index.roles(creator, context.originatorId, roleId)))
      if (await this.isCurrent(role.attributes, context)) return role;
    return undefined;
  }

  /** Whether a `<role>` is for this originator and valid now. It does not check who created it. */
  async isCurrent(
    { rlid, tkhd, tknb, tkna }: Readonly<Fields>,
    { originatorId: holder, dryRun }: ValidationContext,
  ): Promise<boolean> {
    const [notBefore, notAfter] = [tknb, tkna].map((time) => parseTimestamp(asString(time) ?? ''));
    if (notBefore === undefined || notAfter === undefined) return false;
    if (absoluteId(asString(tkhd) ?? '', this.home) !== holder) return false;
    const digest = digestOf(`${holder} ${asString(rlid)}`);
    return (
      (await this.#validity.invalidReason({ digest, holder, notBefore, notAfter }, dryRun)) === undefined
    );
  }

  isRevoked({ id, issuer = '' }: { readonly id: string; readonly issuer?: string }): boolean {
    return this.blockList.has('token', id) || this.blockList.blocks(absoluteId(issuer, this.home));
  }

  async #findStoredToken(id: string, context: ValidationContext): Promise<Token> {
    let failure: unknown = new Error('it is not known here');
    for (const { attributes } of this.index.tokens(id, context.originatorId)) {
      try {
        const token = await this.issuers.verify(asString(attributes.tkob) ?? '', context.audience);
        if (token.id === id) return await this.#requireValid(token, context);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #requireValid(
    token: Token | undefined,
    { originatorId: holder, dryRun }: ValidationContext,
  ): Promise<Token> {
    if (!token) throw new Error('it is not known here; send it in full');
    if (this.isRevoked(token)) throw new Error('it has been revoked');
    const fault =
      token.holder === holder ? await this.#validity.invalidReason(token, dryRun) : 'it has another holder';
    if (fault !== undefined) throw new Error(fault);
    return token;
  }
}
