import type { LayeredTable } from '../overlay/layered-table.js';
import { isSameCluster } from '../overlay/packed-map.js';

/** Reads wait while a slice is put into LMDB. They go on while it is written to the disk. */
const SLICE_MS = 5;
/** LMDB keeps the pages that a transaction changes in memory, and never gives that memory back. */
const SLICE_BYTES = 1 << 20;
/** What an entry is taken to change if it may be the first on its page. */
const CLUSTER_BYTES = 3072;

/** How far a checkpoint has got: the index of a table, and the next key in it. */
interface Progress {
  readonly table: number;
  readonly key?: string;
}

/**
 * Folds the durable changes of some tables into LMDB, in key order and in slices of one transaction each.
 *
 * Between slices LMDB holds a part of them. That does no harm: a change gives a key's whole value, so replaying the
 * journal over any such part leads to the same state.
 */
export class Checkpoint {
  readonly #tables: LayeredTable[];
  #progress: Progress = { table: 0 };

  constructor(tables: readonly LayeredTable[]) {
    this.#tables = tables.filter(({ durable }) => !durable.isEmpty);
    for (const table of this.#tables) table.beginFolding();
  }

  /** Inside a transaction of LMDB. Call `confirm` of the result once that is on the disk. */
  writeSlice(): { isLast: boolean; confirm(): void } {
    const reached = this.#write();
    return { isLast: reached.table === this.#tables.length, confirm: () => this.#confirm(reached) };
  }

  #write(): Progress {
    const deadline = performance.now() + SLICE_MS;
    let { table, key: start } = this.#progress;
    let [bytes, previous] = [0, ''];
    for (const { folding, database } of this.#tables.slice(table)) {
      for (const cursor = folding.cursor(start); cursor.key !== undefined; cursor.advance()) {
        const { key } = cursor;
        if (bytes >= SLICE_BYTES || (bytes > 0 && performance.now() > deadline)) return { table, key };
        const value = cursor.value();
        if (value) database.putSync(key, value);
        else database.removeSync(key);
        bytes += key.length + (value?.length ?? 0) + (isSameCluster(key, previous) ? 0 : CLUSTER_BYTES);
        previous = key;
      }
      [table, start] = [table + 1, undefined];
    }
    return { table };
  }

  #confirm(reached: Progress): void {
    for (const { stored } of this.#tables.slice(this.#progress.table, reached.table + 1)) stored.forgetGap();
    for (const { folding } of this.#tables.slice(this.#progress.table, reached.table)) folding.clear();
    if (reached.key !== undefined) this.#tables[reached.table]?.folding.dropBefore(reached.key);
    this.#progress = reached;
  }
}
