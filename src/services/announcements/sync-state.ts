import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';

/** A copy that the IN-CSE has or should have. It stays until the IN-CSE has confirmed its deletion. */
export interface SyncEntry {
  /** The original's resource ID. */
  readonly id: string;
  /** Counts the changes, so that one made while a request is on its way is not taken as sent. */
  readonly version: number;
  /** The version that the IN-CSE has. */
  readonly sent: number;
  /** The copy there is of an earlier life, and must go before a new one is made. */
  readonly obsolete?: true;
}

/** What is announced, but for instances, by the path of the copy. The outbox only says when to look here. */
export class AnnouncementSyncState {
  readonly entries: Table<string, SyncEntry>;
  /** For a container's new copy: the position of the last instance that it must be filled with. */
  readonly refills: Table<string, number>;

  constructor(store: Store) {
    this.entries = store.table('announced');
    this.refills = store.table('announced-refills');
  }

  /** Inside a write. `anew` says that the original was not announced until now. */
  markDirty(path: string, id: string, anew = false): void {
    const before = this.entries.get(path);
    const entry = { sent: 0, ...before, id, version: (before?.version ?? 0) + 1 };
    this.entries.put(path, before && anew ? { ...entry, obsolete: true } : entry);
  }
}

export function needsSync(entry: SyncEntry | undefined): boolean {
  return entry !== undefined && entry.sent !== entry.version;
}
