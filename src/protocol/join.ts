// How a gateway joins an IN-CSE: one line of JSON each way, on the TLS port of the embedded broker. The connection
// reaches neither the broker nor a resource, so a join string can be used for nothing else.
import * as v from 'valibot';
import { GATEWAY_ID } from './join-string.js';

export const joinRequestSchema = v.object({
  id: v.pipe(v.string(), v.regex(GATEWAY_ID)),
  token: v.pipe(v.string(), v.regex(/^[\da-f]{32}$/)),
  /** The gateway chooses its lasting secret, so that it can repeat a request whose answer was lost. */
  secret: v.pipe(v.string(), v.regex(/^[A-Za-z\d]{32}$/)),
  /** Asks what would happen, and leaves the token unused. */
  dryRun: v.boolean(),
});

const acceptedSchema = v.object({
  upstream: v.object({ id: v.string(), name: v.string(), spId: v.string() }),
  /** The authority to trust from now on, in PEM. Missing if that is a public one. */
  ca: v.optional(v.string()),
  /** The IN-CSE's clock, in milliseconds since 1970. */
  time: v.pipe(v.number(), v.minValue(0), v.maxValue(8e15)),
});

export const joinAnswerSchema = v.union([
  acceptedSchema,
  /** The join string will never work. */
  v.object({ refused: v.string() }),
  /** The IN-CSE has a fault, and the same request may work later. */
  v.object({ failed: v.string() }),
]);

export type JoinRequest = v.InferOutput<typeof joinRequestSchema>;
export type JoinAccepted = v.InferOutput<typeof acceptedSchema>;
export type JoinAnswer = v.InferOutput<typeof joinAnswerSchema>;
