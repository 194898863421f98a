import type { TableChange } from '../journal/journal-format.js';
import type { LayeredTable } from './layered-table.js';
import { copyOf } from './merge.js';

interface Undo {
  readonly table: LayeredTable;
  readonly key: string;
  /** What the pending layer held before: a value, a removal (null), or nothing. */
  readonly before: Buffer | null | undefined;
}

/** What the writes of one commit have changed, in the pending layers of their tables. */
export class PendingChanges {
  #log: Undo[] = [];

  /** How many changes have been made. `undoAfter` takes it. */
  get count(): number {
    return this.#log.length;
  }

  /** Null removes the key. */
  set(table: LayeredTable, key: string, value: Uint8Array | null): void {
    const before = table.pending.get(key);
    this.#log.push({ table, key, before: before && copyOf(before) });
    table.pending.set(key, value);
  }

  undoAfter(count: number): void {
    for (const { table, key, before } of this.#log.splice(count).toReversed()) {
      if (before === undefined) table.pending.delete(key);
      else table.pending.set(key, before);
    }
  }

  /** The last change to each key, table by table. The values last until `clear`. */
  list(): TableChange[] {
    const changes: TableChange[] = [];
    for (const { name, pending } of new Set(this.#log.map(({ table }) => table))) {
      for (const cursor = pending.cursor(); cursor.key !== undefined; cursor.advance())
        changes.push({ table: name, key: cursor.key, value: cursor.value() });
    }
    return changes;
  }

  clear(): void {
    for (const { table } of this.#log) if (!table.pending.isEmpty) table.pending.clear();
    this.#log = [];
  }
}
