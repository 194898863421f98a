import type { Store } from '../../store/store.js';
import type { Table } from '../../store/table.js';

/** An announced resource that the IN-CSE has or should have. The entry stays until its deletion is confirmed. */
export interface SyncEntry {
  /** The original's resource ID. */
  readonly id: string;
  /** Counts the changes, so that one made while a request is on its way is not taken as sent. */
  readonly version: number;
  /** The version that the IN-CSE has. */
  readonly sent: number;
  /** The resource at the IN-CSE is from an earlier announcement, and must be deleted before it is created again. */
  readonly obsolete?: true;
}

/** The sync state of each announced resource except instances, by path. Outbox messages only trigger a sync. */
export class AnnouncementSyncState {
  readonly entries: Table<string, SyncEntry>;
  /** For a container that was announced again: the position of the last instance to resend. */
  readonly refills: Table<string, number>;

  constructor(store: Store) {
    this.entries = store.table('announced');
    this.refills = store.table('announced-refills');
  }

  /** Call inside a write. `isNew` says that the original was not announced until now. */
  markDirty(path: string, id: string, isNew = false): void {
    const before = this.entries.get(path);
    const entry = { sent: 0, ...before, id, version: (before?.version ?? 0) + 1 };
    this.entries.put(path, before && isNew ? { ...entry, obsolete: true } : entry);
  }
}

export function needsSync(entry: SyncEntry | undefined): boolean {
  return entry !== undefined && entry.sent !== entry.version;
}
