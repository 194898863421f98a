import type { Logger } from '../src/protocol/logger.js';
import { TokenBuckets } from '../src/util/token-bucket.js';
import { BoundedCache } from '../src/util/bounded-cache.js';

const QUIET_MS = 60_000;
const REMEMBERED_PEERS = 256;
const WARNINGS_PER_SECOND = 5;

/** Logs what peers do wrong, without letting them fill the disk: one warning a minute for each, and few in all. */
export class PeerWarnings {
  readonly #quietUntil = new BoundedCache<string, number>(REMEMBERED_PEERS);
  readonly #total = new TokenBuckets(WARNINGS_PER_SECOND);

  constructor(private readonly logger: Logger) {}

  /** A peer is known by its identity, or else by its address. A warning over the limit is logged as debug. */
  warn(peer: { readonly address?: string; readonly identity?: string }, message: string): void {
    const { address, identity } = peer;
    const key = identity ?? address ?? '';
    const now = performance.now();
    const isDue = now >= (this.#quietUntil.get(key) ?? 0) && this.#total.tryAcquire('');
    if (isDue) this.#quietUntil.set(key, now + QUIET_MS);
    this.logger[isDue ? 'warn' : 'debug']({ address, identity }, message);
  }
}
