import type { Settings } from '../config/schema.js';
import type { Peer } from '../protocol/binding.js';
import { BoundedCache } from '../util/bounded-cache.js';
import { MAX_ID_LENGTH } from '../protocol/identifiers.js';
import { isLoopback } from '../protocol/network.js';

const PEERS = 8192;
const BURST_SECONDS = 2;

/** A token bucket for each peer, so that one broken sensor cannot starve the rest. */
export class RateLimiter {
  readonly #buckets = new BoundedCache<string, { tokens: number; at: number }>(PEERS);

  /** `now` is in milliseconds, and never goes back. */
  constructor(
    private readonly limits: Pick<Settings['limits'], 'requestsPerSecond' | 'includeLoopback'>,
    private readonly now: () => number = () => performance.now(),
  ) {}

  tryAcquire(peer: Peer): boolean {
    const { requestsPerSecond, includeLoopback } = this.limits;
    if (peer.via === 'control' || peer.via === 'uplink') return true;
    if (!includeLoopback && isLoopback(peer.address)) return true;
    // Behind an external broker only the topic tells peers apart. It must not drain a proved peer's bucket.
    const key = peer.identity ?? peer.address ?? `topic ${peer.sender?.slice(0, MAX_ID_LENGTH)}`;
    const at = this.now();
    const full = requestsPerSecond * BURST_SECONDS;
    let bucket = this.#buckets.get(key);
    if (!bucket) this.#buckets.set(key, (bucket = { tokens: full, at }));
    bucket.tokens = Math.min(full, bucket.tokens + ((at - bucket.at) * requestsPerSecond) / 1000);
    bucket.at = at;
    if (bucket.tokens < 1) return false;
    bucket.tokens--;
    return true;
  }
}
