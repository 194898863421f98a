// Finds out what the tokens and Role-IDs in a request prove.
import type { Core } from '../../cse/core.js';
import { BoundedCache } from '../../protocol/bounded-cache.js';
import { badRequest, messageOf } from '../../protocol/errors.js';
import { absoluteId, type Home } from '../../protocol/identifiers.js';
import { readTexts } from '../../protocol/members.js';
import { parseTimestamp } from '../../protocol/time.js';
import { type Fields, quote, textOf } from '../../protocol/value.js';
import type { Resource } from '../../store/resource.js';
import { CACHED_TOKEN_BYTES, digestOf, Issuers, weightOf } from './issuers.js';
import { Lapses } from './lapses.js';
import { Register } from './register.js';
import type { Token } from './token.js';

/** What a request shows, unchecked. */
export interface Evidence {
  readonly tokens: readonly string[];
  readonly tokenIds: readonly string[];
  readonly localTokenIds: readonly string[];
  readonly roleIds: readonly string[];
}

/** On whose behalf evidence is examined. */
export interface Bearer {
  /** Absolute. */
  readonly holder: string;
  /** The CSE that hosts the target. */
  readonly audience: Home;
  readonly trial: boolean;
}

export interface Findings {
  readonly tokens: Token[];
  /** Those of them that came in full. One from a `<token>` must end when that is deleted, so it is not to be kept. */
  readonly presented: Token[];
  /** Those that a `<role>` gives. */
  readonly roles: string[];
  /** Why the rest does not count. */
  readonly faults: string[];
}

export const MOST_SHOWN = 8;
export const NO_EVIDENCE: Evidence = { tokens: [], tokenIds: [], localTokenIds: [], roleIds: [] };
/** What fits between the separators of the ATI header and option, a few times over. */
const PLAIN_ID = /^[\w.~@/-]{1,64}$/;
const MOST_ASSIGNED = 3;

export function readEvidence(fields: Fields): Evidence {
  const read = (name: string): string[] => {
    const items = readTexts(fields, name) ?? [];
    if (items.length > MOST_SHOWN) throw badRequest(`${name} may hold at most ${MOST_SHOWN} entries`);
    return items;
  };
  return {
    tokens: read('tkns'),
    tokenIds: read('tids'),
    localTokenIds: read('ltids'),
    roleIds: read('rids'),
  };
}

export function isEmpty({ tokens, tokenIds, localTokenIds, roleIds }: Evidence): boolean {
  return tokens.length + tokenIds.length + localTokenIds.length + roleIds.length === 0;
}

export class Examiner {
  readonly issuers: Issuers;
  readonly register: Register;
  readonly #lapses: Lapses;
  readonly #admin: string;
  /** Tokens that were shown in full, by holder and Token-ID, and by holder and Local-Token-ID. */
  readonly #kept = new BoundedCache<string, Token>(CACHED_TOKEN_BYTES, weightOf);

  constructor(private readonly core: Core) {
    this.issuers = new Issuers(core.settings.authorization.issuers, core.home);
    this.register = new Register(core);
    this.#lapses = new Lapses(core);
    this.#admin = absoluteId(core.settings.admin.originator, core.home) ?? '';
  }

  async examine(evidence: Evidence, bearer: Bearer): Promise<Findings> {
    const findings: Findings = { tokens: [], presented: [], roles: [], faults: [] };
    const take = async (name: string, find: () => Promise<Token> | Token | undefined): Promise<void> => {
      try {
        findings.tokens.push(await this.#inForce(await find(), bearer));
      } catch (error) {
        findings.faults.push(`${name} does not count: ${messageOf(error)}`);
      }
    };
    const { holder, audience } = bearer;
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
  keep(tokens: readonly Token[]): Fields | undefined {
    const ltia = tokens.map((token) => {
      const lti = `t${Buffer.from(token.digest, 'base64url').toString('hex', 0, 5)}`;
      this.#kept.set(`${token.holder} id ${token.id}`, token);
      this.#kept.set(`${token.holder} local ${lti}`, token);
      return { lti, tkid: token.id };
    });
    const sendable = ltia.filter(({ tkid }) => PLAIN_ID.test(tkid)).slice(0, MOST_ASSIGNED);
    return sendable.length > 0 ? { ltia: sendable } : undefined;
  }

  /** The `<role>` in force, made by the admin or by an issuer that may give it. */
  async assignmentOf(roleId: string, bearer: Bearer): Promise<Resource | undefined> {
    const makers = [this.#admin, ...this.issuers.ids.filter((id) => this.issuers.mayGive(id, roleId))];
    for (const role of makers.flatMap((maker) => this.register.roles(maker, bearer.holder, roleId)))
      if (await this.isCurrent(role.attributes, bearer)) return role;
    return undefined;
  }

  /** For the attributes of a `<role>`. It says nothing of who made it. */
  async isCurrent({ rlid, tkhd, tknb, tkna }: Readonly<Fields>, { holder, trial }: Bearer): Promise<boolean> {
    const [notBefore, notAfter] = [tknb, tkna].map((time) => parseTimestamp(textOf(time) ?? ''));
    if (notBefore === undefined || notAfter === undefined) return false;
    if (absoluteId(textOf(tkhd) ?? '', this.core.home) !== holder) return false;
    const digest = digestOf(`${holder} ${textOf(rlid)}`);
    return (await this.#lapses.faultOf({ digest, holder, notBefore, notAfter }, trial)) === undefined;
  }

  async #stored(id: string, bearer: Bearer): Promise<Token> {
    let failure: unknown = new Error('it is not known here');
    for (const { attributes } of this.register.tokens(id)) {
      try {
        const token = await this.issuers.verify(textOf(attributes.tkob) ?? '', bearer.audience);
        if (token.id === id) return await this.#inForce(token, bearer);
      } catch (error) {
        failure = error;
      }
    }
    throw failure;
  }

  async #inForce(token: Token | undefined, { holder, trial }: Bearer): Promise<Token> {
    if (!token) throw new Error('it is not known here; send it in full');
    const fault =
      token.holder === holder ? await this.#lapses.faultOf(token, trial) : 'it has another holder';
    if (fault !== undefined) throw new Error(fault);
    return token;
  }
}
