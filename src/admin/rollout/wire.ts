// The batches by which a gateway keeps up with its IN-CSE. The gateway asks and the IN-CSE answers, so nothing that
// changes access ever arrives in a request. docs/fleet-policies.md describes the exchange.
import { createHash } from 'node:crypto';
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import * as v from 'valibot';
import { fields, readAs, shortText, whole } from '../../network/batching/batch-format.js';
import { MAX_ADDRESS_LENGTH } from '../../protocol/address.js';
import { decodeCbor, encodeCbor } from '../../protocol/codecs/cbor.js';
import { messageOf, OperatorError } from '../../protocol/errors.js';
import { MAX_ID_LENGTH } from '../../protocol/identifiers.js';
import type { Value } from '../../util/value.js';

/** A file's size, both as CBOR and compressed. */
export const MAX_FILE_BYTES = 8 << 20;
/** A link of 2,400 bit/s carries this within the default time-out. */
export const FIRST_PART_BYTES = 2048;
export const MAX_PART_BYTES = 64 << 10;
export const MAX_REASON_LENGTH = 300;
export const MAX_WARNINGS = 3;
export const MAX_GRANTS_REVIEWED = 50;
const MAX_NESTING = 32;

const reason = v.pipe(v.string(), v.maxLength(MAX_REASON_LENGTH));
const id = v.pipe(v.string(), v.maxLength(MAX_ID_LENGTH));

/** What a gateway holds. It has no members if the gateway takes no policies. */
export const reportSchema = v.object({
  policy: v.optional(
    v.object({
      /** The version in force, or 0. */
      version: whole,
      digest: v.optional(shortText),
      /** A later version that could not be applied, and why. */
      failed: v.optional(whole),
      error: v.optional(reason),
      /** A version that was offered, and is not later. */
      refused: v.optional(whole),
      warnings: v.optional(v.pipe(v.array(reason), v.maxLength(MAX_WARNINGS))),
    }),
  ),
  /** The digest of the last block list that it took. */
  blocks: v.optional(shortText),
  /** Random, from a gateway that wants the offer signed. */
  challenge: v.optional(shortText),
});
export type RolloutReport = v.InferOutput<typeof reportSchema>;

const fileEntries = { digest: shortText, bytes: v.pipe(whole, v.minValue(1), v.maxValue(MAX_FILE_BYTES)) };
export type OfferedFile = { readonly digest: string; readonly bytes: number };

/** The answer to a report. */
export const offerSchema = v.object({
  policy: v.optional(v.object({ version: whole, ...fileEntries })),
  blocks: v.optional(v.object(fileEntries)),
  /** Changes with anything that the IN-CSE's grants rest on. */
  grants: shortText,
  /** The whole policy file, if it is small and new to the gateway. That saves an exchange with each of them. */
  file: v.optional(v.instance(Uint8Array)),
  signature: v.optional(v.instance(Uint8Array)),
});
export type RolloutOffer = v.InferOutput<typeof offerSchema>;

/** A digest, an offset and a length. The answer is those bytes, or null if the file is not on offer to this gateway. */
export const partRequestSchema = v.tuple([shortText, whole, whole]);

/** The answer lists the positions of the grants that must end. */
export const reviewSchema = v.pipe(
  v.array(
    v.object({
      originator: id,
      resource: v.pipe(v.string(), v.maxLength(MAX_ADDRESS_LENGTH)),
      rules: v.pipe(v.array(fields), v.maxLength(100)),
      tokens: v.array(id),
    }),
  ),
  v.maxLength(MAX_GRANTS_REVIEWED),
);

const blockEntries = { kind: v.picklist(['id', 'token']), value: id };
export const blockFileSchema = v.object({
  /** Rises with each change. It is a time in milliseconds, so that it also rises on an IN-CSE that has lost its data. */
  stamp: whole,
  blocked: v.array(v.object(blockEntries)),
  /** Each with the stamp of the list that first lacked it. */
  lifted: v.array(v.object({ ...blockEntries, stamp: whole })),
});
export type FleetBlockFile = v.InferOutput<typeof blockFileSchema>;

export function digestOf(bytes: Uint8Array | string): string {
  return createHash('sha256').update(bytes).digest('base64url');
}

export function packFile(content: Value): Uint8Array {
  const plain = encodeCbor(content);
  const packed = deflateRawSync(plain);
  if (Math.max(plain.length, packed.length) <= MAX_FILE_BYTES) return packed;
  throw new OperatorError(`the file takes ${plain.length} bytes, and a gateway takes ${MAX_FILE_BYTES}`);
}

/** Throws an `OperatorError`. It never unpacks more than the limit. */
export function unpackFile<Schema extends v.GenericSchema>(
  schema: Schema,
  packed: Uint8Array,
): v.InferOutput<Schema> {
  try {
    const plain = inflateRawSync(packed, { maxOutputLength: MAX_FILE_BYTES });
    return readAs(schema, decodeCbor(plain, MAX_NESTING), 'it');
  } catch (error) {
    throw new OperatorError(`the file cannot be read: ${messageOf(error)}`);
  }
}
