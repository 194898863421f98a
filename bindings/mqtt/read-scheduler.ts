const BYTES_PER_TURN = 16 << 10;
const BYTES_PER_STREAM = 4 << 10;
/** Bytes times subscriptions. A PUBLISH can be five bytes, and costs memory for each subscription it meets. */
const WORK_PER_TURN = 256 << 10;
/** Turns are skipped for at most this long in a row. */
const MAX_SKIPPED_MS = 50;

/** Reads about this many bytes, and returns how many it did. */
export type PausableReader = (bytes: number) => number;

/**
 * Shares out what is read in each turn of the event loop. aedes starts on all the packets that it is given at
 * once, so a burst of small ones for many subscriptions would otherwise fill the heap.
 */
export class ReadScheduler {
  /** The one that has waited longest comes first. */
  readonly #waiting = new Set<PausableReader>();
  #scheduled = false;
  #skipsNext = false;
  #skippingSince: number | undefined;

  /** `fanOut` gives the most subscriptions that one message could meet. */
  constructor(private readonly fanOut: () => number = () => 1) {}

  /** Calls `reader` once, in its turn. */
  enqueue(reader: PausableReader): void {
    this.#waiting.add(reader);
    this.#schedule();
  }

  /** Call after accepting a connection. Node accepts one in each turn, so long turns would leave the others waiting. */
  skipTurn(): void {
    this.#skipsNext = this.#scheduled;
  }

  #schedule(): void {
    if (this.#scheduled || this.#waiting.size === 0) return;
    this.#scheduled = true;
    setImmediate(() => this.#turn());
  }

  #turn(): void {
    this.#scheduled = false;
    if (this.#skipsNext) {
      this.#skipsNext = false;
      const now = performance.now();
      if (now - (this.#skippingSince ??= now) < MAX_SKIPPED_MS) return this.#schedule();
    }
    this.#skippingSince = undefined;
    let left = Math.min(BYTES_PER_TURN, Math.ceil(WORK_PER_TURN / this.fanOut()));
    for (const reader of Array.from(this.#waiting)) {
      if (left <= 0) break;
      this.#waiting.delete(reader);
      left -= reader(Math.min(left, BYTES_PER_STREAM));
    }
    this.#schedule();
  }
}
