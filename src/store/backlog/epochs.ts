import { randomBytes, randomInt } from 'node:crypto';
import type { Clock } from '../guarded-clock.js';
import type { Store } from '../store.js';
import type { Table } from '../table.js';

/** The epoch of instances that were stored while nobody followed their holder. */
export const UNKNOWN_EPOCH = 0;
/** The clock counts as set when it moves this far against the monotonic clock. */
const STEP_MS = 2000;
/** Two clocks that differ by less than this agree. */
const AGREEMENT_MS = 60_000;
const MAX_EPOCHS_PER_BOOT = 256;

interface Epoch {
  readonly id: number;
  /** The clock's time less the monotonic time. */
  readonly skew: number;
  /** The correction that is on the disk. */
  saved: number;
}

/**
 * An epoch lasts from a start of the gateway, or a step of its clock, until the next. Its ID is random. So an
 * epoch and a position name one reading, even after a restore has made the store use that position again.
 */
export class Epochs {
  /** Random, and new with each start. */
  readonly boot = randomBytes(6).toString('base64url');
  /** Random, and made with the store. */
  readonly storeId: string;
  readonly #identity: Table<'id', string>;
  readonly #corrections: Table<number, number>;
  readonly #ofThisBoot = new Map<number, Epoch>();
  #latest: Epoch | undefined;
  /** The skew by another machine's clock. */
  #referenceSkew = NaN;

  constructor(
    private readonly store: Store,
    private readonly clock: Pick<Clock, 'skew' | 'now' | 'timeOfDay'>,
  ) {
    this.#corrections = store.table('clock-corrections');
    this.#identity = store.table('identity');
    this.storeId = this.#identity.get('id') ?? randomBytes(6).toString('base64url');
  }

  /** The epoch of a time stamp made now. */
  current(): number {
    const skew = this.clock.skew();
    if (this.#latest && Math.abs(skew - this.#latest.skew) < STEP_MS) return this.#latest.id;
    const [oldest = UNKNOWN_EPOCH] = this.#ofThisBoot.keys();
    if (this.#ofThisBoot.size === MAX_EPOCHS_PER_BOOT) this.#ofThisBoot.delete(oldest);
    this.#latest = { id: randomInt(1, 2 ** 32), skew, saved: 0 };
    this.#ofThisBoot.set(this.#latest.id, this.#latest);
    return this.#latest.id;
  }

  /** The milliseconds to add to a time stamp of this epoch, because the clock was set later in the same boot. */
  correctionOf(id: number): number {
    const epoch = this.#ofThisBoot.get(id);
    if (!epoch) return this.#corrections.get(id) ?? 0;
    const isUnset = this.clock.timeOfDay() === undefined && !Number.isNaN(this.#referenceSkew);
    const step = Math.round((isUnset ? this.#referenceSkew : this.clock.skew()) - epoch.skew);
    const wasRight = Math.abs(epoch.skew - this.#referenceSkew) < AGREEMENT_MS;
    if (wasRight || Math.abs(step) < STEP_MS) return 0;
    // The two clocks tick in whole milliseconds, and a correction must not flicker with them.
    return Math.abs(step - epoch.saved) < STEP_MS ? epoch.saved : step;
  }

  /**
   * Takes the time on another machine. Stamps that agree with it stay, whatever the clock here does later. It also
   * stands in for the system clock while that is known to be wrong.
   */
  setReference(time: number): void {
    this.#referenceSkew = this.clock.skew() + time - this.clock.now();
  }

  /** Whether something that a later boot will look for is not yet on the disk. */
  isUnsaved(): boolean {
    if (this.#identity.get('id') === undefined) return true;
    return [...this.#ofThisBoot.values()].some(({ id, saved }) => this.correctionOf(id) !== saved);
  }

  /** Inside a write. */
  save(): void {
    if (this.#identity.get('id') === undefined) this.#identity.put('id', this.storeId);
    for (const epoch of this.#ofThisBoot.values()) {
      const [before, correction] = [epoch.saved, this.correctionOf(epoch.id)];
      if (correction === before) continue;
      this.#corrections.put(epoch.id, (epoch.saved = correction));
      this.store.afterWrite((committed) => {
        if (!committed) epoch.saved = before;
      });
    }
  }
}
