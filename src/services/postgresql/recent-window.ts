// Keeps the copies at an IN-CSE within `keepSeconds` and `keepReadings`.
import type { PostgresqlSettings } from '../../config/postgresql.js';
import type { Core } from '../../cse/core.js';
import { ANNOUNCED } from '../../protocol/resource-types.js';
import type { MaintenanceTask } from '../../resources/maintenance/task.js';
import type { Resource } from '../../store/resource.js';

/** The pause between two rounds, so that one write removes several readings of a copy. */
const ROUND_MS = 2000;
/** A reading dated further ahead is not recent. It would otherwise keep all those after it until that date. */
const MAX_AHEAD_MS = 86_400_000;

/**
 * Readings leave as they would under `mni`, so the backlog holds those that the database lacks. A copy's marks stay,
 * so its gateway does not send them again. The newest reading always stays.
 */
export class RecentWindow implements MaintenanceTask {
  /** When each holder must be looked at next. */
  readonly #times = new Map<number, number>();
  /** What is left of this round. */
  #round: number[] = [];
  #roundBegan = -Infinity;

  constructor(
    private readonly core: Pick<Core, 'records' | 'writer' | 'clock'>,
    private readonly bounds: Pick<PostgresqlSettings, 'keepSeconds' | 'keepReadings'>,
  ) {}

  /** This holder may have more readings than before. */
  watch(serial: number): void {
    this.#times.set(serial, -Infinity);
  }

  isDue(): boolean {
    if (this.#round.length === 0 && performance.now() - this.#roundBegan >= ROUND_MS) {
      this.#roundBegan = performance.now();
      const now = this.core.clock.safeExpiryTime();
      for (const [serial, time] of this.#times) if (time <= now) this.#round.push(serial);
    }
    return this.#round.length > 0;
  }

  step(): void {
    const { records, writer } = this.core;
    const serial = this.#round.pop();
    if (serial === undefined) return;
    const before = records.resources.get(serial);
    this.#times.delete(serial);
    if (!before || before.type < ANNOUNCED) return;
    writer.instances.evictWhile(
      before,
      (oldest, count) => this.#leavesAt(oldest, count) <= this.core.clock.safeExpiryTime(),
    );
    const { tally } = records.resources.get(serial) ?? before;
    const oldest = tally && records.instances.oldest(before, tally);
    const time = oldest ? this.#leavesAt(oldest, tally.count) : Infinity;
    if (time < Infinity) this.#times.set(serial, time);
    // One step removes only a slice.
    if (time <= this.core.clock.safeExpiryTime()) this.#round.push(serial);
  }

  #leavesAt({ created }: Resource, count: number): number {
    const { keepSeconds, keepReadings = Infinity } = this.bounds;
    if (count > keepReadings) return -Infinity;
    if (count <= 1 || keepSeconds === undefined) return Infinity;
    const isAhead = created > (this.core.clock.timeOfDay() ?? Infinity) + MAX_AHEAD_MS;
    return isAhead ? -Infinity : created + keepSeconds * 1000;
  }
}
