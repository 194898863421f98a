import { setImmediate as nextTurn } from 'node:timers/promises';
import type { LmdbEnvironment } from '../lmdb-environment.js';
import type { LayeredTable } from '../overlay/layered-table.js';
import type { LayeredTables } from '../overlay/layered-tables.js';
import { Checkpoint } from './checkpoint.js';
import { CHECKPOINT_TABLE, readCheckpointRecord, writeCheckpointRecord } from './checkpoint-record.js';
import { Journal, type JournalPosition } from './journal.js';
import { recordBytes, type TableChange } from './journal-format.js';
import { replay } from './replay.js';

const MIB = 2 ** 20;
/**
 * The memory that changes may take before a checkpoint. Writes to many containers share pages of LMDB only if several
 * to each are folded together, so the limit rises with the number of clusters.
 */
const [MIN_MEMORY, MEMORY_PER_CLUSTER, MAX_MEMORY] = [MIB, 512, 7 * MIB];
/** Writes go on during a checkpoint until they have filled this much more. */
const MEMORY_SLACK = MIB / 2;
/** A lone reading takes several times as much of the journal as of memory. */
const [JOURNAL_PER_MEMORY, MAX_JOURNAL] = [8, 32 * MIB];

/** Makes changes durable in the journal, and decides when they are folded into LMDB. */
export class Committer {
  readonly #journal: Journal;
  readonly #recordTable: LayeredTable;
  /** Whether LMDB names the journal. It does from the first write until a clean stop. */
  #isInUse: boolean;
  #memoryLimit = MIN_MEMORY;
  /** A checkpoint of all tables has the position in the journal that it reaches. */
  #running: { checkpoint: Checkpoint; position?: JournalPosition } | undefined;
  #slice: Promise<void> | undefined;
  #hasFailed = false;

  /** Replays the journal. `onFailure` is told of a checkpoint that fails while no write waits for it. */
  constructor(
    private readonly environment: LmdbEnvironment,
    private readonly tables: LayeredTables,
    directory: string,
    private readonly onFailure: (error: unknown) => void,
  ) {
    this.#recordTable = tables.open(CHECKPOINT_TABLE);
    const record = readCheckpointRecord(this.#recordTable);
    this.#isInUse = record !== undefined;
    this.#journal = record
      ? new Journal(
          directory,
          Buffer.from(record.id, 'hex'),
          record.folded,
          replay(directory, tables, record),
        )
      : new Journal(directory);
    if (record) this.#journal.resume();
    // The last process did not finish this checkpoint, and the cause may still be there.
    this.#hasFailed = this.#isCheckpointDue();
  }

  /** Resolves once the changes are on the disk, and reads see them. One call runs at a time. */
  async commit(changes: readonly TableChange[]): Promise<void> {
    const bytes = recordBytes(changes);
    const isReady = this.#isInUse && !this.#hasFailed && !(this.#running && this.#isMemoryFull());
    const offset = (isReady ? this.#journal.placeFor(bytes) : undefined) ?? (await this.#makeRoom(bytes));
    await this.#journal.append(changes, bytes, offset, () => this.tables.apply(changes));
    if (!this.#running && this.#isCheckpointDue()) this.start();
  }

  /** Starts a checkpoint of one table or of all, unless one is running. */
  start(only?: LayeredTable): void {
    if (this.#running || this.#journal.isEmpty) return;
    this.#running = only
      ? { checkpoint: new Checkpoint([only]) }
      : { checkpoint: new Checkpoint(this.tables.all), position: this.#journal.last };
    this.#runInBackground();
  }

  /** Resolves once LMDB holds all that is durable now. */
  async foldAll(): Promise<void> {
    const { sequence } = this.#journal.last;
    while (this.#running || this.#journal.folded.sequence < sequence) {
      this.start();
      await this.#nextSlice();
    }
  }

  /** Leaves LMDB complete in itself. If the disk does not allow that, the journal stays for the next start. */
  async close(): Promise<void> {
    try {
      if (!this.#isInUse) return;
      await this.foldAll();
      await this.#transact(() => writeCheckpointRecord(this.#recordTable, undefined));
      this.#journal.shrink();
    } catch (error) {
      this.onFailure(error);
    } finally {
      this.#journal.close();
    }
  }

  async #makeRoom(bytes: number): Promise<number> {
    if (!this.#isInUse) {
      await this.#journal.create();
      await this.#transact(() => this.#writeRecord(0));
      this.#isInUse = true;
    }
    // While a checkpoint fails, so do writes. The journal would only put that off, and hide it from the operator.
    if (this.#hasFailed) {
      this.start();
      await this.#nextSlice();
      this.#runInBackground();
    }
    while (this.#running && this.#isMemoryFull()) await this.#nextSlice();
    for (;;) {
      const offset = await this.#journal.makeRoom(bytes);
      if (offset !== undefined) return offset;
      if (this.#journal.isEmpty) continue;
      this.start();
      await this.#nextSlice();
    }
  }

  #isMemoryFull(): boolean {
    return this.tables.measure().bytes >= this.#memoryLimit + MEMORY_SLACK;
  }

  /** Adjusts the limits too. Call it only between checkpoints, since one empties what they go by. */
  #isCheckpointDue(): boolean {
    const { bytes, clusters } = this.tables.measure();
    const journal = this.#journal;
    this.#memoryLimit = Math.min(Math.max(clusters * MEMORY_PER_CLUSTER, MIN_MEMORY), MAX_MEMORY);
    journal.capacity = Math.max(
      journal.capacity,
      Math.min(this.#memoryLimit * JOURNAL_PER_MEMORY, MAX_JOURNAL),
    );
    return bytes >= this.#memoryLimit || journal.freeBytes < journal.capacity / 4;
  }

  #runInBackground(): void {
    if (this.#running) this.#nextSlice().then(() => this.#runInBackground(), this.onFailure);
  }

  /** Joins the slice that is being written, or else writes one. */
  #nextSlice(): Promise<void> {
    return (this.#slice ??= this.#writeSlice().finally(() => (this.#slice = undefined)));
  }

  async #writeSlice(): Promise<void> {
    if (!this.#running) return;
    const { checkpoint, position } = this.#running;
    try {
      const slice = await this.#transact(() => {
        const written = checkpoint.writeSlice();
        if (written.isLast && position) this.#writeRecord(position.sequence);
        return written;
      });
      slice.confirm();
      this.#hasFailed = false;
      if (!slice.isLast) return;
      if (position) this.#journal.release(position);
      this.#running = undefined;
    } catch (error) {
      this.#hasFailed = true;
      throw error;
    }
  }

  #writeRecord(folded: number): void {
    writeCheckpointRecord(this.#recordTable, { id: this.#journal.id.toString('hex'), folded });
  }

  async #transact<T>(work: () => T): Promise<T> {
    const { root } = this.environment;
    // This pause also lets another process open the store.
    await nextTurn();
    const result = await this.environment.withLock(() => root.transaction(work));
    root.resetReadTxn();
    return result;
  }
}
