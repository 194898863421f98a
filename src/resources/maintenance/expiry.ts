import type { Clock } from '../../store/guarded-clock.js';
import { MAX_AGE_MARKER } from '../../store/indexes.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { MaintenanceTask } from './task.js';
import type { ResourceWriter } from '../resource-writer.js';

/** Frees the space of what has expired or been deleted. Requests never see either, swept or not. */
export class ExpiryTask implements MaintenanceTask {
  constructor(
    private readonly records: ResourceTables,
    private readonly writer: ResourceWriter,
    private readonly clock: Clock,
  ) {}

  isDue(): boolean {
    return this.#nextDue() !== undefined || this.records.trash.first() !== undefined;
  }

  step(): void {
    this.writer.purge();
    const due = this.#nextDue();
    if (!due) return;
    const [, serial, position] = due;
    const resource = this.records.at([serial, position]);
    // What lies in a deleted subtree is left to the purge.
    if (!resource || !this.records.isAttached(resource)) this.records.indexes.expiry.remove(due);
    else if (position === MAX_AGE_MARKER) this.writer.trim(resource);
    else this.writer.remove(resource, 'expiry');
  }

  #nextDue(): [time: number, serial: number, position: number] | undefined {
    return this.records.indexes.expiry.first({ end: [this.clock.safeExpiryTime() + 1] })?.key;
  }
}
