// Time-outs that run only while nothing moves, so that a large message gets through a slow link.

/** The slowest link that is waited for: about 8 kbit/s. */
const MIN_BYTES_PER_SECOND = 1024;
/** A message that has been arriving for this long may be holding up the answers behind it. */
const SLOW_MESSAGE_MS = 500;

/** How long so many bytes take on the slowest link. A small message counts for nothing. */
export function transferMs(bytes: number): number {
  return Math.floor(bytes / MIN_BYTES_PER_SECOND) * 1000;
}

/**
 * Calls `onStall` once `timeoutMs` have passed both since now and since `busyUntil()`. Returns how to cancel that.
 * Times are by `performance.now()`, here and below.
 */
export function watchForStall(timeoutMs: number, busyUntil: () => number, onStall: () => void): () => void {
  const began = performance.now();
  const check = (): void => {
    const busy = busyUntil();
    const left = busy > began ? busy + timeoutMs - performance.now() : 0;
    // No longer than the time-out, since a transfer may end before its estimate.
    if (left >= 1) timer = setTimeout(check, Math.min(left, timeoutMs));
    else onStall();
  };
  let timer = setTimeout(check, timeoutMs);
  return () => clearTimeout(timer);
}

export interface SentMessage {
  readonly bytes: number;
  /** When it was sent, or once that is known, when it arrived. */
  since: number;
  receivedBefore: number;
}

/**
 * What is on its way over one link. A sender cannot see how much of a message has left the buffers, so it allows
 * the time that the slowest link would need. Each arrival starts that allowance anew.
 */
export class LinkProgress {
  /** Oldest first. */
  readonly #pending = new Set<SentMessage>();
  #lastArrival = 0;
  #slowBytes = 0;
  #lastSlowRead = 0;

  get oldest(): SentMessage | undefined {
    return this.#pending.values().next().value;
  }

  send(bytes: number): SentMessage {
    const transfer = { bytes, since: performance.now(), receivedBefore: this.#slowBytes };
    this.#pending.add(transfer);
    return transfer;
  }

  /** The other end has all of it, or else it has been given up. */
  end(transfer: SentMessage, hasArrived: boolean): void {
    if (hasArrived) {
      transfer.since = performance.now();
      if (this.oldest === transfer) this.#lastArrival = transfer.since;
    }
    this.#pending.delete(transfer);
  }

  /** More has been read of a message that began to arrive at `began`. */
  receive(bytes: number, began: number): void {
    const now = performance.now();
    if (now - began < SLOW_MESSAGE_MS) return;
    this.#slowBytes += bytes;
    this.#lastSlowRead = now;
  }

  /** Until when the link explains why this transfer has no answer. */
  busyUntil(transfer: SentMessage): number {
    // Bytes that come slower than on the slowest link do not keep a request open.
    const earned = transferMs(this.#slowBytes - transfer.receivedBefore);
    const reading = Math.min(this.#lastSlowRead, transfer.since + SLOW_MESSAGE_MS + earned);
    return Math.max(reading, this.#pending.has(transfer) ? this.#sentBy(transfer) : transfer.since);
  }

  #sentBy(transfer: SentMessage): number {
    let latest = this.#lastArrival;
    for (const earlier of this.#pending) {
      latest = Math.max(latest, Math.max(earlier.since, this.#lastArrival) + transferMs(earlier.bytes));
      if (earlier === transfer) break;
    }
    return latest;
  }
}
