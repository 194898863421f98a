// The bytes of the journal. Each record starts on a sector and is padded to the next, so no write touches another's.
//
//   record   CRC-32 of the rest (4), journal ID (8), sequence number (6), size of the file (6), length (4), changes
//   change   lengths of the table's name (1), the key (2) and the value (4), then those three
//
// Numbers are little-endian. An empty name repeats the last one, and a value length of 2^32 - 1 means a removal.
// Record 0 has no changes, and stays at the start of the file to show whose journal it is.
import { crc32 } from 'node:zlib';
import { Corruption } from '../corruption.js';
import { MAX_KEY_BYTES, writeRawKey } from '../overlay/raw-key.js';

export const SECTOR_BYTES = 512;
export const ID_BYTES = 8;

const [ID_AT, SEQUENCE_AT, FILE_BYTES_AT, LENGTH_AT, HEADER_BYTES] = [4, 12, 18, 24, 28];
const CHANGE_HEADER_BYTES = 7;
const REMOVED = 0xffff_ffff;

export interface TableChange {
  readonly table: string;
  /** A raw key. */
  readonly key: string;
  /** Null removes the key. */
  readonly value: Uint8Array | null;
}

export interface RecordHeader {
  /** Random, and new each time that the gateway has stopped cleanly. */
  readonly id: Buffer;
  readonly sequence: number;
  /** The file had this size on the disk before the record was written. */
  readonly fileBytes: number;
}

export interface JournalRecord {
  readonly sequence: number;
  readonly start: number;
  /** After its padding. */
  readonly end: number;
  /** For `readChanges`. */
  readonly body: Buffer;
}

/** Padding included. */
export function recordBytes(changes: readonly TableChange[]): number {
  let bytes = HEADER_BYTES;
  let lastTable = '';
  for (const { table, key, value } of changes) {
    if (table !== lastTable) bytes += Buffer.byteLength((lastTable = table));
    bytes += CHANGE_HEADER_BYTES + key.length + (value?.length ?? 0);
  }
  return padded(bytes);
}

/** Fills the first `recordBytes` of `target`. */
export function writeRecord(target: Buffer, header: RecordHeader, changes: readonly TableChange[]): void {
  const view = new DataView(target.buffer, target.byteOffset, target.length);
  let end = HEADER_BYTES;
  let lastTable = '';
  for (const { table, key, value } of changes) {
    const nameBytes = table === lastTable ? 0 : target.write((lastTable = table), end + CHANGE_HEADER_BYTES);
    view.setUint8(end, nameBytes);
    view.setUint16(end + 1, key.length, true);
    view.setUint32(end + 3, value ? value.length : REMOVED, true);
    end = writeRawKey(key, target, end + CHANGE_HEADER_BYTES + nameBytes);
    if (value) target.set(value, end);
    end += value?.length ?? 0;
  }
  target.set(header.id, ID_AT);
  target.writeUIntLE(header.sequence, SEQUENCE_AT, 6);
  target.writeUIntLE(header.fileBytes, FILE_BYTES_AT, 6);
  target.writeUInt32LE(end - HEADER_BYTES, LENGTH_AT);
  target.writeUInt32LE(crc32(target.subarray(ID_AT, end)), 0);
  target.fill(0, end, padded(end));
}

/**
 * The records after number `folded`, in order, wherever they lie in the file.
 *
 * A record is written only when the one before it is on the disk. So a power cut can spoil only the last, which was
 * never answered and is left out. If one is missing before a later one, this throws `Corruption`.
 */
export function parseJournal(file: Buffer, id: Buffer, folded: number): JournalRecord[] {
  if (recordAt(file, 0, id, -1)?.sequence !== 0)
    throw new Corruption('its journal is missing, or belongs to another store');
  const records: JournalRecord[] = [];
  for (let start = SECTOR_BYTES; start < file.length;) {
    const record = recordAt(file, start, id, folded);
    if (record) records.push(record);
    start = record?.end ?? start + SECTOR_BYTES;
  }
  records.sort((one, other) => one.sequence - other.sequence);
  for (const [index, { sequence }] of records.entries()) {
    const expected = folded + 1 + index;
    if (sequence !== expected) throw new Corruption(`record ${expected} of its journal is damaged`);
  }
  return records;
}

/** The values are views of `body`. */
export function* readChanges(body: Buffer): Generator<TableChange> {
  let table = '';
  for (let start = 0; start < body.length;) {
    if (start + CHANGE_HEADER_BYTES > body.length) throw malformed();
    const [keyBytes, valueBytes] = [body.readUInt16LE(start + 1), body.readUInt32LE(start + 3)];
    const nameStart = start + CHANGE_HEADER_BYTES;
    const keyStart = nameStart + body.readUInt8(start);
    const valueStart = keyStart + keyBytes;
    start = valueBytes === REMOVED ? valueStart : valueStart + valueBytes;
    if (keyStart > nameStart) table = body.toString('utf8', nameStart, keyStart);
    if (start > body.length || table === '' || keyBytes === 0 || keyBytes > MAX_KEY_BYTES) throw malformed();
    const value = valueBytes === REMOVED ? null : body.subarray(valueStart, start);
    yield { table, key: body.toString('latin1', keyStart, valueStart), value };
  }
}

/** Undefined unless a whole record of this journal, with a number above `after`, starts there. */
function recordAt(file: Buffer, start: number, id: Buffer, after: number): JournalRecord | undefined {
  if (start + HEADER_BYTES > file.length) return undefined;
  if (id.compare(file, start + ID_AT, start + SEQUENCE_AT) !== 0) return undefined;
  const sequence = file.readUIntLE(start + SEQUENCE_AT, 6);
  const end = start + HEADER_BYTES + file.readUInt32LE(start + LENGTH_AT);
  if (sequence <= after || end > file.length) return undefined;
  if (crc32(file.subarray(start + ID_AT, end)) !== file.readUInt32LE(start)) return undefined;
  if (file.readUIntLE(start + FILE_BYTES_AT, 6) > file.length)
    throw new Corruption('its journal is cut short');
  return { sequence, start, end: padded(end), body: file.subarray(start + HEADER_BYTES, end) };
}

function padded(bytes: number): number {
  return Math.ceil(bytes / SECTOR_BYTES) * SECTOR_BYTES;
}

function malformed(): Corruption {
  return new Corruption('a record of its journal is malformed');
}
