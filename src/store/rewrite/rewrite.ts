// Copies a store's tables into a draft, for a migration or a compaction.
import { statfsSync } from 'node:fs';
import { constants } from 'node:os';
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Database, RootDatabase } from 'lmdb';
import * as v from 'valibot';
import { codeOf, messageOf, OperatorError } from '../../protocol/errors.js';
import { Corruption } from '../corruption.js';
import { writeDraft } from '../draft-file.js';
import { usedBytesOf } from '../lmdb-files.js';
import { type StoreHeader, tableNamesOf } from '../store-header.js';

const MIB = 2 ** 20;
/** A transaction holds its pages in memory, and an entry that is not appended may take a page of its own. */
const [BATCH_BYTES, BATCH_ENTRIES] = [2 * MIB, 2000];
/** Checksums make the entries longer. Full pages usually make up for that, but the old ones may be full too. */
const GROWTH = 1.25;
/** LMDB gives the number, and reports a short write as EIO. */
const NO_ROOM = new Set<unknown>(
  (['ENOSPC', 'EDQUOT', 'EFBIG', 'EIO'] as const).flatMap((name) => [name, constants.errno[name]]),
);
const entryStats = v.object({ entryCount: v.number() });

/** A table with its keys and values as they lie on the disk. */
export type RawTable = Database<Buffer, Uint8Array>;

export interface Rewrite {
  /** Completes "there is too little room to". */
  readonly purpose: string;
  readonly header: StoreHeader;
  /** Gives what is to be done with each entry of a table. It is called for every table before any is copied. */
  copierFor(table: string, draft: RootDatabase): (key: Uint8Array, stored: Buffer) => void;
  onProgress?(done: number, total: number): void;
}

/** Leaves a complete draft in `directory`, or throws and leaves none. */
export async function rewrite(source: RootDatabase, directory: string, plan: Rewrite): Promise<void> {
  const tables = tableNamesOf(source).map((name) => ({ name, table: rawTable(source, name) }));
  const total = tables.reduce((sum, { table }) => sum + entryCountOf(table), 0);
  const needed = Math.ceil(GROWTH * tables.reduce((sum, { table }) => sum + usedBytesOf(table), 0)) + MIB;
  const noRoom = (cause: string): OperatorError =>
    new OperatorError(
      `there is too little room in ${directory} to ${plan.purpose}: it needs about ${Math.ceil(needed / MIB)} MiB, ` +
        `and ${cause}. The store is unchanged: make room and try again`,
    );
  const { bavail, bsize, blocks } = statfsSync(directory);
  // Some file systems report no size at all.
  if (blocks > 0 && bavail * bsize < needed)
    throw noRoom(`${Math.floor((bavail * bsize) / MIB)} MiB are free`);

  const fill = async (draft: RootDatabase): Promise<void> => {
    let done = 0;
    for (const { name, table, copy } of tables.map((each) => ({
      ...each,
      copy: plan.copierFor(each.name, draft),
    }))) {
      const end = done + entryCountOf(table);
      for (const batch of batchesOf(table)) {
        draft.transactionSync(() => batch.forEach(({ key, value }) => copy(key, value)));
        done += batch.length;
        if (done > end) break;
        plan.onProgress?.(done, total);
        // Lets the process see a signal.
        await nextTurn();
      }
      if (done !== end) throw new Corruption(`the table ${name} does not hold the entries that it counts`);
    }
  };
  try {
    await writeDraft(directory, plan.header, needed, fill);
  } catch (error) {
    throw NO_ROOM.has(codeOf(error)) ? noRoom(`a write failed (${messageOf(error)})`) : error;
  }
}

export function rawTable(root: RootDatabase, name: string): RawTable {
  const table: RawTable | undefined = root.openDB({ name, encoding: 'binary', keyEncoding: 'binary' });
  if (!table) throw new Corruption(`it has lost the table ${name}`);
  return table;
}

/** Adds entries in the order of their keys, which fills each page. */
export function appenderTo(draft: RootDatabase, name: string): (key: Uint8Array, stored: Buffer) => void {
  const table = rawTable(draft, name);
  let last: Uint8Array | undefined;
  return (key, stored) => {
    if (last && Buffer.compare(last, key) >= 0)
      throw new Corruption(`the keys of the table ${name} are out of order`);
    last = key;
    table.putSync(key, stored, { append: true });
  };
}

function entryCountOf(table: RawTable): number {
  return v.parse(entryStats, table.getStats()).entryCount;
}

function* batchesOf(table: RawTable): Generator<{ key: Uint8Array; value: Buffer }[]> {
  let [batch, bytes]: [{ key: Uint8Array; value: Buffer }[], number] = [[], 0];
  for (const entry of table.getRange()) {
    batch.push(entry);
    bytes += entry.key.length + entry.value.length;
    if (bytes < BATCH_BYTES && batch.length < BATCH_ENTRIES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
