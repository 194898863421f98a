// The results of the outbox commands.
import * as v from 'valibot';
import { gapSchema } from './command-schemas.js';

export const outboxTargetsSchema = v.array(
  v.object({
    id: v.string(),
    kind: v.string(),
    /** Of a URL, only the scheme, host and port. */
    target: v.string(),
    state: v.picklist(['sending', 'failing', 'scheduled']),
    backlog: v.number(),
    bytes: v.number(),
    waitingSeconds: v.optional(v.number()),
    lastError: v.optional(v.string()),
  }),
);
export type OutboxTarget = v.InferOutput<typeof outboxTargetsSchema>[number];

export const outboxListingSchema = v.object({
  targets: outboxTargetsSchema,
  droppedBy: v.record(v.string(), v.number()),
  gaps: v.array(gapSchema),
});
export type OutboxListing = v.InferOutput<typeof outboxListingSchema>;
