import { busy } from '../cse/access-enforcer.js';

/** Bounds the work that waits for peers: in all, and for each party so that one cannot use up the room. */
export class Quota {
  readonly #used = new Map<string, number>();
  #total = 0;

  constructor(
    private readonly what: string,
    private readonly limits: { readonly total: number; readonly each: number },
  ) {}

  async run<T>(party: string, cost: number, work: () => Promise<T>): Promise<T> {
    if (this.#total >= this.limits.total || (this.#used.get(party) ?? 0) >= this.limits.each)
      throw busy(this.what);
    this.#count(party, cost);
    try {
      return await work();
    } finally {
      this.#count(party, -cost);
    }
  }

  #count(party: string, step: number): void {
    const used = (this.#used.get(party) ?? 0) + step;
    if (used > 0) this.#used.set(party, used);
    else this.#used.delete(party);
    this.#total += step;
  }
}
