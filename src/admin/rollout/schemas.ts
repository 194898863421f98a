// What the control commands behind `postern fleet apply`, `promote`, `rollback` and `versions` answer.
import { policyFileSchema } from '../policies/schemas.js';
import * as v from 'valibot';

const text = v.string();
const texts = v.array(text);
const count = v.number();

export const versionSchema = v.object({
  version: count,
  /** Patterns of CSE-IDs. */
  to: texts,
  /** Until it is promoted, only these get it. */
  canary: v.optional(texts),
  /** The name of the operator's file. */
  file: text,
  /** The version whose content it brings back. */
  restores: v.optional(count),
  /** In ISO 8601. */
  published: text,
  digest: text,
  bytes: count,
});
export type PublishedVersion = v.InferOutput<typeof versionSchema>;

const policies = policyFileSchema.entries.policies;

/** What publishing would do. The command compares the policies, which takes too long to do in the IN-CSE. */
export const planSchema = v.object({
  /** The latest version so far. Publishing fails if there is another by then. */
  latest: count,
  to: texts,
  canary: v.optional(texts),
  restores: v.optional(count),
  policies,
  /** The gateways that it is for, by the version that they hold, with the CSE-ID and the CSEBase's name of the first. */
  changes: v.array(
    v.object({
      from: count,
      gateways: texts,
      home: v.object({ spId: text, id: text, name: text }),
      policies,
    }),
  ),
  warnings: texts,
});
export type RolloutPlan = v.InferOutput<typeof planSchema>;

const resultSchema = v.object({
  id: text,
  /** The version in force there, and the one that should be. */
  version: v.optional(count),
  wanted: v.optional(count),
  /** `none`: no version is for it. `off`: it takes no policies, or has never said that it does. */
  state: v.picklist(['applied', 'pending', 'failed', 'refused', 'none', 'off']),
  error: v.optional(text),
  warnings: v.optional(texts),
  blocks: v.optional(v.picklist(['current', 'pending'])),
  /** When it reported this, in ISO 8601. */
  reported: v.optional(text),
});
export type RolloutResult = v.InferOutput<typeof resultSchema>;

/** The latest version comes first. */
export const overviewSchema = v.object({ versions: v.array(versionSchema), gateways: v.array(resultSchema) });
export type RolloutOverview = v.InferOutput<typeof overviewSchema>;
