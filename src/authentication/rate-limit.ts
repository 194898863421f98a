import type { Settings } from '../config/schema.js';
import type { Peer } from '../protocol/binding.js';
import { MAX_ID_LENGTH } from '../protocol/identifiers.js';
import { isLoopback } from '../protocol/network.js';
import { TokenBuckets } from '../util/token-bucket.js';

/** Limits the rate of each peer's requests, so that one broken sensor cannot starve the rest. */
export class RateLimiter {
  readonly #buckets: TokenBuckets;

  constructor(
    private readonly limits: Pick<Settings['limits'], 'requestsPerSecond' | 'includeLoopback'>,
    now?: () => number,
  ) {
    this.#buckets = new TokenBuckets(limits.requestsPerSecond, now);
  }

  tryAcquire({ via, identity, address, socketAddress, sender }: Peer): boolean {
    if (via === 'control' || via === 'uplink') return true;
    if (!this.limits.includeLoopback && isLoopback(address)) return true;
    // Behind an external broker only the topic tells peers apart. It must not drain an authenticated peer's bucket.
    return this.#buckets.tryAcquire(
      identity ?? address ?? socketAddress ?? `topic ${sender?.slice(0, MAX_ID_LENGTH)}`,
    );
  }
}
