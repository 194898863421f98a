// What the server tells the page. Both programs compile this file, so it imports nothing. Times are ISO 8601.

export interface Page<Item> {
  readonly items: readonly Item[];
  /** The `offset` of the next page, if there is one. */
  readonly next?: number;
}

export interface TreeEntry {
  readonly path: string;
  readonly name: string;
  readonly type: string;
  /** Whether it has children other than instances. */
  readonly branches: boolean;
}

export interface RuleList {
  readonly rules: readonly { readonly sentence: string; readonly warnings: readonly string[] }[];
  readonly omitted: number;
}

export interface PolicyView {
  readonly path: string;
  readonly grant: boolean;
  readonly privileges: RuleList;
  readonly selfPrivileges: RuleList;
}

export interface Reading {
  readonly path: string;
  readonly time: string;
  readonly text: string;
  /** The numbers in it, by member. A plain number has an empty name. */
  readonly numbers: readonly (readonly [name: string, value: number])[];
}

export interface ResourceView {
  readonly path: string;
  readonly type: string;
  readonly attributes: readonly { readonly name: string; readonly text: string; readonly time?: string }[];
  /** Itself if it is a policy, else those of this gateway that it links. */
  readonly policies: readonly PolicyView[];
  /** For a type that holds instances. The newest come first. */
  readonly readings?: {
    readonly newest: readonly Reading[];
    readonly total: number;
    readonly cause?: string;
  };
}

export interface GrantView {
  readonly originator: string;
  readonly resource: string;
  readonly server: string;
  readonly expires: string;
  readonly privileges: RuleList;
}

export interface ExplanationView {
  readonly permitted: boolean;
  readonly accesses: readonly {
    readonly operation: string;
    readonly target: string;
    readonly permitted: boolean;
    readonly governedBy: string;
    readonly policies: readonly { readonly path: string }[];
    readonly skipped: readonly string[];
    /** An indented line belongs to the one before it. */
    readonly reasons: readonly string[];
    readonly steps: readonly { step: string; server?: string; outcome: string; detail: string }[];
  }[];
  readonly notes: readonly string[];
}

/** By the name after `/_/console/api/`. */
export interface Answers {
  readonly children: Page<TreeEntry>;
  readonly find: Page<TreeEntry>;
  readonly resource: ResourceView;
  readonly policies: Page<PolicyView>;
  readonly grants: Page<GrantView>;
  readonly types: readonly { readonly type: number; readonly name: string }[];
  readonly why: ExplanationView;
}

export interface RefusalView {
  readonly time: string;
  readonly from: string;
  readonly operation: string;
  readonly target: string;
  readonly via?: string;
  readonly address?: string;
  readonly cause?: string;
  readonly childType?: number;
  readonly authenticated?: boolean;
  readonly count?: number;
}

/** The part of the gateway's status that the page shows. */
export interface StatusView {
  readonly cse: { readonly id: string; readonly name: string; readonly spId: string };
  readonly started: string;
  readonly health: { readonly status: 'ok' | 'degraded' | 'failing'; readonly clock: 'ok' | 'wrong' };
  readonly listeners: readonly string[];
  readonly uplink:
    | { readonly configured: false }
    | { readonly configured: true; id: string; url: string; state: string; since: string; cause?: string };
  readonly outbox: Readonly<Record<'backlog' | 'bytes' | 'failingTargets' | 'delivered' | 'dropped', number>>;
  readonly store: { readonly bytes: number; readonly fault?: string };
  readonly clock: { readonly time: string };
  readonly requests: Readonly<Record<'served' | 'refused' | 'rejected' | 'failed', number>>;
  readonly authorization: { readonly grants: number };
  readonly residentBytes: number;
}

/** A line of `/_/console/api/live`. */
export type LiveEvent =
  | { readonly kind: 'status'; readonly status: StatusView }
  | { readonly kind: 'history'; readonly refusals: readonly RefusalView[] }
  | { readonly kind: 'refusal'; readonly refusal: RefusalView }
  | { readonly kind: 'dropped'; readonly count: number };
