// What two Posterns say to each other. Each message is an Update of a virtual child of the gateway's <remoteCSE>,
// so any other CSE answers 4004. Members that a reader does not know are ignored, which leaves room for more.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import * as v from 'valibot';
import type { PayloadLimits } from '../../protocol/binding.js';
import { decodeCbor, encodeCbor } from '../../protocol/codecs/cbor.js';
import { badRequest, messageOf } from '../../protocol/errors.js';
import { type Fields, isFields, plainValue, type Value } from '../../util/value.js';

export const BATCH_VERSION = 1;
/** The most batches that a gateway may have sent and not had answered. */
export const MAX_BATCHES_IN_FLIGHT = 24;
/** Room for the request around a batch. */
const ENVELOPE_BYTES = 600;
/** How much larger than a payload a batch may be once unpacked, so that any one payload fits. */
const WRAPPING_BYTES = 256;
/** More than any gateway accepts, since one deep item must not hold up the rest. Handlers check each item. */
const MAX_NESTING = 264;

export const whole = v.pipe(v.number(), v.safeInteger(), v.minValue(0));
export const integer = v.pipe(v.number(), v.safeInteger());
export const shortText = v.pipe(v.string(), v.maxLength(64));
export const fields = v.custom<Fields>(isFields, 'must be a map');
/** The decoders yield nothing else. */
export const anyValue = v.custom<Value>((value) => value !== undefined, 'is missing');

const identity = {
  version: whole,
  /** Random, and made with the store. A backup and a cloned card have the same. */
  store: shortText,
  /** Random, and new with each start. */
  boot: shortText,
  time: whole,
  payloadBytes: whole,
};

/** The gateway's greeting. Any part of the gateway may add to `status`. */
export const helloSchema = v.object({
  ...identity,
  status: fields,
  /** Postern's version. */
  software: v.optional(shortText),
  /** Seconds between its reports of the status. */
  checkInterval: v.optional(v.pipe(whole, v.maxValue(86_400))),
  /** Tells a gateway from its clone. See `placeOfStore`. */
  place: v.optional(shortText),
  /** Seconds since it started. */
  uptime: v.optional(whole),
  /** From a gateway on standby, which has no session to say so in. */
  isStopping: v.optional(v.boolean()),
});
export type Hello = v.InferOutput<typeof helloSchema>;

export const welcomeSchema = v.object({
  ...identity,
  session: shortText,
  /** The kinds of batch that the IN-CSE takes. */
  kinds: v.array(v.string()),
  /** Another gateway with this ID is on standby. */
  hasClone: v.optional(v.boolean()),
});
export type Welcome = v.InferOutput<typeof welcomeSchema>;

/** In the place of a welcome, while another gateway has the ID. Until `isClone`, that one may have stopped. */
export const standbySchema = v.object({ 'pst:standby': v.object({ isClone: v.boolean() }) });

/** The gateway's time, its status or null if that has not changed, and whether it is stopping. */
export const statusReportSchema = v.tuple([whole, v.nullable(fields), v.optional(v.boolean())]);
/** The IN-CSE answers a status with null unless one of these is true. `hasNews`: something waits to be fetched. */
export const statusAnswerSchema = v.object({ hasNews: v.boolean(), hasClone: v.boolean() });
export type StatusAnswer = v.InferOutput<typeof statusAnswerSchema>;

/** A session's batches are numbered from 1, and handled in that order. */
export const batchSchema = v.tuple([shortText, whole, v.instance(Uint8Array)]);

/**
 * Acknowledges a batch and all before it. Its first member is the number of the last earlier batch that has an
 * answer of its own, or 0. The second is this batch's answer, or null.
 */
export const ackSchema = v.tuple([whole, anyValue]);

/** Throws a 4000 that names the fault. */
export function readAs<Schema extends v.GenericSchema>(
  schema: Schema,
  value: unknown,
  what: string,
): v.InferOutput<Schema> {
  const { success, output, issues } = v.safeParse(schema, value, { abortEarly: true });
  if (success) return output;
  throw badRequest(`${what} is malformed at ${v.getDotPath(issues[0]) ?? 'its top'}`);
}

export function isDeeperThan(sent: Value | undefined, levels: number): boolean {
  const value = plainValue(sent);
  const members = Array.isArray(value) ? value : isFields(value) ? Object.values(value) : undefined;
  return (
    members !== undefined && (levels === 0 || members.some((member) => isDeeperThan(member, levels - 1)))
  );
}

/** Undefined if a receiver with this limit would refuse it. */
export function pack(kind: string, content: Value, payloadBytes: number): Uint8Array | undefined {
  const plain = encodeCbor([kind, content]);
  const packed = plain.length <= payloadBytes + WRAPPING_BYTES ? deflateRawSync(plain) : undefined;
  return packed && packed.length <= payloadBytes - ENVELOPE_BYTES ? packed : undefined;
}

/** Throws a 4000. It never unpacks more than the limit. */
export function unpack(packed: Uint8Array, limits: PayloadLimits): [kind: string, content: Value] {
  const maxOutputLength = limits.payloadBytes + WRAPPING_BYTES;
  let plain;
  try {
    plain = inflateRawSync(packed, { maxOutputLength });
  } catch (error) {
    const cause = error instanceof RangeError ? `it is over ${maxOutputLength} bytes` : messageOf(error);
    throw badRequest(`the batch cannot be unpacked: ${cause}`);
  }
  const value = decodeCbor(plain, MAX_NESTING);
  return readAs(v.tuple([shortText, anyValue]), value, 'the batch');
}
