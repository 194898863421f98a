// The entry in LMDB that names the store's journal, and the last record of it that LMDB holds in full. A store without
// this entry is complete in itself, and whatever journal lies beside it is ignored.
import type { Transaction } from 'lmdb';
import * as v from 'valibot';
import type { LayeredTable } from '../overlay/layered-table.js';
import { toRawKey } from '../overlay/raw-key.js';
import { damagedEntry, fromStored, toStored } from '../stored-value.js';
import { cborCodec } from '../value-codec.js';

export const CHECKPOINT_TABLE = 'checkpoint';
const KEY = toRawKey('journal');

const recordSchema = v.object({ id: v.pipe(v.string(), v.regex(/^[\da-f]{16}$/)), folded: v.number() });
export type CheckpointRecord = v.InferOutput<typeof recordSchema>;

export function readCheckpointRecord(
  { database }: LayeredTable,
  transaction?: Transaction,
): CheckpointRecord | undefined {
  // A range, so that an entry whose key is damaged is found too, and not taken for a clean stop.
  const [entry] = [...database.getRange({ start: undefined, limit: 1, transaction })];
  if (!entry) return undefined;
  const record = cborCodec().decode(fromStored(CHECKPOINT_TABLE, KEY, entry.value));
  if (entry.key !== KEY || !v.is(recordSchema, record)) throw damagedEntry(CHECKPOINT_TABLE, KEY);
  return record;
}

/** Inside a transaction of LMDB. */
export function writeCheckpointRecord(
  { database }: LayeredTable,
  record: CheckpointRecord | undefined,
): void {
  if (record) database.putSync(KEY, toStored(CHECKPOINT_TABLE, KEY, cborCodec().encode(record)));
  else database.removeSync(KEY);
}
