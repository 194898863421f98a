import type { Clock } from './guarded-clock.js';
import type { Indexes } from './indexes.js';
import { ageLimitOf, BLOCK, blockEndOf, EMPTY_STATS, type Instances, without } from './instances.js';
import type { InstanceStats, Resource } from './resource.js';
import { prefixed, type Range } from './table.js';

/** How many expired instances, not yet swept, a count corrects for. */
const CORRECTION_LIMIT = 500;
/** How many entries of the expiry index it searches for them. */
const SEARCH_LIMIT = 2000;
/** After this many entries in a row for other holders, a look-up is cheaper than reading on. */
const SEEK_AFTER = 8;

/** The instances of a holder that have not expired. A long run of expired ones, not yet swept, is jumped over. */
export class LiveInstances {
  constructor(
    private readonly instances: Instances,
    private readonly indexes: Indexes,
    private readonly clock: Clock,
  ) {}

  *of(holder: Resource, order: 'oldest first' | 'newest first'): Generator<Resource> {
    if (!holder.tally?.count || holder.expires <= this.clock.now()) return;
    const { serial, tally } = holder;
    const reverse = order === 'newest first';
    for (let from: number | undefined = reverse ? Infinity : tally.first; from !== undefined;) {
      const range: Range = { start: [serial, from], end: [serial, reverse ? -1 : Infinity], reverse };
      let passed = 0;
      from = undefined;
      for (const instance of this.instances.of(holder, range)) {
        const now = this.clock.now();
        const isAged = ageLimitOf(instance, holder) <= now;
        if (isAged && reverse) return;
        if (!isAged && instance.expires > now) yield instance;
        else if (++passed % BLOCK === 0) {
          from = isAged
            ? this.#afterAged(holder, instance.position, now)
            : this.#afterExpired(holder, instance.position, reverse ? -1 : 1, now);
          break;
        }
      }
    }
  }

  /** The holder's statistics, without the instances that have expired since the last sweep. */
  statsOf(holder: Resource): InstanceStats {
    let stats = holder.tally ?? EMPTY_STATS;
    const now = this.clock.now();
    if ((stats.agesAt ?? Infinity) <= now) {
      const oldest = {
        ...prefixed(holder.serial),
        start: [holder.serial, stats.first],
        limit: CORRECTION_LIMIT,
      };
      for (const instance of this.instances.of(holder, oldest)) {
        if (ageLimitOf(instance, holder) > now) break;
        stats = without(instance, stats);
      }
    }
    for (const position of this.#expiredPositions(holder.serial, now)) {
      const instance = this.instances.at(holder, position);
      if (instance && ageLimitOf(instance, holder) > now) stats = without(instance, stats);
    }
    return stats;
  }

  /** Instances age in order, so bisection finds the end of those over `mia`. */
  #afterAged(holder: Resource, aged: number, now: number): number {
    let [low, high] = [aged + 1, (holder.tally?.last ?? 0) + 1];
    while (low < high) {
      const middle = Math.floor((low + high) / 2);
      const [next] = this.instances.of(holder, {
        ...prefixed(holder.serial),
        start: [holder.serial, middle],
      });
      if (next && ageLimitOf(next, holder) <= now) low = next.position + 1;
      else high = middle;
    }
    return low;
  }

  /** The next position in this direction that lies in no block known to have expired as a whole. */
  #afterExpired(holder: Resource, expired: number, step: 1 | -1, now: number): number {
    let next = expired + step;
    while (next > 0 && this.instances.blockExpiryAt(holder, next) <= now)
      next = step > 0 ? blockEndOf(next) + 1 : blockEndOf(next) - BLOCK;
    return next;
  }

  /** From the expiry index, which is ordered by time and then by holder. */
  *#expiredPositions(serial: number, now: number): Generator<number> {
    let [searched, found] = [0, 0];
    for (let rest: Range | undefined = this.indexes.dueAt(now); rest;) {
      const entries = this.indexes.expiry.entries(rest);
      let run = { time: NaN, length: 0 };
      rest = undefined;
      for (const { key } of entries) {
        const [time, holder, position] = key;
        if (++searched > SEARCH_LIMIT || (holder === serial && ++found > CORRECTION_LIMIT)) return;
        if (holder === serial && position > 0) yield position;
        if (holder === serial || time !== run.time) run = { time, length: 0 };
        else if (++run.length === SEEK_AFTER) {
          rest = { start: [time, holder < serial ? serial : Infinity], end: [now + 1] };
          break;
        }
      }
    }
  }
}
