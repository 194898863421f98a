import type { Clock } from '../../store/guarded-clock.js';
import { MAX_AGE_MARKER } from '../../store/indexes.js';
import type { ResourceTables } from '../../store/resource-tables.js';
import type { Range } from '../../store/table.js';
import type { MaintenanceTask } from './task.js';
import type { ResourceWriter } from '../resource-writer.js';

/** One step takes up to so many entries, for so long. Looking each one up anew would double the cost of the sweep. */
const STEP = { entries: 64, ms: 1 };

type DueEntry = [time: number, serial: number, position: number];

/** Frees the space of what has expired or been deleted. Requests never see either, swept or not. */
export class ExpiryTask implements MaintenanceTask {
  /** The last entry taken. A search from the start would pass every removal since the last checkpoint. */
  #cursor: DueEntry | undefined;

  constructor(
    private readonly records: ResourceTables,
    private readonly writer: ResourceWriter,
    private readonly clock: Clock,
  ) {}

  isDue(): boolean {
    const { indexes, trash } = this.records;
    if (this.#cursor && indexes.expiry.first(this.#due())) return true;
    this.#cursor = undefined;
    return indexes.expiry.first(this.#due()) !== undefined || trash.first() !== undefined;
  }

  step(): void {
    const end = performance.now() + STEP.ms;
    this.writer.purge();
    for (const { key } of this.records.indexes.expiry.entries({ ...this.#due(), limit: STEP.entries })) {
      this.#expire(key);
      this.#cursor = key;
      if (performance.now() > end) return;
    }
  }

  #expire(due: DueEntry): void {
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

  #due(): Range {
    return { start: this.#cursor, end: [this.clock.safeExpiryTime() + 1] };
  }
}
