import type { Clock } from '../../store/guarded-clock.js';
import { type ExpiryKey, MAX_AGE_MARKER } from '../../store/indexes.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { MaintenanceTask } from './task.js';
import type { ResourceWriter } from '../resource-writer.js';

/** One step takes up to so many entries, for so long. Looking each one up anew would double the cost of the sweep. */
const STEP = { entries: 14, ms: 1 };

/** Frees the space of what has expired or been deleted. Requests never see either, swept or not. */
export class ExpiryTask implements MaintenanceTask {
  constructor(
    private readonly records: ResourceTables,
    private readonly writer: ResourceWriter,
    private readonly clock: Clock,
  ) {}

  isDue(): boolean {
    return this.#due(1).length > 0 || this.records.nextToPurge() !== undefined;
  }

  step(): void {
    const end = performance.now() + STEP.ms;
    this.writer.purge();
    const due = this.#due(STEP.entries);
    if (due[0]) this.records.indexes.noteFirstExpiry(due[0]);
    for (const key of due) {
      this.#expire(key);
      if (performance.now() > end) return;
    }
  }

  #expire(due: ExpiryKey): void {
    const [, serial, position] = due;
    const { expiry } = this.records.indexes;
    // An earlier removal in this step may have taken the entry with it.
    if (!expiry.get(due)) return;
    const resource = this.records.at([serial, position]);
    // What lies in a deleted subtree is left to the purge.
    if (!resource || !this.records.isAttached(resource)) expiry.remove(due);
    else if (position === MAX_AGE_MARKER) this.writer.instances.trim(resource);
    else this.writer.remove(resource, 'expiry');
  }

  #due(limit: number): ExpiryKey[] {
    const { indexes } = this.records;
    const range = { ...indexes.dueAt(this.clock.safeExpiryTime()), limit };
    return Array.from(indexes.expiry.entries(range), ({ key }) => key);
  }
}
