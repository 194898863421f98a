// The results of the device commands. The gateway imports only the types.
import * as v from 'valibot';
import { isValue, type Value } from '../../util/value.js';

const textOrNull = v.nullable(v.string());

export const deviceSchema = v.object({
  id: v.string(),
  /** The operator's own words for it. */
  name: textOrNull,
  /** ISO 8601, or null if it was never heard. */
  lastSeen: textOrNull,
  via: textOrNull,
  address: textOrNull,
  /** The usual seconds between its reports, once known. */
  interval: v.nullable(v.number()),
  overdue: v.boolean(),
  blocked: v.boolean(),
  hasCredential: v.boolean(),
  /** Of its AE, or null if it has not registered. */
  path: textOrNull,
  /** Of the newest reading in any of its containers. A long value is cut, and then is text. */
  lastValue: v.custom<Value>(isValue),
  lastValueTime: textOrNull,
  lastValuePath: textOrNull,
});
export type Device = v.InferOutput<typeof deviceSchema>;

/** `secret` is there only if the gateway made it. */
export const addedDeviceSchema = v.object({
  id: v.string(),
  identity: v.string(),
  name: v.optional(v.string()),
  secret: v.optional(v.string()),
});
export type AddedDevice = v.InferOutput<typeof addedDeviceSchema>;

export const importedDevicesSchema = v.object({
  added: v.array(addedDeviceSchema),
  /** How many rows named a device that was already there, with no other secret. */
  existing: v.number(),
});
export type ImportedDevices = v.InferOutput<typeof importedDevicesSchema>;

/** What `device remove` takes away, or would. */
export const removedDeviceSchema = v.object({
  id: v.string(),
  credential: v.boolean(),
  path: textOrNull,
});
export type RemovedDevice = v.InferOutput<typeof removedDeviceSchema>;
