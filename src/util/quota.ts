import { ShortLivedMap } from './short-lived-map.js';

export interface QuotaOptions {
  readonly total: number;
  readonly each: number;
  /** Parties to which only `total` applies. */
  readonly isExempt?: (party: string) => boolean;
  /** What `run` rejects with when there is no room. */
  readonly whenFull?: () => Error;
}

/** Caps what parties hold at one time: in all, and for each party so that one cannot use up the room. */
export class Quota {
  used = 0;
  readonly #usedBy = new ShortLivedMap<string, number>();

  constructor(private readonly options: QuotaOptions) {}

  allows(party: string): boolean {
    return this.used < this.options.total && this.isWithinShare(party);
  }

  /** Whether the cap for one party leaves room, whatever the others hold. */
  isWithinShare(party: string): boolean {
    return (this.#usedBy.get(party) ?? 0) < this.options.each || this.options.isExempt?.(party) === true;
  }

  take(party: string, cost = 1): void {
    const held = (this.#usedBy.get(party) ?? 0) + cost;
    if (held > 0) this.#usedBy.set(party, held);
    else this.#usedBy.delete(party);
    this.used += cost;
  }

  release(party: string, cost = 1): void {
    this.take(party, -cost);
  }

  /** Holds `cost` for as long as `work` runs. */
  async run<T>(party: string, cost: number, work: () => Promise<T>): Promise<T> {
    if (!this.allows(party)) throw this.options.whenFull?.() ?? new Error('the quota is used up');
    this.take(party, cost);
    try {
      return await work();
    } finally {
      this.release(party, cost);
    }
  }
}
