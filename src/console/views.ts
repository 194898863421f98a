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
  /** Left out where the policy is shown beside a resource that links it. */
  readonly governs?: Governed;
}

/** A path that ends in `/*` stands for all that is below. */
export interface Governed {
  readonly paths: readonly string[];
  readonly omitted: number;
}

export interface Point {
  readonly time: string;
  readonly text: string;
  /** The numbers in it, by member. A plain number has an empty name. */
  readonly numbers: readonly (readonly [name: string, value: number])[];
}

export interface Reading extends Point {
  readonly path: string;
}

/** `points` are oldest first. If there are fewer than `count`, they keep the extremes of each stretch of time. */
export interface SeriesView {
  readonly points: readonly Point[];
  readonly count: number;
}

export interface FormField {
  readonly name: string;
  readonly expected: string;
  readonly required: boolean;
  readonly value: string;
}

export interface DeviceView {
  readonly id: string;
  readonly name: string | null;
  readonly state: 'blocked' | 'overdue' | 'alive' | 'never seen';
  readonly lastSeen: string | null;
  readonly via: string | null;
  readonly address: string | null;
  readonly path: string | null;
  readonly lastValue: string | null;
  readonly lastValuePath: string | null;
}

export interface DevicePage extends Page<DeviceView> {
  /** Of all devices, whatever the search. */
  readonly counts: Readonly<Record<DeviceView['state'], number>>;
}

/** What is not known is null. */
export interface GatewayView {
  readonly id: string;
  readonly state: 'online' | 'offline' | 'added' | 'blocked';
  readonly lastContact: string | null;
  readonly via: string | null;
  readonly address: string | null;
  readonly version: string | null;
  readonly backlog: number | null;
  readonly gaps: number;
  /** In seconds. */
  readonly clockOffset: number | null;
  readonly policy: { readonly version: number; readonly error?: string; readonly refused?: number } | null;
  readonly clones?: readonly { readonly address: string | null; readonly backlog: number | null }[];
}

export interface FleetPage extends Page<GatewayView> {
  /** Of all gateways, whatever the search. */
  readonly counts: Readonly<Record<GatewayView['state'] | 'cloned', number>>;
}

export interface OutboxView {
  readonly targets: readonly {
    readonly id: string;
    readonly kind: string;
    readonly target: string;
    readonly state: string;
    readonly backlog: number;
    readonly bytes: number;
    readonly lastError?: string;
  }[];
  readonly omitted: number;
  readonly droppedBy: Readonly<Record<string, number>>;
  readonly gaps: readonly { container: string; reason: string; count: number; from: string; to: string }[];
}

export interface AccessView {
  readonly governedBy: string;
  readonly ways: readonly {
    originators: string[];
    operations: string[];
    description: string;
    policy?: string;
  }[];
  readonly subscribers: readonly {
    subscription: string;
    subscriber: string;
    recipients: string[];
    active: boolean;
  }[];
  readonly notes: readonly string[];
}

/** What saving a policy would do. In each list of lines, `+` starts a gain and `-` a loss. */
export interface PolicyChange {
  readonly path: string;
  readonly action: 'create' | 'update' | 'keep';
  readonly changes: readonly string[];
  readonly warnings: readonly string[];
  readonly access: readonly string[];
  readonly requests: readonly string[];
  /** Saving must quote it, which proves that this is still the change. */
  readonly digest: string;
}

export interface ResourceView {
  readonly path: string;
  readonly type: string;
  readonly attributes: readonly { readonly name: string; readonly text: string; readonly time?: string }[];
  /** Itself if it is a policy, else those of this gateway that it links. */
  readonly policies: readonly PolicyView[];
  /** The types of child that the console can create here. */
  readonly childTypes: readonly { readonly type: number; readonly name: string }[];
  readonly revision: string;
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
  readonly who: AccessView;
  readonly devices: DevicePage;
  readonly fleet: FleetPage;
  readonly outbox: OutboxView;
  readonly series: SeriesView;
  /** Changes when the resource does, or gains a reading. */
  readonly revision: string;
  /** How much deleting a resource would take along. */
  readonly extent: { readonly resources: number; readonly readings: number };
  readonly form: readonly FormField[];
  readonly words: { readonly text: string };
}

type AtPath = { readonly path: string };
type WithId = { readonly id: string };
type Entered = Readonly<Record<string, string>>;

/** What each action takes and gives, by the name after `/_/console/api/`. */
export interface Actions {
  readonly 'add-device': [WithId & { name?: string }, WithId & { secret?: string }];
  readonly 'block-device': [WithId, WithId];
  readonly 'unblock-device': [WithId, WithId];
  readonly 'remove-device': [WithId, WithId];
  readonly create: [AtPath & { type: number; fields: Entered }, AtPath];
  readonly update: [AtPath & { fields: Entered }, AtPath];
  readonly delete: [AtPath, AtPath];
  readonly send: [AtPath & { value: string }, AtPath];
  readonly 'preview-policy': [{ text: string }, PolicyChange];
  readonly 'save-policy': [{ text: string; digest: string }, AtPath];
  readonly 'retry-outbox': [WithId, WithId];
  readonly 'purge-outbox': [WithId, WithId];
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
  readonly cse: { readonly id: string; readonly name: string; readonly spId: string; readonly role: string };
  readonly started: string;
  readonly clones?: readonly string[];
  readonly health: { readonly status: 'ok' | 'degraded' | 'failing'; readonly clock: 'ok' | 'wrong' };
  readonly listeners: readonly string[];
  readonly certificates: readonly { readonly setting: string; readonly expires: string }[];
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
