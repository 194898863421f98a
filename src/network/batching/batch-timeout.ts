import { RequestError } from '../../protocol/errors.js';
import { Status } from '../../protocol/status.js';

const GROWTH = 3;
const MAX_FACTOR = 9;
/** A longer time-out lasts this long after it was last needed. */
const KEPT_MS = 5 * 60_000;

/**
 * How long a batch may take. That grows once batches are slow or time out while the link stays up, as when a whole
 * fleet has a backlog. A gateway that gave up sooner would only lose its place in the IN-CSE's queue.
 */
export class BatchTimeout {
  #factor = 1;
  #neededAt = 0;

  constructor(private readonly baseMs: number) {}

  async run<T>(exchange: (timeoutMs: number) => Promise<T>): Promise<T> {
    const began = performance.now();
    if (began - this.#neededAt > KEPT_MS) this.#factor = 1;
    const factor = this.#factor;
    try {
      const result = await exchange(factor * this.baseMs);
      this.#allow((GROWTH * (performance.now() - began)) / this.baseMs);
      return result;
    } catch (error) {
      if (error instanceof RequestError && error.status === Status.requestTimeout)
        this.#allow(GROWTH * factor);
      throw error;
    }
  }

  #allow(factor: number): void {
    if (factor <= 1) return;
    this.#factor = Math.min(Math.max(this.#factor, Math.ceil(factor)), MAX_FACTOR);
    this.#neededAt = performance.now();
  }
}
