import { ShortLivedMap } from './short-lived-map.js';

export interface QuotaOptions {
  readonly total: number;
  readonly each: number;
  /** Parties to which only `total` applies. */
  readonly isExempt?: (party: string) => boolean;
  /** What `run` rejects with when there is no room. */
  readonly whenFull?: () => Error;
}

/** Both caps stretch by this factor for an originator that holds less than `SMALL_SHARE` of `each`. */
const WITH_RESERVE = 1.25;
const SMALL_SHARE = 1 / 16;

/**
 * Caps what parties hold at one time: in all, and for each party so that one cannot use up the room. A caller that
 * names the originator adds a reserve above both caps, which only originators that hold little may use. So one
 * originator can reach a cap, and the others are still served.
 */
export class Quota {
  used = 0;
  readonly #usedBy = new ShortLivedMap<string, number>();
  readonly #usedByOriginator = new ShortLivedMap<string, number>();

  constructor(protected readonly options: QuotaOptions) {}

  allows(party: string, originator?: string, cost = 1): boolean {
    const { total, isExempt } = this.options;
    const each = this.shareOf(party);
    const fits = (factor: number): boolean =>
      this.used + cost <= Math.ceil(total * factor) &&
      ((this.#usedBy.get(party) ?? 0) + cost <= Math.ceil(each * factor) || isExempt?.(party) === true);
    if (fits(1)) return true;
    if (originator === undefined) return false;
    return (
      (this.#usedByOriginator.get(originator) ?? 0) + cost <= Math.ceil(each * SMALL_SHARE) &&
      fits(WITH_RESERVE)
    );
  }

  /** Whether the cap for one party leaves room, whatever the others hold. */
  isWithinShare(party: string): boolean {
    return (this.#usedBy.get(party) ?? 0) < this.shareOf(party) || this.options.isExempt?.(party) === true;
  }

  take(party: string, cost = 1, originator?: string): void {
    add(this.#usedBy, party, cost);
    if (originator !== undefined) add(this.#usedByOriginator, originator, cost);
    this.used += cost;
  }

  release(party: string, cost = 1, originator?: string): void {
    this.take(party, -cost, originator);
  }

  /** Holds `cost` for as long as `work` runs. */
  async run<T>(party: string, cost: number, work: () => Promise<T>, originator?: string): Promise<T> {
    if (!this.allows(party, originator)) throw this.options.whenFull?.() ?? new Error('the quota is used up');
    this.take(party, cost, originator);
    try {
      return await work();
    } finally {
      this.release(party, cost, originator);
    }
  }

  protected shareOf(_party: string): number {
    return this.options.each;
  }
}

/** A cap that all originators share, with the reserve above it. It has one party, and counts by originator. */
export class SharedQuota {
  readonly #quota: Quota;

  constructor(total: number, whenFull?: () => Error) {
    this.#quota = new Quota({ total, each: total, whenFull });
  }

  tryTake(originator: string, cost = 1): boolean {
    if (!this.#quota.allows('', originator, cost)) return false;
    this.#quota.take('', cost, originator);
    return true;
  }

  release(originator: string, cost = 1): void {
    this.#quota.release('', cost, originator);
  }

  run<T>(originator: string, work: () => Promise<T>): Promise<T> {
    return this.#quota.run('', 1, work, originator);
  }
}

function add(amounts: ShortLivedMap<string, number>, key: string, amount: number): void {
  const held = (amounts.get(key) ?? 0) + amount;
  if (held > 0) amounts.set(key, held);
  else amounts.delete(key);
}
