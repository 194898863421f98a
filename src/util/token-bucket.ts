import { BoundedCache } from './bounded-cache.js';

const MAX_KEYS = 8192;
const BURST_SECONDS = 2;

/** A rate limit with one token bucket for each key. */
export class TokenBuckets {
  readonly #buckets = new BoundedCache<string, { tokens: number; at: number }>(MAX_KEYS);

  /** `now` is in milliseconds, and never goes back. */
  constructor(
    private readonly perSecond: number,
    private readonly now: () => number = () => performance.now(),
  ) {}

  tryAcquire(key: string): boolean {
    const at = this.now();
    const full = this.perSecond * BURST_SECONDS;
    let bucket = this.#buckets.get(key);
    if (!bucket) this.#buckets.set(key, (bucket = { tokens: full, at }));
    bucket.tokens = Math.min(full, bucket.tokens + ((at - bucket.at) * this.perSecond) / 1000);
    bucket.at = at;
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }
}
