import type { Store } from '../store.js';
import { prefixed, type Table } from '../table.js';
import { UNKNOWN_EPOCH } from './epochs.js';

/** How many ranges a holder keeps once it no longer has their instances. */
const KEPT_RANGES = 32;

/** What a receiver has of one holder: the last position of each epoch, in order of arrival. */
export type Marks = readonly (readonly [epoch: number, position: number])[];

/** Which epoch each of a holder's positions belongs to. */
export class EpochRanges {
  readonly #starts: Table<[holder: number, first: number], number>;

  constructor(store: Store) {
    this.#starts = store.table('backlog-epochs');
  }

  /** Inside a write. No instance before `oldest` is stored any more. */
  begin(holder: number, position: number, epoch: number, oldest: number): void {
    this.#starts.put([holder, position], epoch);
    const past = [...this.#starts.entries({ start: [holder], end: [holder, oldest] })];
    for (const { key } of past.slice(0, -KEPT_RANGES)) this.#starts.remove(key);
  }

  /** The epoch of a position, and the last position that can be in it. */
  at(holder: number, position: number): { epoch: number; last: number } {
    const own = this.#starts.first({ start: [holder, position], end: [holder], reverse: true });
    const next = this.#starts.first({ start: [holder, position + 1], end: [holder, Infinity] });
    return { epoch: own?.value ?? UNKNOWN_EPOCH, last: (next?.key[1] ?? Infinity) - 1 };
  }

  /** The last position of this store that a receiver with these marks has. */
  lastCovered(holder: number, marks: Marks): number {
    const positions = new Map(marks);
    let last = Infinity;
    const newestFirst = { start: [holder, Infinity], end: [holder], reverse: true };
    for (const { key, value: epoch } of this.#starts.entries(newestFirst)) {
      const mark = positions.get(epoch);
      // A mark beyond the range is of readings that a restore has taken from this store.
      if (mark !== undefined) return Math.min(mark, last);
      last = key[1] - 1;
    }
    // A receiver that was imported, or is of an earlier version, knows a position but not its epoch.
    return Math.max(positions.get(UNKNOWN_EPOCH) ?? 0, Math.min(Math.max(0, ...positions.values()), last));
  }

  /** Inside a write. */
  forget(holder: number): void {
    for (const { key } of this.#starts.entries(prefixed(holder))) this.#starts.remove(key);
  }
}
