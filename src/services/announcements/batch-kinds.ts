// The batches in which a gateway replicates to a Postern IN-CSE. Paths are below the gateway's <CSEBaseAnnc>.
import { createHash } from 'node:crypto';
import * as v from 'valibot';
import { anyValue, fields, integer, whole } from '../../network/batching/batch-format.js';
import { NEVER } from '../../protocol/time.js';
import type { Marks } from '../../store/backlog/epoch-ranges.js';
import { GAP_REASONS } from '../../store/backlog/gap-log.js';
import { isName } from '../../store/tree.js';
import { type Fields, isFields, type Value } from '../../util/value.js';

export const BatchKind = {
  compare: 'compare',
  prune: 'prune',
  readings: 'readings',
  deletions: 'deletions',
  gaps: 'gaps',
} as const;

export const MAX_READINGS_PER_BATCH = 1000;
export const MAX_ITEMS_PER_BATCH = 256;
export const MAX_BUCKETS = 1024;

const path = v.pipe(v.string(), v.maxLength(4096));
const time = v.pipe(whole, v.maxValue(NEVER));
/** So that an instance's ID can hold it. */
const position = v.pipe(whole, v.maxValue(10 ** 14));
const items = <Item extends v.GenericSchema>(item: Item): v.GenericSchema<unknown, v.InferOutput<Item>[]> =>
  v.pipe(v.array(item), v.maxLength(MAX_ITEMS_PER_BATCH));

/** The digest of each bucket of copies, and the path after which the answer goes on. */
export const compareSchema = v.tuple([
  v.pipe(v.array(whole), v.minLength(1), v.maxLength(MAX_BUCKETS)),
  path,
]);
/** A copy's path, its digest, its marks, and the time of its last reading or 0. */
const listedSchema = v.tuple([path, whole, v.array(v.tuple([whole, position])), time]);
export type ListedCopy = v.InferOutput<typeof listedSchema>;
/** The buckets that differ, their copies by path, and whether more follow. */
export const inventorySchema = v.tuple([v.array(whole), v.array(listedSchema), v.boolean()]);

/** Copies without an original, and for each whether the gateway knows that the original was deleted. */
export const pruneSchema = items(v.tuple([path, v.boolean()]));

/**
 * Readings by column, which compresses well: a holder's path, the epoch, the steps from one position to the next,
 * those from one time to the next, each `con` or null, and each reading's other attributes unless none has any.
 * A holder's first series in a session ends with the path of the original, since its copy is named by IDs.
 */
const seriesSchema = v.tuple([
  path,
  whole,
  v.array(position),
  v.array(integer),
  v.array(anyValue),
  v.array(fields),
  v.optional(v.string()),
]);
export type ReceivedSeries = v.InferOutput<typeof seriesSchema>;
export type Series = [
  path: string,
  epoch: number,
  positions: number[],
  times: number[],
  contents: Value[],
  others: Fields[],
  ...originalPath: string[],
];
export const readingsSchema = items(seriesSchema);
/** The readings that were refused: the index of their series, and their position. */
export const refusalsSchema = v.nullable(v.array(v.tuple([whole, position])));

export const deletionsSchema = items(v.tuple([path, whole, position]));
export type Deletion = [path: string, epoch: number, position: number];

export const gapsSchema = items(
  v.object({
    id: v.pipe(v.string(), v.check(isName)),
    path,
    reason: v.picklist(GAP_REASONS),
    count: position,
    first: position,
    last: position,
    from: time,
    to: time,
  }),
);

/** Stands for a copy's attributes and the rules for its readers, however their maps are ordered. */
export function digestOfCopy(content: Fields, readers: Value): number {
  return hashOf([content, readers]);
}

/** Sums up copies in buckets, so that only the buckets that differ need to be listed. */
export class BucketDigests {
  readonly digests: number[];

  constructor(count: number) {
    this.digests = Array.from({ length: count }, () => 0);
  }

  bucketOf(path: string): number {
    return hashOf(path) % this.digests.length;
  }

  add(path: string, digest: number, marks: Marks): void {
    const bucket = this.bucketOf(path);
    const sum = (this.digests[bucket] ?? 0) + hashOf([path, digest, ...(marks.at(-1) ?? [])]);
    this.digests[bucket] = sum % 2 ** 32;
  }
}

function hashOf(value: Value): number {
  return createHash('sha256')
    .update(JSON.stringify(canonical(value)))
    .digest()
    .readUInt32BE();
}

/** Bytes become base64, as they do on a JSON uplink. */
function canonical(value: Value | undefined): Value | undefined {
  if (value instanceof Uint8Array) return Buffer.from(value).toString('base64');
  if (Array.isArray(value)) return value.map((item) => canonical(item) ?? null);
  if (!isFields(value)) return value;
  return Object.fromEntries(
    Object.keys(value)
      .sort()
      .map((name) => [name, canonical(value[name])]),
  );
}
