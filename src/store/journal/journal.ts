import { randomBytes } from 'node:crypto';
import { fdatasyncSync, ftruncateSync, rmSync, statfsSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { sync } from '../lmdb-files.js';
import { chownToDirectoryOwner } from '../lock-files.js';
import { AlignedBuffer, DirectFile } from './direct-file.js';
import {
  ID_BYTES,
  type JournalRecord,
  SECTOR_BYTES,
  type TableChange,
  writeRecord,
} from './journal-format.js';

export const JOURNAL_FILE = 'journal.wal';

/** Record 0 has a block to itself. */
const RING_START = 4096;
/** The file grows by this much at a time, and keeps this much when the gateway stops. */
const STEP_BYTES = 128 * 1024;
const USUAL_RECORD_BYTES = 32 * 1024;
/** To hold more records, the file grows only while the disk has this many times its size free. */
const FREE_SPACE_FACTOR = 8;

/** The place after a record. */
export interface JournalPosition {
  readonly sequence: number;
  readonly offset: number;
}

/**
 * The file that makes each commit durable until a checkpoint has folded it into LMDB. It is a ring, filled with zeros
 * before use so that a write changes no metadata. One call runs at a time, but for `release`.
 */
export class Journal {
  /** The size up to which the file may grow, unless one record needs more. */
  capacity = STEP_BYTES;
  readonly #path: string;
  readonly #usualRecord = new AlignedBuffer(USUAL_RECORD_BYTES);
  #file: DirectFile | undefined;
  #fileBytes = 0;
  /** After the last record that LMDB holds, and after the last record. */
  #folded: JournalPosition;
  #last: JournalPosition;
  /** Where a write failed. The record may be on the disk all the same. */
  #failedAt: number | undefined;

  /** `records` are those that follow number `folded`. */
  constructor(
    private readonly directory: string,
    readonly id: Buffer = randomBytes(ID_BYTES),
    folded = 0,
    records: readonly Omit<JournalRecord, 'body'>[] = [],
  ) {
    this.#path = join(directory, JOURNAL_FILE);
    this.#folded = { sequence: folded, offset: records[0]?.start ?? RING_START };
    this.#last = { sequence: folded + records.length, offset: records.at(-1)?.end ?? RING_START };
  }

  get last(): JournalPosition {
    return this.#last;
  }

  get folded(): JournalPosition {
    return this.#folded;
  }

  get isEmpty(): boolean {
    return this.#last.sequence === this.#folded.sequence;
  }

  /** How much can be appended before a checkpoint is needed. */
  get freeBytes(): number {
    if (this.isEmpty) return Infinity;
    const [head, tail] = [this.#folded.offset, this.#last.offset];
    return tail <= head ? head - tail : Math.max(this.capacity - tail, 0) + head - RING_START;
  }

  /** Makes the file this journal's. What it held before has another ID, and so no longer counts. */
  async create(): Promise<void> {
    this.close();
    // An interrupted restore leaves the file linked into the folder of the store that it replaced.
    if ((statSync(this.#path, { throwIfNoEntry: false })?.nlink ?? 0) > 1) rmSync(this.#path);
    const file = this.#open();
    await this.#grow(file, STEP_BYTES);
    writeRecord(this.#usualRecord.bytes, { id: this.id, sequence: 0, fileBytes: STEP_BYTES }, []);
    await file.write(this.#usualRecord.bytes, SECTOR_BYTES, 0);
    sync(this.directory);
  }

  /** Opens the file to go on with it. If the disk fails, reads can still be served, and the next write tries again. */
  resume(): void {
    try {
      this.#open();
    } catch {
      // That write reports it.
    }
  }

  /** Where a record of this size can go at once. Undefined if `makeRoom` or a checkpoint must come first. */
  placeFor(bytes: number): number | undefined {
    const offset = this.#ringPlaceFor(bytes, this.capacity);
    const isReady = offset !== undefined && offset + bytes <= this.#fileBytes && this.#failedAt === undefined;
    return isReady ? offset : undefined;
  }

  /** Like `placeFor`, but grows the file if that helps. It throws if not even a checkpoint would make room. */
  async makeRoom(bytes: number): Promise<number | undefined> {
    const file = this.#open();
    await this.#eraseFailed(file);
    const offset = this.#ringPlaceFor(bytes, this.capacity);
    if (offset === undefined || offset + bytes <= this.#fileBytes) return offset;
    try {
      if (this.isEmpty || this.#hasFreeSpace()) await this.#grow(file, offset + bytes);
    } catch (error) {
      if (this.isEmpty) throw error;
    }
    return this.#ringPlaceFor(bytes, this.#fileBytes);
  }

  /** `onDurable` runs in the same turn in which `last` moves on, so that a checkpoint sees both or neither. */
  async append(
    changes: readonly TableChange[],
    bytes: number,
    offset: number,
    onDurable: () => void,
  ): Promise<void> {
    const file = this.#open();
    const sequence = this.#last.sequence + 1;
    const record = bytes <= USUAL_RECORD_BYTES ? this.#usualRecord : new AlignedBuffer(bytes);
    try {
      writeRecord(record.bytes, { id: this.id, sequence, fileBytes: this.#fileBytes }, changes);
      await file.write(record.bytes, bytes, offset);
    } catch (error) {
      this.#failedAt = offset;
      // If this fails too, `makeRoom` tries again before the next record.
      await this.#eraseFailed(file).catch(() => {});
      throw error;
    } finally {
      if (record !== this.#usualRecord) record.release();
    }
    if (this.isEmpty) this.#folded = { sequence: sequence - 1, offset };
    this.#last = { sequence, offset: offset + bytes };
    onDurable();
  }

  /** Lets the records up to `position` be overwritten, once LMDB has recorded that it holds them. */
  release(position: JournalPosition): void {
    if (position.sequence > this.#folded.sequence) this.#folded = position;
  }

  /** Once LMDB no longer refers to the journal. What is left lets the next start delete on a full disk. */
  shrink(): void {
    if (this.#file && this.#file.size > STEP_BYTES) ftruncateSync(this.#file.descriptor, STEP_BYTES);
  }

  close(): void {
    this.#file?.close();
    this.#file = undefined;
  }

  #ringPlaceFor(bytes: number, ringEnd: number): number | undefined {
    if (this.isEmpty) return RING_START;
    const [head, tail] = [this.#folded.offset, this.#last.offset];
    if (tail <= head) return tail + bytes <= head ? tail : undefined;
    if (tail + bytes <= ringEnd) return tail;
    return RING_START + bytes <= head ? RING_START : undefined;
  }

  async #grow(file: DirectFile, size: number): Promise<void> {
    const zeros = new AlignedBuffer(STEP_BYTES);
    try {
      for (; this.#fileBytes < size; this.#fileBytes += STEP_BYTES)
        await file.write(zeros.bytes, STEP_BYTES, this.#fileBytes);
    } finally {
      zeros.release();
    }
  }

  /** A write that was refused must not come back at the next start. */
  async #eraseFailed(file: DirectFile): Promise<void> {
    if (this.#failedAt === undefined) return;
    await file.write(this.#usualRecord.bytes.fill(0, 0, SECTOR_BYTES), SECTOR_BYTES, this.#failedAt);
    this.#failedAt = undefined;
  }

  #hasFreeSpace(): boolean {
    const { bavail, bsize, blocks } = statfsSync(this.directory);
    // Some file systems report no size at all.
    return blocks === 0 || bavail * bsize >= FREE_SPACE_FACTOR * this.#fileBytes;
  }

  #open(): DirectFile {
    if (this.#file) return this.#file;
    const file = DirectFile.openToWrite(this.#path);
    try {
      chownToDirectoryOwner(this.directory, this.#path);
      // A killed process may have left a record, or the file's size, in the cache alone.
      fdatasyncSync(file.descriptor);
    } catch (error) {
      file.close();
      throw error;
    }
    this.#fileBytes = file.size - (file.size % STEP_BYTES);
    return (this.#file = file);
  }
}
