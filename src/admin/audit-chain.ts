// The stored form of the audit log, and the hashes that link its entries.
import { createHash } from 'node:crypto';
import type { AuditEntry } from './command-schemas.js';

export const ENTRIES_TABLE = 'audit';
export const HEADS_TABLE = 'audit-heads';

/** An entry from before the log was chained has no `previous` and no `hash`. */
export type StoredEntry = AuditEntry & {
  /** Whose share of the partition it counts toward, where that is not its From. */
  readonly share?: string;
  /** The hash of the entry before it in its partition. Empty for the first. */
  readonly previous?: string;
  readonly hash?: string;
};

/** What a partition should hold. Entries are also dropped from its middle, so the links alone cannot show a loss. */
export interface ChainHead {
  readonly sequence: number;
  readonly hash: string;
  readonly count: number;
  /** The XOR of the hashes of all entries held. */
  readonly checksum: string;
  /** The share that was the largest when it last grew. */
  readonly largest?: string;
}

export const EMPTY_CHECKSUM = '0'.repeat(64);

/** SHA-256 of the entry's place and of all its members but `hash`. */
export function hashOf(partition: string, sequence: number, entry: StoredEntry): string {
  const members = Object.entries<unknown>(entry)
    .filter(([name, value]) => name !== 'hash' && value !== undefined)
    .map(([name, value]) => [name, typeof value === 'string' ? value.toWellFormed() : value] as const)
    .sort(([first], [second]) => (first < second ? -1 : 1));
  return createHash('sha256')
    .update(JSON.stringify([partition, sequence, members]))
    .digest('hex');
}

/** Adds a hash to a checksum, or takes it out again. */
export function toggled(checksum: string, hash: string): string {
  return (BigInt(`0x${checksum}`) ^ BigInt(`0x${hash}`)).toString(16).padStart(64, '0');
}
