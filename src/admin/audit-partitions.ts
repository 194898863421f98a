// Stores audit entries in one partition for each source, so that a flood evicts only entries of its own kind.
import type { Store } from '../store/store.js';
import { prefixed, type Table } from '../store/table.js';
import {
  type ChainHead,
  EMPTY_CHECKSUM,
  ENTRIES_TABLE,
  hashOf,
  HEADS_TABLE,
  type StoredEntry,
  toggled,
} from './audit-chain.js';
import type { AuditEntry } from './command-schemas.js';

/** How many entries each partition holds. The names are stored. */
export const PARTITION_SIZES = {
  refusals: 2000,
  adminReads: 500,
  adminWrites: 2000,
  // Changes to access, by who made them.
  operator: 2000,
  proved: 1000,
  unproved: 1000,
  gateway: 1000,
  // Writes under the audit label.
  provedPermits: 10_000,
  unprovedPermits: 5000,
} as const;
export type Partition = keyof typeof PARTITION_SIZES;

/** The partitions that many originators write to. */
const SHARED = new Set<Partition>(['refusals', 'proved', 'unproved', 'provedPermits', 'unprovedPermits']);
/** A full partition drops the oldest entry of its largest share, if that has more entries than this. */
export const FAIR_SHARE = 50;

export class AuditPartitions {
  readonly #entries: Table<[Partition, sequence: number], StoredEntry>;
  readonly #heads: Table<Partition, ChainHead>;
  readonly #byShare: Table<[Partition, share: string, sequence: number], true>;
  readonly #shareSizes: Table<[Partition, share: string], number>;

  constructor(store: Store) {
    this.#entries = store.table(ENTRIES_TABLE);
    this.#heads = store.table(HEADS_TABLE);
    this.#byShare = store.table('audit-authors');
    this.#shareSizes = store.table('audit-shares');
  }

  /** Call inside a write. */
  add(partition: Partition, entry: AuditEntry, share?: string): void {
    const before = this.#heads.get(partition) ?? this.#firstHead(partition);
    const sequence = before.sequence + 1;
    const linked = { ...entry, share, previous: before.hash };
    const hash = hashOf(partition, sequence, linked);
    this.#entries.put([partition, sequence], { ...linked, hash });
    const largest = SHARED.has(partition)
      ? this.#index(partition, shareOf(linked), sequence, before.largest)
      : undefined;
    const head = {
      sequence,
      hash,
      count: before.count + 1,
      checksum: toggled(before.checksum, hash),
      largest,
    };
    this.#heads.put(partition, head.count > PARTITION_SIZES[partition] ? this.#evict(partition, head) : head);
  }

  *newestFirst(partition: Partition): Generator<AuditEntry> {
    const range = { start: [partition, Infinity], end: [partition, 0], reverse: true };
    for (const { value } of this.#entries.entries(range)) {
      const { share: _share, previous: _previous, hash: _hash, ...entry } = value;
      yield entry;
    }
  }

  /** Takes in the entries from before the log was chained, so that a later change to them shows too. */
  #firstHead(partition: Partition): ChainHead {
    let head = { sequence: 0, hash: '', count: 0, checksum: EMPTY_CHECKSUM };
    for (const { key, value } of this.#entries.entries(prefixed(partition))) {
      const hash = hashOf(partition, key[1], value);
      // A chained entry means that the head was removed. Leaving it out keeps that visible.
      const checksum = value.hash === undefined ? toggled(head.checksum, hash) : head.checksum;
      head = { sequence: key[1], hash, count: head.count + 1, checksum };
    }
    return head;
  }

  /** Returns the share that is now the largest. */
  #index(partition: Partition, share: string, sequence: number, largest: string | undefined): string {
    const size = this.#sizeOf(partition, share) + 1;
    this.#shareSizes.put([partition, share], size);
    this.#byShare.put([partition, share, sequence], true);
    return largest === undefined || largest === share || size >= this.#sizeOf(partition, largest)
      ? share
      : largest;
  }

  #evict(partition: Partition, head: ChainHead): ChainHead {
    const { largest } = head;
    const isOver = largest !== undefined && this.#sizeOf(partition, largest) > FAIR_SHARE;
    const from = (isOver && this.#byShare.first(prefixed(partition, largest))?.key[2]) || 0;
    const oldest = this.#entries.first({ ...prefixed(partition), start: [partition, from] });
    if (!oldest) return head;
    const [, sequence] = oldest.key;
    this.#entries.remove(oldest.key);
    if (SHARED.has(partition)) this.#unindex(partition, shareOf(oldest.value), sequence);
    const checksum = toggled(head.checksum, hashOf(partition, sequence, oldest.value));
    return { ...head, count: head.count - 1, checksum };
  }

  #unindex(partition: Partition, share: string, sequence: number): void {
    if (!this.#byShare.get([partition, share, sequence])) return;
    const size = this.#sizeOf(partition, share) - 1;
    this.#byShare.remove([partition, share, sequence]);
    if (size > 0) this.#shareSizes.put([partition, share], size);
    else this.#shareSizes.remove([partition, share]);
  }

  /** An earlier version stored no sizes. */
  #sizeOf(partition: Partition, share: string): number {
    return this.#shareSizes.get([partition, share]) ?? this.#byShare.count(prefixed(partition, share));
  }
}

/** Characters of a malformed From that a key cannot hold are replaced. */
function shareOf({ share, from }: StoredEntry): string {
  return (share ?? from).replace(/[^!-~]/g, '?');
}
