// The question put to the authorizer, and its answers.
import type { Originator } from '../identity/originator.js';
import type { Policy } from '../policy/compile.js';
import type { Kind, PrivilegeName } from '../policy/model.js';
import { RequestError } from '../protocol/errors.js';
import { Status } from '../protocol/status.js';
import type { RuleListName } from '../resources/rule-lists.js';
import type { Resource } from '../store/resource.js';

/** Who asks, and in what circumstances. */
export interface Caller {
  readonly originator: Originator;
  /** Unknown behind an external broker or another CSE. */
  readonly address: string | undefined;
  readonly user: string | undefined;
  readonly time: number | undefined;
  /** Role-IDs that have been proved. */
  readonly roles?: readonly string[];
  /** If present, nothing more may be spent: only these limits, already paid for, can match. */
  readonly paid?: readonly Counter[];
}

export interface Access {
  readonly operation: PrivilegeName;
  readonly resource: Resource;
  /** `la` or `ol`, if the resource was reached that way. */
  readonly alias?: string;
  /** What a Create makes, or the descendant to be listed. */
  readonly child?: Kind;
  /** Those that the request carries or names. */
  readonly attributes?: readonly string[];
  /** `links`: a change of who governs the resource. `members`: a request through a group's `fopt`. */
  readonly concerns?: 'links' | 'members';
}

/** One rule list of a stored policy. */
export interface Source {
  readonly policy: Resource;
  readonly list: RuleListName;
  readonly rules: Policy;
}

/** One `acl` in a stored policy. */
export interface Counter {
  readonly source: Source;
  readonly rule: number;
  readonly context: number;
}

export function isSameCounter(first: Counter, second: Counter): boolean {
  const sameList =
    first.source.policy.revision === second.source.policy.revision &&
    first.source.list === second.source.list;
  return sameList && first.rule === second.rule && first.context === second.context;
}

export interface Permit {
  /** The attributes that may be shown. Undefined for all. */
  readonly visible: ReadonlySet<string> | undefined;
  /** To be spent, durably, before the response. */
  readonly counters: readonly Counter[];
}

export const UNRESTRICTED: Permit = { visible: undefined, counters: [] };

/** The local rules say no. Its message tells the originator nothing about them. */
export class Refusal extends RequestError {
  constructor(
    readonly access: Access,
    cause = `the originator has no ${access.operation.toUpperCase()} privilege here`,
  ) {
    super(Status.noPrivilege, cause);
  }
}
