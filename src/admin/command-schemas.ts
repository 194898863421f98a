// The results of the control commands. The gateway imports only the types; a client validates with the schemas.
import * as v from 'valibot';
import { isValue, type Value } from '../util/value.js';

const text = v.string();
const count = v.number();
const optionalText = v.optional(text);
const texts = v.array(text);

const sinkState = v.picklist(['connecting', 'up', 'down']);

const healthSchema = v.object({
  status: v.picklist(['ok', 'degraded', 'failing']),
  store: v.picklist(['ok', 'unwritable', 'damaged']),
  uplink: v.picklist(['none', 'connecting', 'up', 'down', 'paused']),
  clock: v.picklist(['ok', 'wrong']),
  /** Present only with that sink. */
  postgresql: v.optional(sinkState),
  /** Present only while one is near its end, or past it. */
  certificate: v.optional(v.picklist(['expiring', 'expired'])),
  /** Present only while two gateways have one ID: this one's part, or `fleet` at their IN-CSE. */
  clone: v.optional(v.picklist(['active', 'standby', 'fleet'])),
});
export type Health = v.InferOutput<typeof healthSchema>;

/** Readings that will never reach the IN-CSE, or the database. At an IN-CSE, `gateway` is the one that reported them. */
export const gapSchema = v.object({
  gateway: optionalText,
  container: text,
  id: text,
  reason: text,
  count,
  /** The numbers at the end of the IDs of the first and the last reading. */
  first: count,
  last: count,
  from: text,
  to: text,
});
export type ShownGap = v.InferOutput<typeof gapSchema>;

/** Times are ISO 8601 here and below. Counts of events are since `started`, but for lost readings. */
export const statusSchema = v.object({
  cse: v.object({ id: text, name: text, spId: text, role: text }),
  started: text,
  health: healthSchema,
  listeners: texts,
  uplink: v.variant('configured', [
    v.object({ configured: v.literal(false) }),
    v.object({
      configured: v.literal(true),
      id: text,
      url: text,
      state: text,
      since: text,
      cause: optionalText,
      /** Whether the two ends have compared what they hold since the link came up. */
      synchronized: v.optional(v.boolean()),
    }),
  ]),
  outbox: v.object({
    backlog: count,
    bytes: count,
    targets: count,
    failingTargets: count,
    delivered: count,
    dropped: count,
    droppedBy: v.record(text, count),
  }),
  /** The latest. A gateway of version 0.1.0 has none. */
  gaps: v.optional(v.array(gapSchema), []),
  /** One sentence for each ID that two gateways have. Present only while there is one. */
  clones: v.optional(texts),
  postgresql: v.optional(
    v.object({
      url: text,
      table: text,
      state: sinkState,
      backlog: count,
      written: count,
      lost: v.record(text, count),
      gaps: v.array(gapSchema),
      lastError: v.optional(v.object({ cause: text, time: text })),
    }),
  ),
  store: v.object({ directory: text, bytes: count, pendingWrites: count, fault: optionalText }),
  clock: v.object({ state: v.picklist(['steady', 'ahead', 'behind']), time: text }),
  requests: v.object({ served: count, refused: count, rejected: count, failed: count }),
  authorization: v.object({ grants: count, copies: count, waiting: count, questions: v.record(text, count) }),
  /** The one that expires first comes first. */
  certificates: v.optional(v.array(v.object({ setting: text, expires: text })), []),
  compilations: count,
  residentBytes: count,
});
export type GatewayStatus = v.InferOutput<typeof statusSchema>;

/** Both hold names of settings. */
export const reloadResultSchema = v.object({ applied: texts, needsRestart: texts });
export type ReloadResult = v.InferOutput<typeof reloadResultSchema>;

const accessSchema = v.object({
  operation: text,
  target: text,
  permitted: v.boolean(),
  governedBy: text,
  policies: v.array(v.object({ id: text, path: text, list: text })),
  skipped: texts,
  /** The engine's `Explanation`, and the same as lines of text. */
  rules: v.optional(v.custom<Value>(isValue)),
  reasons: texts,
  /** What was tried after the local rules refused. */
  steps: v.array(v.object({ step: text, server: optionalText, outcome: text, detail: text })),
});
export type ExplainedAccess = v.InferOutput<typeof accessSchema>;

/** A request is permitted if all of its accesses are. `notes` say what could stop it besides the rules. */
export const explanationSchema = v.object({
  permitted: v.boolean(),
  /** Set if the request gets 4107 before any rule is read. `accesses` then says what would follow authentication. */
  needsAuthentication: v.optional(v.boolean()),
  accesses: v.array(accessSchema),
  notes: texts,
});
export type ExplainedRequest = v.InferOutput<typeof explanationSchema>;

/** What else `explain` needs to repeat a request. */
const requestDetails = { childType: v.optional(count), authenticated: v.optional(v.boolean()) };

const decisionSchema = v.object({
  time: text,
  /** `rejected` is any other 4xxx, and `failed` a 5xxx or 6xxx. */
  outcome: v.picklist(['served', 'refused', 'rejected', 'failed']),
  status: count,
  from: text,
  operation: text,
  target: text,
  via: text,
  address: optionalText,
  ...requestDetails,
  cause: optionalText,
});
export type WatchedRequest = v.InferOutput<typeof decisionSchema>;

export const watchItemSchema = v.variant('kind', [
  v.object({ kind: v.literal('started') }),
  v.object({ kind: v.literal('decision'), ...decisionSchema.entries }),
  v.object({ kind: v.literal('dropped'), count }),
]);
export type WatchItem = v.InferOutput<typeof watchItemSchema>;

export const AUDIT_KINDS = ['refusal', 'admin', 'policy', 'credential', 'grant', 'permit'] as const;

export const auditEntrySchema = v.object({
  kind: v.picklist(AUDIT_KINDS),
  time: text,
  from: text,
  operation: text,
  target: text,
  /** For an entry that stands for several requests: how many, and when the last one came. */
  count: v.optional(count),
  until: optionalText,
  status: v.optional(count),
  via: optionalText,
  address: optionalText,
  ...requestDetails,
  detail: optionalText,
});
export type AuditEntry = v.InferOutput<typeof auditEntrySchema>;

export const grantsSchema = v.array(
  v.object({
    id: text,
    originator: text,
    resource: text,
    server: text,
    expires: text,
    rules: v.custom<Value>(isValue),
  }),
);

export const appliedPolicySchema = v.object({
  path: text,
  action: v.picklist(['create', 'update', 'keep']),
  /** Each begins with `+`, `-` or `=`. */
  changes: texts,
  warnings: texts,
});
export type AppliedPolicy = v.InferOutput<typeof appliedPolicySchema>;
