import { setTimeout as sleep } from 'node:timers/promises';
import { backoffMs } from '../util/backoff.js';
import { BoundedCache } from '../util/bounded-cache.js';

const MAX_PEERS = 4096;
const FREE_FAILURES = 2;
const DELAY = { maxMs: 4000, jitter: 0 };
const RESET_AFTER_MS = 60_000;
const MAX_WAITING = 1024;

/**
 * Delays each refused login longer than the last. Secrets are too long to guess, so this only slows a device
 * that retries in a loop, and a right password from the same address is never held up.
 */
export class LoginThrottle {
  readonly #failures = new BoundedCache<string, { count: number; at: number }>(MAX_PEERS);
  #waiting = 0;

  constructor(private readonly now: () => number = () => performance.now()) {}

  /** Counts a failure, and returns how many this peer has had in a row. */
  count(address: string): number {
    const at = this.now();
    const last = this.#failures.get(address);
    const count = last && at - last.at < RESET_AFTER_MS ? last.count + 1 : 1;
    this.#failures.set(address, { count, at });
    return count;
  }

  async wait(failures: number): Promise<void> {
    if (failures <= FREE_FAILURES || this.#waiting >= MAX_WAITING) return;
    this.#waiting++;
    await sleep(backoffMs(failures - FREE_FAILURES, DELAY));
    this.#waiting--;
  }
}
