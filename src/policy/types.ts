// The inputs and the result of an access decision. The engine is a pure function of these.
import type { Circumstances } from '../protocol/circumstances.js';

/** The bits of `acop`. */
export const Privilege = { create: 1, retrieve: 2, update: 4, delete: 8, notify: 16, discover: 32 } as const;
export type PrivilegeName = keyof typeof Privilege;
/** The `acop` that permits everything. */
export const ALL_OPERATIONS = 63;

export interface AccessRequest {
  /** In absolute form. Undefined for a From that is no AE-ID or CSE-ID, which matches only `all`. */
  readonly originator: string | undefined;
  readonly operation: PrivilegeName;
  readonly target: AccessTarget;
  /** What a Create would make; for any other operation, the descendant of the target that is to be listed. */
  readonly child?: ResourceKind;
  /** The attributes that the request carries or names. Undefined for a full Retrieve. */
  readonly attributes?: readonly string[];
  /** Milliseconds since 1970. Undefined while the clock is known to be wrong. */
  readonly time: number | undefined;
  readonly circumstances: Circumstances;
  /** Role-IDs of the originator, already verified. */
  readonly roles?: readonly string[];
  readonly authenticated: boolean;
}

export interface ResourceKind {
  readonly type: number;
  /** A container definition or a management definition. */
  readonly specialization?: string | number;
}

/** The methods are called only for rules that need them. */
export interface AccessTarget extends ResourceKind {
  /** Whether the rules are an ancestor's. */
  readonly inherited: boolean;
  /** Its addresses in absolute form: by path, by ID, and by path from each ancestor's ID. */
  addresses(): readonly string[];
  /** The short names of all that it holds. */
  attributes(): readonly string[];
}

export interface Location {
  readonly latitude?: number;
  readonly longitude?: number;
  readonly country?: string;
}

/** One `acl`, by position. `policy` indexes the list that was given to the engine. */
export interface AccessLimitRef {
  readonly policy: number;
  readonly rule: number;
  readonly context: number;
}

/**
 * The look-ups that rules need besides the request. Addresses are passed as written in the rule, and `policy`
 * is the position of the rule's list, since an address counts only as its writer meant it.
 */
export interface PolicyInformation {
  /** Whether an ID that could be an `S…` AE's is a CSE's. Where it is absent, none is. */
  isCse?(originator: string): boolean;
  isMember(originator: string, group: string, policy: number): boolean;
  locationOf(originator: string): Location | undefined;
  attributeOf(resource: string, name: string, policy: number): unknown;
  /** How many uses of this `acl` have been consumed. */
  spent(limit: AccessLimitRef): number;
}

export interface PermitDecision {
  readonly permitted: true;
  /** The rule that decided. */
  readonly policy: number;
  readonly rule: number;
  /** The attributes that may be shown. Undefined for all. */
  readonly visible: ReadonlySet<string> | undefined;
  /** To be consumed before the response. */
  readonly limits: readonly AccessLimitRef[];
}

export type Decision = PermitDecision | { readonly permitted: false };
