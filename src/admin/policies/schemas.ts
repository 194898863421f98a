// What `policy.apply` takes, and what `policy.preview` and `policy.who` answer.
import * as v from 'valibot';
import { isValue, type Value } from '../../util/value.js';
import { appliedPolicySchema } from '../command-schemas.js';

const text = v.string();
const texts = v.array(text);
const rules = v.array(v.custom<Value>(isValue));
const declared = v.array(v.object({ path: text, pv: rules, pvs: v.optional(rules), attachTo: texts }));

/** The rules are checked in full when they are stored. */
export const policyFileSchema = v.object({
  policies: v.array(
    v.object({ name: text, parent: v.optional(text), pv: rules, pvs: v.optional(rules), attachTo: texts }),
  ),
});

const changedRequestSchema = v.object({
  from: text,
  operation: text,
  target: text,
  address: v.optional(text),
  /** How often it came, and when last, in ISO 8601. */
  count: v.number(),
  time: v.optional(text),
  /** After the change. */
  permitted: v.boolean(),
  /** The paths of the policies that govern it, before or after. */
  policies: texts,
});
export type ChangedRequest = v.InferOutput<typeof changedRequestSchema>;

/** `before` and `after` are for `diffPolicies`, which takes too long to run inside the gateway's write. */
export const previewSchema = v.object({
  applied: v.array(appliedPolicySchema),
  before: declared,
  after: declared,
  /** How many recent requests were decided again, and those with another outcome. */
  replayed: v.number(),
  requests: v.array(changedRequestSchema),
});
export type PolicyPreview = v.InferOutput<typeof previewSchema>;

const wayInSchema = v.object({
  /** `relink` may change who governs the resource, and `members` may use a group's `fopt`. */
  via: v.picklist([
    'admin',
    'creator',
    'custodian',
    'announcer',
    'registered',
    'policy',
    'site',
    'grant',
    'relink',
    'members',
    'ancestor',
  ]),
  /** As the rule writes them. */
  originators: texts,
  operations: texts,
  description: text,
  policy: v.optional(text),
  /** Counted from 0. */
  rule: v.optional(v.number()),
  /** The members of each group among the originators, through nested groups. */
  groups: v.optional(v.record(text, texts)),
  /** What is left of each limit. */
  usesLeft: v.optional(v.array(v.number())),
  expires: v.optional(text),
});
export type WayIn = v.InferOutput<typeof wayInSchema>;

export const accessReportSchema = v.object({
  target: text,
  governedBy: text,
  ways: v.array(wayInSchema),
  /** `active` is false while the rules let the subscriber read nothing. */
  subscribers: v.array(
    v.object({ subscription: text, subscriber: text, recipients: texts, active: v.boolean() }),
  ),
  /** Who gets everything if no linked policy is left. */
  fallback: v.optional(text),
  /** Ways in that cannot be listed from here. */
  notes: texts,
});
export type AccessReport = v.InferOutput<typeof accessReportSchema>;
