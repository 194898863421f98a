// The question put to the authorizer, and its answers.
import type { Originator } from '../authentication/originator.js';
import type { CompiledRuleSet } from '../policy/compile.js';
import type { PrivilegeName, ResourceKind } from '../policy/types.js';
import { ANNOUNCED, ResourceType } from '../protocol/resource-types.js';
import { Status } from '../protocol/status.js';
import type { RuleListName } from '../resources/compiled-policies.js';
import type { Resource } from '../store/resource.js';
import { RequestError } from '../util/request-error.js';
import type { Circumstances } from '../protocol/circumstances.js';

/** Who asks, and in what circumstances. */
export interface Caller {
  readonly originator: Originator;
  readonly circumstances: Circumstances;
  readonly time: number | undefined;
  /** Role-IDs that have been proved. */
  readonly roles?: readonly string[];
  /** Absent where the request may consume a limit. Otherwise no rule with a limit matches, or only these. */
  readonly limits?: 'none' | { readonly consumed: readonly AccessLimitCounter[] };
  /** Collects the fetches of remote policies and groups that a decision had to do without. */
  readonly pendingFetches?: Set<Promise<void>>;
  /** What tokens and servers have said of this one request. */
  readonly temporaryPrivileges?: readonly TemporaryPrivilege[];
  /** Grants, and the rules of tokens and servers, do not count. Proved roles still do. */
  readonly ignoreTemporary?: boolean;
}

/** Roles and rules that hold for some resources only, and are not stored. */
export interface TemporaryPrivilege {
  covers(access: RequestedAccess): boolean;
  readonly roles?: readonly string[];
  readonly source?: PolicySource;
}

export interface RequestedAccess {
  readonly operation: PrivilegeName;
  readonly resource: Resource;
  /** `la` or `ol`, if the resource was reached that way. */
  readonly alias?: string;
  /** What a Create makes, or the descendant to be listed. */
  readonly child?: ResourceKind;
  /** Those that the request carries or names. */
  readonly attributes?: readonly string[];
  /** `links`: a change of who governs the resource. `members`: a request through a group's `fopt`. */
  readonly concerns?: 'links' | 'members';
}

const REGISTRATIONS = new Set<unknown>([
  ResourceType.ae,
  ResourceType.remoteCse,
  ResourceType.cseBase + ANNOUNCED,
]);

export function isRegistration({ operation, resource, child }: RequestedAccess): boolean {
  return resource.type === ResourceType.cseBase && operation === 'create' && REGISTRATIONS.has(child?.type);
}

/** One rule list of a policy. */
export type PolicySource = StoredPolicySource | ExternalPolicySource;

export interface StoredPolicySource {
  readonly policy: Resource;
  readonly list: RuleListName;
  readonly rules: CompiledRuleSet;
}

/** Rules from a token, a server or another CSE. Nothing counts their uses, so a context with a limit never matches. */
export interface ExternalPolicySource extends Omit<StoredPolicySource, 'policy'> {
  readonly policy?: undefined;
  readonly name: string;
}

export function externalPolicySource(
  name: string,
  rules: CompiledRuleSet,
  list: RuleListName = 'pv',
): PolicySource {
  return { name, list, rules };
}

/** One `acl` in a stored policy. */
export interface AccessLimitCounter {
  readonly source: StoredPolicySource;
  readonly rule: number;
  readonly context: number;
}

export function isSameCounter(first: AccessLimitCounter, second: AccessLimitCounter): boolean {
  const sameList =
    first.source.policy.revision === second.source.policy.revision &&
    first.source.list === second.source.list;
  return sameList && first.rule === second.rule && first.context === second.context;
}

export interface Permit {
  /** The attributes that may be shown. Undefined for all. */
  readonly visible: ReadonlySet<string> | undefined;
  /** To be consumed, durably, before the response. */
  readonly counters: readonly AccessLimitCounter[];
}

export const UNRESTRICTED: Permit = { visible: undefined, counters: [] };

/** The local rules say no. Its message tells the originator nothing about them. */
export class AccessDeniedError extends RequestError {
  constructor(
    readonly access: RequestedAccess,
    cause = `the originator has no ${access.operation.toUpperCase()} privilege here`,
  ) {
    super(Status.noPrivilege, cause);
  }
}
