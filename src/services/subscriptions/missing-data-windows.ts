// Counts a time series' missing points within each subscription's window (TS-0001 clause 10.2.4.29).
import type { Core } from '../../cse/core.js';
import type { Fields } from '../../util/value.js';
import type { Table } from '../../store/table.js';
import type { CountAndDuration } from './criteria.js';

/** A report lists the newest of the points, and counts them all. */
const MAX_LISTED = 1000;

export class MissingDataWindows {
  readonly #windows: Table<number, { ends: number; count: number; unreported: string[] }>;

  constructor(private readonly core: Pick<Core, 'store' | 'clock'>) {
    this.#windows = core.store.table('subscription-gaps');
  }

  /** Inside a write. Gives the `m2m:tsn` to send, once enough points are missing. */
  add(subscription: number, points: readonly string[], span: CountAndDuration): Fields | undefined {
    const now = this.core.clock.now();
    const stored = this.#windows.get(subscription);
    const ends = now + span.milliseconds;
    // A window that ends later than a new one would was opened during a jump of the clock, and is replaced.
    const open =
      stored && stored.ends > now && stored.ends <= ends ? stored : { ends, count: 0, unreported: [] };
    const count = open.count + points.length;
    const unreported = [...open.unreported, ...points].slice(-MAX_LISTED);
    const isDue = count >= span.count;
    this.#windows.put(subscription, { ends: open.ends, count, unreported: isDue ? [] : unreported });
    return isDue ? { mdlt: unreported, mdc: count } : undefined;
  }

  forget(subscription: number): void {
    this.#windows.remove(subscription);
  }
}
