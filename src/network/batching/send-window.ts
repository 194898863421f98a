/** Something with a queue to send over the uplink. */
export interface WindowSource {
  /** Whether what it would send next goes before all else. */
  isUrgent(): boolean;
  /** Sends about this many bytes at most, or one larger item. False if it has nothing to send. */
  sendNext(bytes: number): boolean;
}

const MIN_BYTES = 8 << 10;
const MAX_BYTES = 512 << 10;
const MAX_TURN_BYTES = 64 << 10;
/** The window shrinks once what it sends waits this much longer than on an idle link. */
const TARGET_DELAY_MS = 400;
/** Only so many delays in a row show a queue. On a cellular link single ones come and go. */
const DELAYS_IN_A_ROW = 4;
/** Places that only urgent sources may use. */
const URGENT_PLACES = 4;

/**
 * Lets several sources have requests in flight, in turns. The window grows until a queue builds up on the way,
 * and no further. So it fills a fast link, and on a slow one nothing waits long behind it.
 */
export class SendWindow {
  readonly #sources: WindowSource[] = [];
  #limit = MIN_BYTES;
  #bytes = 0;
  #count = 0;
  #delays = 0;
  #scheduled = false;

  /** `fastestMs` is the shortest round trip seen so far. */
  constructor(
    private readonly places: number,
    private fastestMs: number,
    private readonly session: { readonly signal: AbortSignal; end(cause: unknown): void },
  ) {}

  add(source: WindowSource): void {
    this.#sources.push(source);
    this.wake();
  }

  /** Has the sources asked again, once this turn of the event loop has given them all that it will. */
  wake(): void {
    if (this.#scheduled) return;
    this.#scheduled = true;
    setImmediate(() => {
      this.#scheduled = false;
      try {
        // One at a time, so that local requests are served in between.
        if (!this.session.signal.aborted && this.#sendOne()) this.wake();
      } catch (error) {
        this.session.end(error);
      }
    });
  }

  /** Whether one request of this size is more than the link is thought to carry without delay. */
  isOversized(bytes: number): boolean {
    return bytes > this.#limit;
  }

  /** Takes room for one request. Call the result when it has left the link; further calls do nothing. */
  take(bytes: number): () => void {
    const began = performance.now();
    let isHeld = true;
    this.#bytes += bytes;
    this.#count++;
    return () => {
      if (!isHeld) return;
      isHeld = false;
      this.#adapt(bytes, performance.now() - began);
      this.#bytes -= bytes;
      this.#count--;
      this.wake();
    };
  }

  #sendOne(): boolean {
    const bytes = Math.min(this.#limit / 4, MAX_TURN_BYTES);
    if (this.#count < this.places && this.#sources.some((each) => each.isUrgent() && each.sendNext(bytes)))
      return true;
    if (this.#count >= this.places - URGENT_PLACES || this.#bytes >= this.#limit) return false;
    const index = this.#sources.findIndex((each) => each.sendNext(bytes));
    if (index >= 0) this.#sources.push(...this.#sources.splice(index, 1));
    return index >= 0;
  }

  /** Doubles the window in each round trip without delay, and halves it in each with. */
  #adapt(bytes: number, roundTripMs: number): void {
    this.fastestMs = Math.min(this.fastestMs, roundTripMs);
    this.#delays = roundTripMs > this.fastestMs + TARGET_DELAY_MS ? this.#delays + 1 : 0;
    if (this.#delays >= DELAYS_IN_A_ROW) this.#limit = Math.max(MIN_BYTES, this.#limit - bytes / 2);
    else if (this.#delays === 0 && this.#bytes >= this.#limit / 2)
      this.#limit = Math.min(MAX_BYTES, this.#limit + bytes);
  }
}
