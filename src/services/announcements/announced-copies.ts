import type { Core } from '../../cse/core.js';
import { ConfirmedList } from '../../store/confirmed-list.js';
import type { Resource } from '../../store/resource.js';
import type { Table } from '../../store/table.js';
import { announcedPathOf, lastPartOf } from './announced-paths.js';
import type { Deletion } from './batch-kinds.js';

/** The name of the uplink's cursors. It is not the IN-CSE's ID, so what waits follows a change of `upstream`. */
export const UPLINK = 'uplink';
/** The confirmed deletions that are remembered, for an IN-CSE that is restored to a time before them. */
const KEPT_DELETIONS = 4096;

/** A copy that the IN-CSE has or should have. It stays until the IN-CSE has confirmed its deletion. */
export interface CopyEntry {
  /** The original's resource ID. */
  readonly id: string;
  /** The original lost its `at` and got it again, so the old copy must be deleted before a new one is made. */
  readonly obsolete?: true;
  /** Only in an entry of version 0.1.0: 0 if it never made the copy. */
  readonly sent?: number;
}

/** What is announced, but for instances, by the path of the copy, and which copies have changes to be sent. */
export class AnnouncedCopies {
  readonly entries: Table<string, CopyEntry>;
  readonly deletedCopies: ConfirmedList<string>;
  readonly deletedReadings: ConfirmedList<Deletion>;
  /** In memory only: after a start, the comparison with the IN-CSE finds them again. */
  readonly changed = { access: new Set<string>(), other: new Set<string>() };

  constructor(private readonly core: Pick<Core, 'store' | 'records'>) {
    this.entries = core.store.table('announced');
    this.deletedCopies = new ConfirmedList(core.store, 'announced-deleted', KEPT_DELETIONS);
    this.deletedReadings = new ConfirmedList(core.store, 'announced-deleted-instances', KEPT_DELETIONS);
  }

  /** Changes to access are sent before the others. */
  markChanged(path: string, kind: 'access' | 'other'): void {
    const { access, other } = this.changed;
    if (kind === 'access') other.delete(path);
    if (!access.has(path)) this.changed[kind].add(path);
  }

  isChanged(path: string): boolean {
    return this.changed.access.has(path) || this.changed.other.has(path);
  }

  /** The original of a copy. Also one that has expired but is not yet swept, since a clock that has leapt ahead must delete no copy. */
  originalOf(path: string): Resource | undefined {
    const { records } = this.core;
    const place = records.indexes.ids.get(lastPartOf(path));
    const resource = place && records.at(place);
    return resource && announcedPathOf(resource) === path && records.isAttached(resource)
      ? resource
      : undefined;
  }
}
