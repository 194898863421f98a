// The result of `fleet.list`. The gateway imports only the type.
import * as v from 'valibot';

const textOrNull = v.nullable(v.string());
const numberOrNull = v.nullable(v.number());

/** Times are ISO 8601. What is not known is null. */
export const listedGatewaySchema = v.object({
  id: v.string(),
  online: v.boolean(),
  /** `added` is one that may join, and has not. */
  state: v.picklist(['online', 'offline', 'added', 'blocked']),
  lastContact: textOrNull,
  via: textOrNull,
  address: textOrNull,
  /** The readings in the gaps that it has reported, and when the latest gap ends. */
  gaps: v.number(),
  lastGap: textOrNull,
  /** When it said what follows. */
  reported: textOrNull,
  version: textOrNull,
  backlog: numberOrNull,
  dropped: numberOrNull,
  /** Its clock less the IN-CSE's, in seconds. */
  clockOffset: numberOrNull,
  /** Null if it takes no policies. */
  policy: v.nullable(
    v.object({ version: v.number(), error: v.optional(v.string()), refused: v.optional(v.number()) }),
  ),
  /** Present only while other gateways with this ID are on standby. */
  clones: v.optional(v.array(v.object({ address: textOrNull, backlog: numberOrNull }))),
});
export type ListedGateway = v.InferOutput<typeof listedGatewaySchema>;
