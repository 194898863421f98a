// Checks the audit log against its hashes. It is synchronous, so it sees one snapshot.
import * as v from 'valibot';
import type { Store } from '../../store/store.js';
import {
  type ChainHead,
  EMPTY_CHECKSUM,
  ENTRIES_TABLE,
  hashOf,
  HEADS_TABLE,
  type StoredEntry,
  toggled,
} from '../audit-chain.js';

/** The newest entry of each partition. Kept on another machine, they show a log that was rewritten as a whole. */
export const headsSchema = v.record(v.string(), v.object({ sequence: v.number(), hash: v.string() }));
export type Heads = v.InferOutput<typeof headsSchema>;

export interface AuditReport {
  entries: number;
  /** The entries of partitions that have had no new one since the log was chained. Nothing vouches for them. */
  unchained: number;
  /** The partitions that have since dropped the entry which the earlier report ended with. */
  readonly dropped: string[];
  readonly faults: string[];
  readonly heads: Heads;
}

type Row = { readonly sequence: number; readonly entry: StoredEntry };

/** `earlier` is the `heads` of an earlier report. */
export function verifyAudit(store: Store, earlier: Heads = {}): AuditReport {
  const rows = new Map<string, Row[]>();
  for (const { key, value } of entriesOf<[string, number], StoredEntry>(store, ENTRIES_TABLE)) {
    const [partition, sequence] = key;
    if (!rows.has(partition)) rows.set(partition, []);
    rows.get(partition)?.push({ sequence, entry: value });
  }
  const heads = new Map(
    entriesOf<string, ChainHead>(store, HEADS_TABLE).map(({ key, value }) => [key, value]),
  );
  const report: AuditReport = { entries: 0, unchained: 0, dropped: [], faults: [], heads: {} };
  for (const partition of new Set([...rows.keys(), ...heads.keys(), ...Object.keys(earlier)])) {
    const [held, head, noted] = [rows.get(partition) ?? [], heads.get(partition), earlier[partition]];
    const faults = [...faultsOf(partition, held, head)];
    report.entries += held.length;
    if (head) report.heads[partition] = { sequence: head.sequence, hash: head.hash };
    else report.unchained += held.length;
    if (noted) {
      const row = held.find(({ sequence }) => sequence === noted.sequence);
      if (!row && (head?.sequence ?? 0) > noted.sequence) report.dropped.push(partition);
      else if (row?.entry.hash !== noted.hash)
        faults.push(`entry ${noted.sequence} is not the one that the earlier report ended with`);
    }
    report.faults.push(...faults.map((fault) => `${partition}: ${fault}`));
  }
  return report;
}

function* faultsOf(partition: string, rows: readonly Row[], head: ChainHead | undefined): Generator<string> {
  let checksum = EMPTY_CHECKSUM;
  let last: { sequence: number; hash: string } | undefined;
  let isChained = false;
  let isIntact = true;
  for (const { sequence, entry } of rows) {
    const hash = hashOf(partition, sequence, entry);
    isChained ||= entry.hash !== undefined;
    const isChanged = isChained && entry.hash !== hash;
    if (isChanged) yield `entry ${sequence} has been changed`;
    else if (isChained && isIntact && last?.sequence === sequence - 1 && entry.previous !== last.hash)
      yield `entry ${sequence} does not follow from the one before it`;
    isIntact &&= !isChanged;
    checksum = toggled(checksum, hash);
    last = { sequence, hash };
  }
  if (!head) {
    if (isChained) yield 'the record of its newest entry is missing';
  } else if (rows.length !== head.count)
    yield `it holds ${rows.length} entries, and should hold ${head.count}`;
  else if (isIntact && (checksum !== head.checksum || last?.hash !== head.hash))
    yield 'its entries are not those that were written';
}

/** A store that an earlier version left may lack the table. */
function entriesOf<K extends string | [string, number], V>(
  store: Store,
  name: string,
): { key: K; value: V }[] {
  return store.tableNames.includes(name) ? [...store.table<K, V>(name).entries()] : [];
}
