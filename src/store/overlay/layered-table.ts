import type { Database } from 'lmdb';
import { copyOf, merge, type RawRange } from './merge.js';
import { PackedMap, type RawCursor } from './packed-map.js';
import { type ReadContext, VerifiedTable } from './verified-table.js';

/** A read that passes more removals than this is a slow one. */
const FEW_REMOVALS = 32;
/** Passing this many takes about as long as folding them into LMDB. */
const MAX_REMOVALS_PASSED = 20_000;

/** What the tables of one store share. */
export interface LayerContext extends ReadContext {
  /** True while a write's function runs. Only that sees what is not yet durable. */
  isWriting: boolean;
  /** Called when reads keep passing removals, as they do at the head of a queue. */
  onSlowReads(table: LayeredTable): void;
}

/** One table in raw keys and stored bytes: the changes that are held in memory, newest first, and below them LMDB. */
export class LayeredTable {
  /** Made by the writes of the present commit. */
  readonly pending = new PackedMap();
  /** In the journal. */
  durable = new PackedMap();
  /** In the journal, and on their way into LMDB. */
  folding = new PackedMap();
  readonly stored: VerifiedTable;
  #durableGrowth = 0;
  #foldingGrowthPerByte = 0;
  #removalsPassed = 0;

  constructor(
    readonly name: string,
    readonly database: Database<Uint8Array, string>,
    private readonly context: LayerContext,
  ) {
    this.stored = new VerifiedTable(name, database, context, (key) => this.#changeOf(key) === null);
  }

  /** An estimate of the bytes that LMDB will gain, or lose, from the durable changes. */
  get growth(): number {
    return this.#durableGrowth + this.#foldingGrowthPerByte * this.folding.bytes;
  }

  /** The bytes last until the next use of any table, and may be lmdb's buffer with its `length` overridden. */
  get(key: string): Uint8Array | undefined {
    const value = this.#changeOf(key);
    return value === undefined ? this.stored.get(key) : (value ?? undefined);
  }

  /** The first `limit` entries, at least one, as verified copies. */
  read(range: RawRange, limit: number): { key: string; value: Buffer }[] {
    const entries: { key: string; value: Buffer }[] = [];
    let removals = 0;
    const stored = this.stored.cursor(range);
    try {
      merge([...this.#cursors(range), stored], range, (key, value) => {
        if (value) entries.push({ key, value: copyOf(value) });
        else removals++;
        return entries.length < limit;
      });
    } finally {
      stored.close();
    }
    if (removals > FEW_REMOVALS && (this.#removalsPassed += removals) > MAX_REMOVALS_PASSED)
      this.context.onSlowReads(this);
    return entries;
  }

  count(range: RawRange): number {
    const { start, end, exclusiveStart, reverse } = range;
    const { transaction } = this.context;
    let count = this.database.getKeysCount({ start, end, exclusiveStart, reverse, transaction });
    merge(this.#cursors(range), range, (key, value) => {
      count += Number(value !== null) - Number(this.stored.getUnverified(key) !== undefined);
      return true;
    });
    return count;
  }

  /** Throws if LMDB's page for this key is damaged. A change there would fail every checkpoint, and so every write. */
  requireReachable(key: string): void {
    if (this.durable.get(key) === undefined) this.stored.requireReachable(key);
  }

  /** Takes a change that the journal holds. Null removes the key. */
  apply(key: string, value: Uint8Array | null): void {
    const replaced = this.durable.get(key);
    this.#durableGrowth += footprintOf(key, value) - footprintOf(key, replaced);
    if (value) return this.durable.set(key, value);
    try {
      // A key that damage hides here would be hidden from the removal too, so a miss is not verified.
      const folding = this.folding.get(key);
      const below = folding === undefined ? this.stored.getUnverified(key) : folding;
      // An entry that came and went between two checkpoints leaves nothing behind.
      if (!below) return this.durable.delete(key);
      if (replaced === undefined) this.#durableGrowth -= footprintOf(key, below);
    } catch (error) {
      this.context.onError(error);
    }
    this.durable.set(key, null);
  }

  /** Sets the durable changes aside for a checkpoint. The last one must have ended. */
  beginFolding(): void {
    [this.folding, this.durable] = [this.durable, this.folding];
    this.#foldingGrowthPerByte = this.#durableGrowth / (this.folding.bytes || 1);
    this.#durableGrowth = this.#removalsPassed = 0;
  }

  /** The newest change in memory: a value, a removal (null), or none. */
  #changeOf(key: string): Uint8Array | null | undefined {
    let value = this.context.isWriting ? this.pending.get(key) : undefined;
    if (value === undefined) value = this.durable.get(key);
    return value === undefined ? this.folding.get(key) : value;
  }

  #cursors({ start, reverse }: RawRange): RawCursor[] {
    const cursors: RawCursor[] = [];
    if (this.context.isWriting && !this.pending.isEmpty) cursors.push(this.pending.cursor(start, reverse));
    if (!this.durable.isEmpty) cursors.push(this.durable.cursor(start, reverse));
    if (!this.folding.isEmpty) cursors.push(this.folding.cursor(start, reverse));
    return cursors;
  }
}

/** LMDB gives a large value whole pages, and leaves other pages about two thirds full. */
function footprintOf(key: string, value: Uint8Array | null | undefined): number {
  if (!value) return 0;
  const size = 10 + key.length + value.length;
  return size > 2000 ? Math.ceil(size / 4096) * 4096 : size * 1.5;
}
