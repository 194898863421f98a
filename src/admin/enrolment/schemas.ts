// What the commands that add and remove gateways answer.
import * as v from 'valibot';

export const addedGatewaySchema = v.object({
  id: v.string(),
  joinString: v.string(),
  /** Where the string sends the gateway. */
  url: v.string(),
  expires: v.string(),
  /** An earlier string for this ID was still unused, and no longer works. */
  withdrewEarlier: v.boolean(),
  warnings: v.array(v.string()),
});

export const removedGatewaySchema = v.object({
  id: v.string(),
  credential: v.boolean(),
  joinString: v.boolean(),
  /** The path of its `<remoteCSE>`. */
  registration: v.nullable(v.string()),
  /** Its ID was put on the block list, since the loss of a credential would not keep it out. */
  blocked: v.boolean(),
  /** The path of the copies that it replicated. */
  copies: v.nullable(v.string()),
  readings: v.number(),
  readingsDeleted: v.boolean(),
});

export type AddedGateway = v.InferOutput<typeof addedGatewaySchema>;
export type RemovedGateway = v.InferOutput<typeof removedGatewaySchema>;
